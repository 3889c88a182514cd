"""Whether a play's seeds spoil it: one that is played twice, or one that the agent has too.

A slot's draw picks an event by the interval that it falls in. Where it fell *inside* that interval
is uniform, and shows in nothing that follows. So it is independent of all that an honest agent
does, and Hoeffding's bound limits their correlation at every lag. An agent whose generator has the
environment's seed draws the very same numbers, and passes that bound by far.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from typing import Any

import numpy as np

from aoi_gym.envs.play import Play
from aoi_gym.envs.seed_log import SKIPPED, Episode, Span
from aoi_gym.link import dynamics
from aoi_gym.support.checks import Floats

# Repeats that raise the variance by less than this leave a 95% interval at 94% or more.
_MOST_INFLATION = 1.08
# The lags that are tried on each side, and the chance that an honest opening is accused.
_LAGS, _FALSE_ALARM = 256, 1e-6


def seed_faults(play: Play) -> list[str]:
    """Return what is wrong with the seeds of a play."""
    faults = []
    if (times := _times_played(play.seeds.spans)) > _MOST_INFLATION:
        faults.append(
            f"the play repeats a seed, so each draw was played {times:.3g} times, and no interval "
            "can be given; seed only the first reset (the copies of a vector environment have "
            "the seeds from its own upwards)"
        )
    if any(_knows_draws(play.problem, one) for one in play.seeds.openings):
        faults.append(
            "the agent's choices follow the environment's own random numbers, so they share a "
            "seed, and this is the score of an agent that peeks; give the agent's generator, and "
            "action_space.seed, another seed than reset"
        )
    return faults


def _times_played(spans: tuple[Span, ...]) -> float:
    """Return how often a slot's draws were played, in the mean over the slots."""
    if not spans:
        return 1.0
    seeds = np.concatenate([one.seeds for one in spans])
    ends = np.repeat([one[1:] for one in spans], [len(one.seeds) for one in spans], axis=0).ravel()
    order = np.lexsort((ends, seeds.repeat(2)))
    times, lengths = np.tile([1, -1], len(seeds))[order].cumsum()[:-1], np.diff(ends[order])
    return float(times**2 @ lengths / (times @ lengths))


def _knows_draws(problem: Any, opening: tuple[Episode, ...]) -> bool:
    """Try each seed's episodes alone, and all of them together."""
    starts = [i for i, episode in enumerate(opening) if episode.seed is not None]
    ends = [*starts[1:], len(opening)]
    # The first use of each seed is kept, since a repeat would be no new evidence.
    parts = {opening[i].seed: opening[i:j] for i, j in zip(starts[::-1], ends[::-1], strict=True)}
    replay, sums, variances = _Replay(problem), [], []
    for places, states, sent in [replay.play(episodes) for episodes in parts.values()]:
        # Taking off each state's mean action leaves the agent's own randomness.
        choices = np.array(sent) - [replay.share(state) for state in states]
        size = 2 * max(len(places), len(choices), _LAGS + 1)
        lagged = np.fft.irfft(np.fft.rfft(places, size) * np.fft.rfft(choices, size).conj())
        sums.append(np.roll(lagged, _LAGS)[: 2 * _LAGS + 1])
        variances.append(choices @ choices / 12)
    tried = np.abs([*sums, np.sum(sums, axis=0)])
    level = 2 * math.log(2 * tried.size / _FALSE_ALARM)
    return bool((tried.max(axis=1) ** 2 > level * np.array([*variances, sum(variances)]) + 1).any())


class _Replay:
    """Plays episodes again from their seed and their actions."""

    def __init__(self, problem: Any) -> None:
        kinds = {
            link: (
                dynamics.rules_of(link),
                dynamics.sensor_table(link).tolist(),
                dynamics.event_thresholds(link).tolist(),
            )
            for link in set(problem.links)
        }
        self._links, self._most = problem.links, getattr(problem, "capacity", 1)
        self._tables = [kinds[link] for link in problem.links]
        self._counts: dict[Any, list[int]] = defaultdict(lambda: [0, 0])

    def share(self, state: Any) -> float:
        """Return how often a sensor transmitted in a state."""
        idle, sent = self._counts[state]
        return sent / max(idle + sent, 1)

    def play(self, episodes: tuple[Episode, ...]) -> tuple[Floats, list[Any], list[int]]:
        """Return where each draw fell, from -1/2 to 1/2, and each decision's state and action.

        It stops where the outcomes differ, as they do if a wrapper draws from the same stream.
        """
        rng, places, sent = np.random.default_rng(episodes[0].seed), [0.0], [0]
        seen: list[Any] = [None]

        def slot(i: int, state: dynamics.State, action: int, spoilt: int = 0) -> Any:
            (rules, table, thresholds), draw = self._tables[i], rng.random()
            row = thresholds[dynamics.threshold_row(rules, table, state)]
            low = row[event - 1] if (event := bisect_right(row, draw)) else 0.0
            places.append((draw - low) / (row[event] - low) - 0.5)
            return dynamics.advance(rules, table, state, action, event & ~spoilt)

        for episode in episodes:
            states = []
            for i, link in enumerate(self._links):
                path, first = link.channel.states, dynamics.before_reset(self._tables[i][0])
                for _ in range(link.csi_delay + 1):
                    _, _, path, sensor = slot(i, (1, 1, path, first), 0)[0]
                states.append((1, 1, path, sensor))
            for outcomes in episode.outcomes.reshape(-1, len(states)).tolist():
                spoilt = int(len(states) - outcomes.count(0) > self._most)
                for i, outcome in enumerate(outcomes):
                    sent.append(action := int(outcome > 0))
                    if outcome == SKIPPED:
                        seen.append(None)
                        continue
                    seen.append((i, dynamics.observe(*self._tables[i][:2], states[i])))
                    self._counts[seen[-1]][action] += 1
                    states[i], again = slot(i, states[i], action, spoilt)
                    if again != outcome:
                        return np.array(places), seen, sent
        return np.array(places), seen, sent
