"""Monte Carlo runs of a policy table.

This follows the timestamps of the last two updates and the true channel. It shares only the
sensor's tables with `evaluate` and with the environment, so the three check each other. Runs go
block by block, so memory does not grow with their length.
"""

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.links.estimates import METRICS, estimate
from aoi_baselines.links.evaluation.metrics import Metrics, full_table
from aoi_baselines.plain_averages import Estimate
from aoi_gym.link.policy import PolicyLike, unfold
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import Flags, Floats, Integers, check_integer
from aoi_gym.support.jit import inlined, jit

MAX_RUNS = 1_000_000

_BLOCK = 65_536


class Player:
    """One run of a policy, fed with the channel a block at a time.

    Attributes:
        totals: The sum of each field of `Metrics` over the slots so far.
    """

    def __init__(self, scenario: Scenario, policy: Floats, rng: np.random.Generator) -> None:
        self._scenario, self._policy, self._rng = scenario, _odds(policy), rng
        sensor = scenario.memory
        first = rng.choice(len(sensor.event_law), p=sensor.event_law) if sensor.chances else 0
        # The time, the stamps of the last two updates, and the sensor's state.
        self._clock = np.array([0, -1, -2, sensor.following[-1, 0, first]])
        self.totals = np.zeros(METRICS)
        self._penalty = scenario.slot_penalty[:]
        facts = np.column_stack([sensor.can_send, sensor.packet_age, _odds(sensor.rescue)])
        self._sensor = facts, sensor.following, _odds(np.cumsum(sensor.event_law)[:-1])

    @property
    def sensor_state(self) -> int:
        """The state of the sensor's automaton in the next slot."""
        return int(self._clock[3])

    def play(self, seen: Integers, decodable: Flags) -> None:
        """Play slots, given the state that the sensor sees and whether a packet would arrive."""
        _play(
            self._policy,
            self._scenario.age_threshold,
            self._scenario.dispersion_threshold,
            self._penalty,
            self._sensor,
            seen,
            decodable,
            _new_key(self._rng),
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
) -> Estimate[Metrics]:
    """`aoi_baselines.simulate` for one link."""
    scenario, policy = unfold(as_scenario(scenario, hide_channel=hide_channel), policy)
    table = full_table(scenario, policy, observation)
    slots, warmup = check_integer("slots", slots), check_integer("warmup", warmup, 0)
    totals = np.empty((check_integer("runs", runs, 1, MAX_RUNS), METRICS))
    root = np.random.default_rng(np.random.SFC64(check_integer("seed", seed, 0)))
    channel, delay = scenario.channel, scenario.csi_delay
    stationary, success = channel.stationary, _odds(channel.success)
    sums = np.cumsum(channel.transition, axis=1)
    cumulative = _odds(sums / sums[:, -1:])

    for run in range(len(totals)):
        (rng,) = root.spawn(1)
        player = Player(scenario, table, rng)
        # The path runs from the state that the sensor sees to the current one, and on.
        path = np.empty(delay + 1 + _BLOCK, np.int64)
        path[0] = rng.choice(channel.states, p=stationary)
        _walk(cumulative, success, _new_key(rng), path[: delay + 1])
        for length in (warmup, slots):
            player.totals[:] = 0
            for done in range(0, length, _BLOCK):
                size = min(_BLOCK, length - done)
                decodable = _walk(
                    cumulative, success, _new_key(rng), path[delay : delay + size + 1]
                )
                player.play(path[:size], decodable)
                path[: delay + 1] = path[size : size + delay + 1]
        totals[run] = player.totals
    return estimate(totals, slots, "simulation", scenario)


def _odds(probabilities: ArrayLike) -> Integers:
    """Scale probabilities to the range of `_draw`, since integers compare faster."""
    return np.asarray(np.multiply(probabilities, 2.0**62)).astype(np.int64)


def _new_key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


@jit
def _draw(key: np.uint64, index: int) -> np.int64:
    """Return 62 bits from place `index` of a SplitMix64 stream. A call into NumPy is slower."""
    word = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64((word ^ word >> np.uint64(31)) >> np.uint64(2))


