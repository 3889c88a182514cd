"""What an agent has observed of a link, and the channels that agree with it."""

import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.inference.posteriors import ChannelPosterior, believed, hidden_fit
from aoi_agents.inference.rules import Rules
from aoi_agents.inference.sensor_rates import RatePosterior
from aoi_gym import Channel, Scenario
from aoi_gym.link.observations import decode
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit
from aoi_gym.support.moved import Renamed
from aoi_gym.traces.fitting.baum_welch import Model, Observed
from aoi_gym.traces.trace import IDLE, Outcomes

# The draws from a seen channel's posterior: for a run's result, and for its other checkpoints.
_DRAWS, _ROUGH_DRAWS = 64, 12
# A margin needs play that is this many times as long as the channel's memory.
_LEAST_MEMORIES = 100
# A hidden channel is fitted again on each of this many parts, which have at least this many slots.
_PARTS, _LEAST_PART = 12, 200
# Attempts that are all far apart say nothing of its memory.
_LEAST_PAIRS, _TRUSTED_SLOTS = 200, 50_000
# The search for its size and shape sees about this many slots. The last climb sees all.
_SEARCHED_SLOTS = 300_000


class Belief(NamedTuple):
    """The best guess, and others. Their spread in any figure, times `scale`, is its error."""

    centre: Scenario
    others: list[Scenario]
    scale: float


