"""The compiled loops of the vector environment.

Each copy of the link has its own PCG64 stream, stepped here exactly as NumPy steps it. That is
what makes copy i of a vector environment equal to a single environment with seed + i.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.link import dynamics
from aoi_gym.link.dynamics import Rules
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import inlined, jit

# A column for each copy: its random stream, its state, and its episode's violations and cost.
Copies = tuple[NDArray[np.uint64], Integers, Floats]

# The event thresholds, the sensor's table, then a penalty's flat table and its power. That
# table is empty if the penalty is the violation.
Tables = tuple[Floats, Integers, Floats, int]

# Rows of the state array. The first four are a `dynamics.State`.
AGE, DISPERSION, PATH, SENSOR, ELAPSED = range(5)
# Rows of the three output arrays, by their keys in `info`, then the rest of a step's result.
FLOAT_ROWS = ("violation", "cost", "episode_violations", "episode_cost", "penalty", "reward")
INTEGER_ROWS = ("age", "dispersion")
FLAG_ROWS = ("delivered", "played", "truncated")
# (factored observations, floats, integers, flags)
Outputs = tuple[Integers, Floats, Integers, Flags]

_PCG_HIGH, _PCG_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
_HALF, _MASK = np.uint64(32), np.uint64(2**32 - 1)
# On a two-state channel with up to this many rows of thresholds, trying them three at a time on all
# copies is faster than looking up each copy's own.
_FEW_ROWS = 9

advance = inlined(dynamics.advance)
before_reset = inlined(dynamics.before_reset)
threshold_row = inlined(dynamics.threshold_row)
charge = inlined(dynamics.charge)
observe_one = inlined(dynamics.observe)
locate_one = inlined(dynamics.locate)


def seed_stream(seed: int | np.random.SeedSequence | None) -> list[int]:
    """Return the state and increment of `np.random.default_rng(seed)`, as 64-bit halves."""
    return _halves(np.random.PCG64(seed))


def streams_from(generator: np.random.Generator, count: int) -> NDArray[np.uint64]:
    """Return `count` streams, shape (4, count). The first goes on from the generator, if it can."""
    source = generator.bit_generator
    own = [_halves(source)] if isinstance(source, np.random.PCG64) else []
    others = [seed_stream(seed) for seed in generator.integers(2**63, size=count).tolist()]
    if isinstance(source, np.random.PCG64):
        source.advance(2**64)  # Its next user must not meet the first stream's numbers.
    return np.array([*own, *others][:count], np.uint64).T


def _halves(source: np.random.PCG64) -> list[int]:
    state = source.state["state"]
    return [*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)]


@inlined
def pcg64(
    high: np.uint64, low: np.uint64, add_high: np.uint64, add_low: np.uint64
) -> tuple[np.uint64, np.uint64, float]:
    """Step a 128-bit state. Return its new halves and a uniform draw in [0, 1)."""
    # The 128-bit product is made of 32-bit ones, since only those have vector instructions.
    left, right, factors = low >> _HALF, low & _MASK, (_PCG_LOW >> _HALF, _PCG_LOW & _MASK)
    least = right * factors[1]
    middle = left * factors[1] + (least >> _HALF)
    across = right * factors[0] + (middle & _MASK)
    carry = left * factors[0] + (middle >> _HALF) + (across >> _HALF)
    new_low = (across << _HALF | least & _MASK) + add_low
    new_high = carry + low * _PCG_HIGH + high * _PCG_LOW + add_high + np.uint64(new_low < add_low)
    word, turn = new_high ^ new_low, new_high >> np.uint64(58)
    word = word >> turn | word << (np.uint64(64) - turn & np.uint64(63))
    return new_high, new_low, float(np.int64(word >> np.uint64(11))) * 2.0**-53


@jit
def count_invalid(actions: Integers, choices: int) -> int:
    """Count the actions that do not lie from 0 to `choices - 1`."""
    count = 0
    for i in range(len(actions)):
        count += 1 if np.uint64(actions[i]) >= np.uint64(choices) else 0
    return count


@jit
def step(
    rules: Rules,
    tables: Tables,
    copies: Copies,
    actions: Integers,
    multiplier: float,
    limit: int,
    outputs: Outputs,
) -> None:
    """Play one slot in each copy, and mark those that reach the step `limit`.

    The work is cut into short loops over a few rows each, which compile to vector instructions.
    """
    (streams, states, totals), (seen, floats, integers, flags) = copies, outputs
    thresholds, table, costs, power = tables
    ages, dispersions, paths = states[AGE], states[DISPERSION], states[PATH]
    violations, sent, penalties, rewards = floats[0], floats[1], floats[4], floats[5]
    # Three rows of the outputs are not yet in use, and a new array would not be in the cache.
    draws, rows, events, size = rewards, integers[0], integers[1], len(actions)
    draw_each(streams[0], streams[1], streams[2], streams[3], draws)
    if rules[3] or rules[4] > 1:
        for i in range(size):
            rows[i] = threshold_row(rules, table, (0, 0, paths[i], states[SENSOR, i]))
    _pick_events(thresholds, rows if rules[3] or rules[4] > 1 else paths, draws, events)
    for i in range(size):
        violations[i] = 1.0 if (ages[i] > rules[0]) | (dispersions[i] > rules[1]) else 0.0
    if len(costs):
        form = 0, len(costs) // 2, power
        for i in range(size):
            penalties[i] = charge(costs, form, ages[i], dispersions[i] > rules[1])
    else:
        _copy(violations, penalties)

    outcomes = rows
    if rules[4] > 1:
        _advance(rules, table, states, actions, events, outcomes)
    else:  # With constants in place of the sensor, its table drops out of the loop.
        plain = rules[0], rules[1], rules[2], rules[3], 1, 0, rules[6], 0
        _advance(plain, table, states, actions, events, outcomes)
    delivered, played, truncated, elapsed = flags[0], flags[1], flags[2], states[ELAPSED]
    for i in range(size):
        sent[i], delivered[i] = 1.0 if outcomes[i] else 0.0, outcomes[i] == 2
    for i in range(size):
        rewards[i] = 0.0 - penalties[i] - multiplier * sent[i]
    for row in range(2):
        own, total, shown = floats[row], totals[row], floats[2 + row]
        for i in range(size):
            shown[i] = total[i] = total[i] + own[i]
        _copy(states[row], integers[row])
    observe(rules, table, states, seen)
    for i in range(size):
        elapsed[i] += 1
        played[i], truncated[i] = True, elapsed[i] == limit


@inlined
def draw_each(highs: Any, lows: Any, add_highs: Any, add_lows: Any, draws: Floats) -> None:
    """Step each stream, and write its draw."""
    for i in range(len(draws)):
        highs[i], lows[i], draws[i] = pcg64(highs[i], lows[i], add_highs[i], add_lows[i])


@inlined
def _pick_events(thresholds: Floats, rows: Integers, draws: Floats, events: Integers) -> None:
    """Count the thresholds that each draw reaches. That has no branch to mispredict."""
    if thresholds.shape[1] == 4 and len(thresholds) <= _FEW_ROWS and len(thresholds) % 3 == 0:
        for row in range(0, len(thresholds), 3):
            a = thresholds[row, 0], thresholds[row, 1], thresholds[row, 2]
            b = thresholds[row + 1, 0], thresholds[row + 1, 1], thresholds[row + 1, 2]
            c = thresholds[row + 2, 0], thresholds[row + 2, 1], thresholds[row + 2, 2]
            for i in range(len(draws)):
                own = a if rows[i] == row else b if rows[i] == row + 1 else c
                count = int(own[0] <= draws[i]) + int(own[1] <= draws[i]) + int(own[2] <= draws[i])
                events[i] = count if rows[i] >= row else events[i]
        return
    for i in range(len(draws)):
        events[i] = 0
    for j in range(thresholds.shape[1] - 1):
        for i in range(len(draws)):
            events[i] += thresholds[np.uint64(rows[i]), j] <= draws[i]


@inlined
def _advance(
    rules: Rules, table: Integers, states: Integers, actions: Any, events: Any, outcomes: Any
) -> None:
    ages, dispersions, paths, own = states[AGE], states[DISPERSION], states[PATH], states[SENSOR]
    for i in range(len(actions)):
        state = ages[i], dispersions[i], paths[i], own[i] if rules[4] > 1 else 0
        state, outcomes[i] = advance(rules, table, state, actions[i], events[i])
        ages[i], dispersions[i], paths[i] = state[:3]
        if rules[4] > 1:
            own[i] = state[3]


@inlined
def _copy(source: Any, target: Any) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@jit
def observe(rules: Rules, table: Integers, states: Integers, seen: Integers) -> None:
    """Write every copy's factored observation into `seen`."""
    flat = seen.reshape(-1)
    for i in range(len(seen)):
        state = states[AGE, i], states[DISPERSION, i], states[PATH, i], states[SENSOR, i]
        flat[3 * i], flat[3 * i + 1], flat[3 * i + 2] = observe_one(rules, table, state)


@jit
def locate(rules: Rules, states: Integers) -> Integers:
    """Return what a `Recorder` needs of the states before a step."""
    before = np.empty((3, states.shape[1]), np.int64)
    for i in range(states.shape[1]):
        state = states[AGE, i], states[DISPERSION, i], states[PATH, i], states[SENSOR, i]
        before[0, i], before[1, i], before[2, i] = 2 * locate_one(rules, state), state[0], state[1]
    return before.reshape(3, -1, 1)