@jit
def _walk(cumulative: Integers, success: Integers, key: np.uint64, path: Integers) -> Flags:
    """Continue the channel from `path[0]` to the end of `path`. Return which slots can deliver."""
    state, decodable = path[0], np.empty(len(path) - 1, np.bool_)
    for t in range(len(decodable)):  # On their own, the draws compile to vector instructions.
        path[t + 1] = _draw(key, 2 * t + 1)
    low = high = 0  # The draws that keep the state.
    for t in range(len(decodable)):
        draw = path[t + 1]
        if draw < low or draw >= high:
            following = 0
            while cumulative[state, following] <= draw:
                following += 1
            state, high = following, cumulative[following, following]
            low = cumulative[state, state - 1] if state else 0
        path[t + 1] = state
    for t in range(len(decodable)):
        decodable[t] = _draw(key, 2 * t) < success[np.uint64(path[t])]
    return decodable


@jit
def _play(
    policy: Integers,
    age_threshold: int,
    dispersion_threshold: int,
    form: tuple[Floats, int],
    sensor: tuple[Integers, Integers, Integers],
    seen: Integers,
    decodable: Flags,
    key: np.uint64,
    clock: Integers,
    totals: Floats,
) -> None:
    thresholds, (costs, power) = (age_threshold, dispersion_threshold), form
    if power or len(sensor[0]) > 1:
        _slots(
            policy, thresholds, form, sensor, len(sensor[0]), seen, decodable, key, clock, totals
        )
    else:  # With constants, the sensor and the power drop out, and the rest fits in registers.
        _slots(policy, thresholds, (costs, 0), sensor, 1, seen, decodable, key, clock, totals)


@inlined
def _slots(
    policy: Integers,
    thresholds: tuple[int, int],
    form: tuple[Floats, int],
    sensor: tuple[Integers, Integers, Integers],
    size: int,
    seen: Integers,
    decodable: Flags,
    key: np.uint64,
    clock: Integers,
    totals: Floats,
) -> None:
    now, latest, previous, state = clock[0], clock[1], clock[2], clock[3]
    chances, contexts = policy.reshape(-1), policy.shape[2]
    (costs, power), (facts, following, events), penalties = form, sensor, 0.0
    last_age, (age_threshold, dispersion_threshold) = len(costs), thresholds
    # Each slot waits on the last through this index alone, so it is kept up with few operations.
    last_row = 2 * contexts * (len(policy) - 1)
    row = min(2 * contexts * (now - latest - 1), last_row)
    row += contexts if latest - previous > dispersion_threshold else 0
    violations = too_old = too_dispersed = sends = deliveries = ages = dispersions = 0
    for t in range(len(seen)):
        age, dispersion = now - latest, latest - previous
        old, dispersed = int(age > age_threshold), int(dispersion > dispersion_threshold)
        # A mask has all its bits set, or none.
        asks = (_draw(key, t) - chances[np.uint64(row + (seen[t] * size + state))]) >> 63
        sent, mask, stamp = -asks, asks & -np.int64(decodable[t]), now
        if size > 1:
            sent &= facts[state, 0]
            mask = -(sent & (decodable[t] | int(_draw(~key, t) < facts[state, 2])))
            stamp, event = now - facts[state, 1], 0
            for threshold in events:
                event += threshold <= _draw(key, len(seen) + t)
            state = following[state, sent - mask, event]
        penalty = costs[np.uint64(min(age, last_age) - 1), np.uint64(dispersed)]
        penalties += penalty * float(age) ** power if power else penalty
        violations += old | dispersed
        too_old += old
        too_dispersed += dispersed
        sends += sent
        deliveries -= mask
        ages += age
        dispersions += dispersion
        # Deliveries come at random, so a branch here would often be mispredicted.
        older = row + 2 * contexts if row < last_row else row
        landed = min(2 * contexts * (now - stamp), last_row)
        landed += contexts * (stamp - latest > dispersion_threshold)
        row = older ^ (mask & (older ^ landed))
        previous += mask & (latest - previous)
        latest += mask & (stamp - latest)
        now += 1
    clock[0], clock[1], clock[2], clock[3] = now, latest, previous, state
    for i, total in enumerate(
        (violations, too_old, too_dispersed, sends, deliveries, ages, dispersions)
    ):
        totals[i] += total
    totals[-1] += penalties