class ChannelStatistics:
    """Keeps count of all that the agent's environments have shown."""

    def __init__(self, rules: Rules, seed: np.random.SeedSequence) -> None:
        self.rules, self._seed = rules, seed
        self.counts = np.zeros((rules.shape[2], 3, rules.shape[2]))
        self.episodes: list[tuple[int, bytearray]] = []
        self._seeds: set[int] = set()
        self._has_repeats = False

    def is_new(self, seeds: list[int]) -> bool:
        """Note the seeds of a reset. A seed that comes again replays the channel's old luck."""
        expected = len(self._seeds) + len(seeds)
        self._seeds.update(seeds)
        self._has_repeats |= len(self._seeds) < expected
        return len(self._seeds) == expected

    @property
    def slots(self) -> int:
        """The slots seen so far."""
        return int(self.counts.sum())

    def belief(self, *, rough: bool = False) -> Belief | None:
        """Return the belief, or None if a hidden channel has shown too little for one."""
        if self.rules.hide_channel:
            return self._hidden_belief() if self._shows_memory() else None
        posterior = ChannelPosterior(self.rules, self.counts, np.random.default_rng(self._seed))
        draws = _ROUGH_DRAWS if rough else _DRAWS
        return Belief(posterior.mean(), [posterior.draw() for _ in range(draws)], 1.0)

    def warnings(self, channel: Channel | None) -> Iterator[str]:
        """Say why the believed channel is missing, shaky or needlessly wide, if it is."""
        if channel is None:
            yield (
                f"judging a hidden channel takes {_PARTS * _LEAST_PART:,} slots, and "
                f"{_LEAST_PAIRS} attempts that follow another at once; without them the policy "
                "was thinned until it keeps the budget on any channel, which costs a lot"
            )
        elif self.rules.hide_channel and self.slots < _TRUSTED_SLOTS:
            yield (
                f"under {_TRUSTED_SLOTS:,} slots, a hidden channel's margin can be too small, so "
                "the budget is kept less often than the confidence says; give the agent more steps"
            )
        elif self._has_few_spells(channel):
            yield (
                "the play saw too few spells of the channel's states to judge the long run, so the "
                "budget may be kept less often than the confidence says; give the agent more steps"
            )
        if self._has_repeats:
            yield (
                "the agent reset with a seed that it had used before, and such play is no new "
                "evidence, so the budget's margin is wider; reset without a seed"
            )

    def _has_few_spells(self, channel: Channel) -> bool:
        """Return whether a state was never left, or the believed memory is long beside the play."""
        if (n := channel.states) == 1:
            return False
        if not self.rules.hide_channel:
            moves = self.counts.sum(axis=1).reshape(n, -1, n, len(self.counts) // n).sum((1, 3))
            if (moves.sum(axis=1) == moves.diagonal()).any():
                return True
        forgetting = 1 - np.sort(np.linalg.eigvals(channel.transition).real)[-2]
        return bool(self.slots * forgetting < _LEAST_MEMORIES)

    def _paths(self) -> Iterator[Outcomes]:
        for copies, outcomes in self.episodes:
            yield from np.array(outcomes, np.uint8).reshape(-1, copies).T

    def _shows_memory(self) -> bool:
        pairs = sum(int((np.maximum(one[1:], one[:-1]) < IDLE).sum()) for one in self._paths())
        return self.slots >= _PARTS * _LEAST_PART and pairs >= _LEAST_PAIRS

    def _hidden_belief(self) -> Belief:
        longest = self.slots // _PARTS // 4
        pieces = [
            one[i : i + longest] for one in self._paths() for i in range(0, len(one), longest)
        ]
        some = pieces[:: math.ceil(self.slots / _SEARCHED_SLOTS)]
        fit = hidden_fit(Observed(some), sum(int((one != IDLE).sum()) for one in some))
        fit = Observed(pieces).climb(fit, 400, 1e-11)
        parts = [Observed(pieces[i::_PARTS]).climb(fit, 400, 1e-10) for i in range(_PARTS)]

        def link(model: Model, rates: dict[str, float]) -> Scenario:
            return believed(self.rules, model.transition, model.success.clip(1e-9), **rates)

        # A part's fit is this much further off than the whole one's, so its rates are made so too.
        spread = math.sqrt(_PARTS)
        rates = RatePosterior(self.rules, self.counts, np.random.default_rng(self._seed))
        others = [link(part, rates.draw(spread)) for part in parts]
        return Belief(link(fit, rates.mean()), others, 1 / spread)


class StatisticsFeed(Renamed):
    """Tells the statistics what one environment, or one vector of them, shows."""

    def __init__(self, statistics: ChannelStatistics, mode: str, observation: Any) -> None:
        self._statistics, self._mode, self._is_evidence = statistics, mode, True
        self.reset(observation)

    def reset(self, observation: Any, seed: Any = None) -> None:
        """Take a first observation, and the seed or seeds of its reset."""
        self._contexts, self._outcomes = self._contexts_of(observation), bytearray()
        if seed is not None:
            copies = self._contexts.size
            seeds = range(seed, seed + copies) if isinstance(seed, Integral) else seed
            self._is_evidence = self._statistics.is_new(
                [int(one) for one in seeds if one is not None]
            )
        if self._is_evidence and self._statistics.rules.hide_channel:
            self._statistics.episodes.append((self._contexts.size, self._outcomes))

    def step(self, observation: Any, info: dict[str, Any]) -> None:
        """Take one slot."""
        if not self._is_evidence:
            return
        before, self._contexts = self._contexts, self._contexts_of(observation)
        counts, outcomes = self._statistics.counts, np.empty(before.size, np.uint8)
        if before.ndim:
            _count(counts, before, info["cost"], info["delivered"], self._contexts, outcomes)
        else:
            outcomes[0] = outcome = int(info["delivered"]) if info["cost"] else IDLE
            counts[int(before), outcome, int(self._contexts)] += 1
        if self._statistics.rules.hide_channel:
            self._outcomes += outcomes.tobytes()

    def _contexts_of(self, observation: Any) -> Any:
        if self._mode == "index":
            return np.remainder(observation, len(self._statistics.counts))
        return decode(self._mode, self._statistics.rules.axes, observation)[..., 2]


@jit
def _count(
    counts: Floats, before: Integers, sent: Floats, delivered: Flags, after: Integers, out: Outcomes
) -> None:
    for i in range(len(before)):
        out[i] = int(delivered[i]) if sent[i] else IDLE
        counts[before[i], out[i], after[i]] += 1
