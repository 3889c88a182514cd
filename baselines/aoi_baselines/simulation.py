"""Monte Carlo runs of a policy table.

This follows the timestamps of the last two updates and the true channel. It shares neither the
matrices of `evaluate` nor the dynamics of the environment, so the three check each other. Runs go
block by block, so memory does not grow with their length.
"""

import numpy as np

from aoi_baselines.estimates import Estimate, estimate
from aoi_baselines.evaluation import full_table
from aoi_gym.checks import Flags, Floats, Integers, check_integer
from aoi_gym.jit import jit
from aoi_gym.policy import PolicyLike
from aoi_gym.scenario import Scenario, ScenarioLike, as_scenario

MAX_RUNS = 1_000_000

_BLOCK = 8192


class Player:
    """One run of a policy, fed with the channel a block at a time.

    Attributes:
        totals: The sum of each field of `Metrics` over the slots so far.
    """

    def __init__(self, scenario: Scenario, policy: Floats, rng: np.random.Generator) -> None:
        self._scenario, self._policy, self._rng = scenario, policy, rng
        # The time, the stamps of the last two updates, and the recent outcomes in base 3.
        self._clock = np.array([0, -1, -2, 0])
        self.totals = np.zeros(7)

    def play(self, seen: Integers, decodable: Flags) -> None:
        """Play slots, given the state that the sensor sees and whether a packet would arrive."""
        scenario = self._scenario
        _play(
            self._policy,
            scenario.age_threshold,
            scenario.dispersion_threshold,
            scenario.shape[2] // scenario.channel.states,
            seen,
            decodable,
            self._rng.random(len(seen)),
            self._clock,
            self.totals,
        )


def simulate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    slots: int = 1_000_000,
    runs: int = 12,
    warmup: int = 50_000,
    seed: int = 0,
    observation: str = "factored",
    hide_channel: bool = False,
) -> Estimate:
    """Estimate a policy's metrics from `runs` independent runs. The defaults are the paper's.

    Each run measures `slots` slots, after `warmup` slots that it throws away. The other
    arguments are those of `evaluate`.

    >>> result = simulate("paper", lambda observation: 0.4, slots=100_000)
    >>> abs(result.metrics.violation - 0.3652) < 2 * result.half_width.violation < 0.01
    True
    """
    scenario = as_scenario(scenario)
    table = full_table(scenario, policy, observation, hide_channel)
    slots, warmup = check_integer("slots", slots), check_integer("warmup", warmup, 0)
    totals = np.empty((check_integer("runs", runs, 1, MAX_RUNS), 7))
    root = np.random.default_rng(np.random.SFC64(check_integer("seed", seed, 0)))
    channel, delay = scenario.channel, scenario.csi_delay
    stationary, success = channel.stationary, np.array(channel.success)
    cumulative = np.cumsum(channel.transition, axis=1)
    cumulative /= cumulative[:, -1:]

    for run in range(len(totals)):
        (rng,) = root.spawn(1)
        player = Player(scenario, table, rng)
        # The path runs from the state that the sensor sees to the current one, and on.
        path = np.empty(delay + 1 + _BLOCK, np.int64)
        path[0] = rng.choice(channel.states, p=stationary)
        _walk(cumulative, rng.random(delay), path)
        for length in (warmup, slots):
            player.totals[:] = 0
            for done in range(0, length, _BLOCK):
                size = min(_BLOCK, length - done)
                _walk(cumulative, rng.random(size), path[delay:])
                player.play(path[:size], _decode(success, path[delay:], rng.random(size)))
                path[: delay + 1] = path[size : size + delay + 1]
        totals[run] = player.totals
    return estimate(totals, slots, "simulation")


@jit
def _walk(cumulative: Floats, draws: Floats, path: Integers) -> None:
    """Continue the channel from `path[0]`, one state for each draw."""
    state = path[0]
    for t in range(len(draws)):
        following = 0
        while cumulative[state, following] <= draws[t]:
            following += 1
        path[t + 1] = state = following


@jit
def _decode(success: Floats, path: Integers, draws: Floats) -> Flags:
    decodable = np.empty(len(draws), np.bool_)
    for t in range(len(draws)):
        decodable[t] = draws[t] < success[path[t]]
    return decodable


@jit
def _play(
    policy: Floats,
    age_threshold: int,
    dispersion_threshold: int,
    histories: int,
    seen: Integers,
    decodable: Flags,
    draws: Floats,
    clock: Integers,
    totals: Floats,
) -> None:
    now, latest, previous, outcomes = clock[0], clock[1], clock[2], clock[3]
    violations = too_old = too_dispersed = sends = deliveries = ages = dispersions = 0
    for t in range(len(seen)):
        age, dispersion = now - latest, latest - previous
        old, dispersed = int(age > age_threshold), int(dispersion > dispersion_threshold)
        capped = min(age, len(policy))
        sent = int(draws[t] < policy[capped - 1, dispersed, seen[t] * histories + outcomes])
        delivered = sent & decodable[t]
        violations += old | dispersed
        too_old += old
        too_dispersed += dispersed
        sends += sent
        deliveries += delivered
        ages += age
        dispersions += dispersion
        if delivered:
            previous, latest = latest, now
        if histories > 1:
            outcomes = (3 * outcomes + sent + delivered) % histories
        now += 1
    clock[0], clock[1], clock[2], clock[3] = now, latest, previous, outcomes
    for i, total in enumerate(
        (violations, too_old, too_dispersed, sends, deliveries, ages, dispersions)
    ):
        totals[i] += total
