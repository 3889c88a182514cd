"""The compiled loops of the vector environment.

Each copy of the link has its own PCG64 stream, stepped here exactly as NumPy steps it. That is
what makes copy i of a vector environment equal to a single environment with seed + i.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from aoi_gym.link import dynamics
from aoi_gym.link.dynamics import CURRENT_STATE, Rules
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

# A column for each copy: its random stream, its state, and its episode's violations and cost.
Copies = tuple[NDArray[np.uint64], Integers, Floats]

# The event thresholds and their stride, then a penalty's flat table and its power.
Tables = tuple[Floats, int, Floats, int]

# Rows of the state array. The first four are a `dynamics.State`.
AGE, DISPERSION, PATH, OUTCOMES, ELAPSED = range(5)
# Rows of the three output arrays, by their keys in `info`, then the rest of a step's result.
FLOAT_ROWS = ("violation", "cost", "episode_violations", "episode_cost", "penalty", "reward")
INTEGER_ROWS = ("age", "dispersion")
FLAG_ROWS = ("delivered", "played", "truncated")
# (factored observations, floats, integers, flags)
Outputs = tuple[Integers, Floats, Integers, Flags]

_PCG_HIGH, _PCG_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)

advance = jit(dynamics.advance)
charge = jit(dynamics.charge)
observe_one = jit(dynamics.observe)
locate_one = jit(dynamics.locate)


def seed_stream(seed: int | None) -> list[int]:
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


def _lower_high_product(typing_context: Any, left: Any, right: Any) -> Any:
    """The top 64 bits of a product: one instruction, which numba has no name for."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return uint64(uint64, uint64), generate


_high_product = intrinsic(_lower_high_product)


@jit
def pcg64(
    high: np.uint64, low: np.uint64, add_high: np.uint64, add_low: np.uint64
) -> tuple[np.uint64, np.uint64, float]:
    """Step a 128-bit state. Return its new halves and a uniform draw in [0, 1)."""
    carry = _high_product(low, _PCG_LOW)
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
    tables: Tables,
    copies: Copies,
    actions: Integers,
    multiplier: float,
    limit: int,
    outputs: Outputs,
) -> None:
    """Play one slot in each copy, and mark those that reach the step `limit`.

    The work is cut into short loops over rows, which compile to vector instructions.
    """
    (streams, states, totals), (seen, floats, integers, flags) = copies, outputs
    thresholds, stride, costs, power = tables
    ages, dispersions = states[AGE], states[DISPERSION]
    paths, outcomes, size = states[PATH], states[OUTCOMES], len(actions)
    events, draws = np.zeros(size, np.int64), np.empty(size)
    for i in range(size):
        streams[0, i], streams[1, i], draws[i] = pcg64(
            streams[0, i], streams[1, i], streams[2, i], streams[3, i]
        )
    # Counting has no branch to mispredict, so it beats a binary search on usual channels.
    rows = integers[0]  # Not yet in use.
    for i in range(size):
        rows[i] = (paths[i] & CURRENT_STATE) + stride * outcomes[i]
    for j in range(thresholds.shape[1] - 1):
        for i in range(size):
            events[i] += thresholds[np.uint64(rows[i]), j] <= draws[i]
    for i in range(size):
        floats[4, i] = charge(
            costs, (0, len(costs) // 2, power), ages[i], dispersions[i] > rules[1]
        )
    for i in range(size):
        state = ages[i], dispersions[i], paths[i], outcomes[i]
        state, floats[0, i], flags[0, i] = advance(rules, state, actions[i], events[i])
        ages[i], dispersions[i], paths[i], outcomes[i] = state
    observe(rules, states, seen)

    for i in range(size):
        floats[1, i] = 1.0 if actions[i] else 0.0
        floats[5, i] = 0.0 - floats[4, i] - multiplier * floats[1, i]
    for row in range(2):
        for i in range(size):
            floats[2 + row, i] = totals[row, i] = totals[row, i] + floats[row, i]
        for i in range(size):
            integers[row, i] = states[row, i]
    for i in range(size):
        elapsed = states[ELAPSED, i] + 1
        states[ELAPSED, i], flags[1, i], flags[2, i] = elapsed, True, elapsed == limit


@jit
def observe(rules: Rules, states: Integers, seen: Integers) -> None:
    """Write every copy's factored observation into `seen`."""
    flat = seen.reshape(-1)
    for i in range(len(seen)):
        state = states[AGE, i], states[DISPERSION, i], states[PATH, i], states[OUTCOMES, i]
        flat[3 * i], flat[3 * i + 1], flat[3 * i + 2] = observe_one(rules, state)


@jit
def locate(rules: Rules, states: Integers, width: int, oldest: int) -> Integers:
    """Return what a `Recorder` needs of the states before a step."""
    before = np.empty((2, states.shape[1]), np.int64)
    for i in range(states.shape[1]):
        state = states[AGE, i], states[DISPERSION, i], states[PATH, i], states[OUTCOMES, i]
        before[0, i] = (min(state[0], oldest) - 1) * width + 2 * locate_one(rules, state)
        before[1, i] = state[1]
    return before.reshape(2, -1, 1)
