"""The compiled loops of the vector environment.

Each copy of the link has its own PCG64 stream, stepped here exactly as NumPy steps it. That is
what makes copy i of a vector environment equal to a single environment with seed + i.
"""

import numpy as np
from numpy.typing import NDArray

from aoi_gym import dynamics
from aoi_gym.checks import Flags, Floats, Integers
from aoi_gym.dynamics import CURRENT_STATE, Rules
from aoi_gym.jit import jit

Streams = NDArray[np.uint64]

# Columns of the state array. The first four are a `dynamics.State`.
AGE, DISPERSION, PATH, OUTCOMES, ELAPSED, VIOLATIONS, COST = range(7)
# Rows of the three output arrays, by their keys in `info`, then the rest of a step's result.
FLOAT_ROWS = ("violation", "cost", "episode_violations", "episode_cost", "reward")
INTEGER_ROWS = ("age", "dispersion")
FLAG_ROWS = ("delivered", "played", "truncated")
# (factored observations, floats, integers, flags)
Outputs = tuple[Integers, Floats, Integers, Flags]

_PCG_HIGH, _PCG_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
_HALF, _LOW_HALF = np.uint64(32), np.uint64(0xFFFFFFFF)

_advance = jit(dynamics.advance)
_observe = jit(dynamics.observe)


def seed_stream(seed: int | None) -> list[int]:
    """Return the state and increment of `np.random.default_rng(seed)`, as 64-bit halves."""
    state = np.random.PCG64(seed).state["state"]
    return [*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)]


@jit
def _pcg64(
    high: np.uint64, low: np.uint64, add_high: np.uint64, add_low: np.uint64
) -> tuple[np.uint64, np.uint64, float]:
    """Step a 128-bit state. Return its new halves and a uniform draw in [0, 1)."""
    a, b, c, d = low >> _HALF, low & _LOW_HALF, _PCG_LOW >> _HALF, _PCG_LOW & _LOW_HALF
    cross = a * d + (b * d >> _HALF)
    carry = a * c + (cross >> _HALF) + (b * c + (cross & _LOW_HALF) >> _HALF)
    new_low = low * _PCG_LOW + add_low
    new_high = carry + low * _PCG_HIGH + high * _PCG_LOW + add_high + np.uint64(new_low < add_low)
    word, turn = new_high ^ new_low, new_high >> np.uint64(58)
    word = word >> turn | word << (np.uint64(64) - turn & np.uint64(63))
    return new_high, new_low, float(np.int64(word >> np.uint64(11))) * 2.0**-53


@jit
def count_invalid(actions: Integers) -> int:
    """Count the actions that are neither 0 nor 1."""
    count = 0
    for i in range(len(actions)):
        count += actions[i] >> 1 != 0
    return count


@jit
def step(
    rules: Rules,
    thresholds: Floats,
    streams: Streams,
    states: Integers,
    actions: Integers,
    active: Flags,
    multiplier: float,
    limit: int,
    outputs: Outputs,
) -> int:
    """Play one slot in each active copy. Return how many reached the step `limit`."""
    seen, floats, integers, flags = outputs
    ended = 0
    for i in range(len(actions)):
        if not active[i]:
            continue
        streams[i, 0], streams[i, 1], draw = _pcg64(
            streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3]
        )
        state = states[i, AGE], states[i, DISPERSION], states[i, PATH], states[i, OUTCOMES]
        channel = state[PATH] & CURRENT_STATE
        # Counting has no branch to mispredict, so it beats a binary search.
        event = 0
        for j in range(0, thresholds.shape[1], 2):
            event += (thresholds[channel, j] <= draw) + (thresholds[channel, j + 1] <= draw)
        state, violated, delivered = _advance(rules, state, actions[i], event)
        states[i, AGE], states[i, DISPERSION], states[i, PATH], states[i, OUTCOMES] = state
        states[i, ELAPSED] += 1
        states[i, VIOLATIONS] += violated
        states[i, COST] += actions[i]

        seen[i, 0], seen[i, 1], seen[i, 2] = _observe(rules, state)
        floats[0, i], floats[1, i] = violated, actions[i]
        floats[2, i], floats[3, i] = states[i, VIOLATIONS], states[i, COST]
        floats[4, i] = 0.0 - violated - multiplier * actions[i]
        integers[0, i], integers[1, i] = state[AGE], state[DISPERSION]
        flags[0, i], flags[1, i], flags[2, i] = delivered, True, states[i, ELAPSED] == limit
        ended += states[i, ELAPSED] == limit
    return ended


@jit
def observe(rules: Rules, states: Integers, seen: Integers) -> None:
    """Write every copy's factored observation into `seen`."""
    for i in range(len(states)):
        state = states[i, AGE], states[i, DISPERSION], states[i, PATH], states[i, OUTCOMES]
        seen[i, 0], seen[i, 1], seen[i, 2] = _observe(rules, state)
