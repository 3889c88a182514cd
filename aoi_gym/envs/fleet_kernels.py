"""The compiled loops of the fleet, around the link's own `dynamics`.

A copy has one random stream, from which its sensors draw in turn. So a fleet of one follows the
link's path for the same seed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.envs.kernels import (
    advance,
    before_reset,
    charge,
    locate_one,
    observe_one,
    pcg64,
    threshold_row,
)
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.serving import serve
from aoi_gym.link.dynamics import (
    COSTS_AT,
    DELAY,
    EVENTS,
    EVENTS_AT,
    LAST_AGE,
    POWER,
    STATES,
    Rules,
    stacked_tables,
)
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import inlined, jit

# Rows of the output arrays, by their keys in `info`, then the rest of a step's result.
FLOAT_ROWS = ("penalty", "violation", "cost", "reward")
INTEGER_ROWS = ("age", "dispersion")
FLAG_ROWS = ("sent", "delivered")
# (observations (B, N, 3), floats (4, B), integers (2, B, N), flags (2, B, N), played and truncated)
Outputs = tuple[Integers, Floats, Integers, Flags, Flags]


class Tables(NamedTuple):
    """A row of constants for each sensor, its share of the penalty, and its kind's flat tables."""

    sensors: Integers
    shares: Floats
    events: Floats
    costs: Floats
    # Older pickles lack these, and are made anew. More than `most` transmissions collide.
    automata: Integers = np.zeros(0, np.int64)
    most: int = 0


def tables_of(fleet: Fleet) -> Tables:
    """Return the fleet as the arrays that the loops read."""
    rows, events, costs, automata = stacked_tables(fleet.kinds.scenarios)
    most = min(fleet.capacity, fleet.size) if fleet.is_random else fleet.size
    shares = np.array(fleet.weights) / fleet.size
    return Tables(rows[fleet.kinds.of_sensor], shares, events, costs, automata, most)


@inlined
def _rules(sensors: Integers, i: int) -> Rules:
    own = sensors[i]
    return own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7]


@inlined
def _event(sensors: Integers, events: Floats, i: int, row: int, draw: float) -> int:
    first = sensors[i, EVENTS_AT] + sensors[i, EVENTS] * row
    event = 0
    for j in range(first, first + sensors[i, EVENTS] - 1):
        event += events[np.uint64(j)] <= draw
    return event


@inlined
def _can_send(sensors: Integers, table: Integers, i: int, state: int) -> bool:
    return advance(_rules(sensors, i), table, (1, 1, 0, state), 1, 0)[1] > 0


@jit
def step(
    tables: tuple[Any, ...],
    streams: NDArray[np.uint64],
    states: Integers,
    asks: Flags,
    outputs: tuple[Any, ...],
) -> None:
    """Play one slot in each copy. `states` has shape (B, N, 4), a `dynamics.State` a sensor."""
    sensors, shares, events, costs, table, most = tables
    seen, floats, integers, flags = outputs[:4]
    copies, size = asks.shape
    for copy in range(copies):
        high, low = streams[0, copy], streams[1, copy]
        add_high, add_low = streams[2, copy], streams[3, copy]
        penalty, violations, sends, senders = 0.0, 0, 0, 0
        for i in range(size if most < size else 0):
            senders += asks[copy, i] and _can_send(sensors, table, i, states[copy, i, 3])
        spoilt = 1 if senders > most else 0  # A collision clears each event's bit for decoding.
        for i in range(size):
            rules, action = _rules(sensors, i), 1 if asks[copy, i] else 0
            state = states[copy, i, 0], states[copy, i, 1], states[copy, i, 2], states[copy, i, 3]
            high, low, draw = pcg64(high, low, add_high, add_low)
            event = _event(sensors, events, i, threshold_row(rules, table, state), draw)
            form = sensors[i, COSTS_AT], sensors[i, LAST_AGE], sensors[i, POWER]
            penalty += shares[i] * charge(costs, form, state[0], state[1] > rules[1])
            violations += (state[0] > rules[0]) | (state[1] > rules[1])
            state, outcome = advance(rules, table, state, action, event & ~spoilt)
            sends += outcome > 0
            states[copy, i, 0], states[copy, i, 1], states[copy, i, 2], states[copy, i, 3] = state
            seen[copy, i, 0], seen[copy, i, 1], seen[copy, i, 2] = observe_one(rules, table, state)
            integers[0, copy, i], integers[1, copy, i] = state[0], state[1]
            flags[0, copy, i], flags[1, copy, i] = outcome > 0, outcome == 2
        streams[0, copy], streams[1, copy] = high, low
        floats[0, copy], floats[1, copy], floats[2, copy] = penalty, violations / size, sends
        floats[3, copy] = 0.0 - penalty


@jit
def step_one(
    tables: tuple[Any, ...],
    streams: NDArray[np.uint64],
    states: Integers,
    priorities: NDArray[Any],
    capacity: int,
    integers: Integers,
    flags: Flags,
    floats: Floats,
) -> bool:
    """Serve and step a single copy in one call, with flat outputs. Return False for a NaN.

    `integers` gets the observation, the ages and the dispersions, and `flags` has two rows.
    """
    size = len(priorities)
    asks = np.empty((1, size), np.bool_)
    if serve(priorities.reshape(1, size), capacity, asks):
        return False
    seen, rest = integers[: 3 * size].reshape(1, size, 3), integers[3 * size :].reshape(2, 1, size)
    step(tables, streams, states, asks, (seen, floats.reshape(4, 1), rest, flags.reshape(2, 1, -1)))
    return True


@jit
def restart(
    tables: tuple[Any, ...],
    streams: NDArray[np.uint64],
    states: Integers,
    chosen: Flags,
    seen: Integers,
) -> None:
    """Reset each sensor of the chosen copies as a link does. Write every copy's observation."""
    sensors, _, events, _, table, _ = tables
    for copy in range(len(states)):
        for i in range(len(sensors)):
            rules, own = _rules(sensors, i), states[copy, i]
            if chosen[copy]:
                own[0], own[1], own[2] = 1, 1, sensors[i, STATES]
                for _ in range(sensors[i, DELAY] + 1):
                    stream, state = streams[:, copy], (1, 1, own[2], before_reset(rules))
                    stream[0], stream[1], draw = pcg64(stream[0], stream[1], stream[2], stream[3])
                    event = _event(sensors, events, i, threshold_row(rules, table, state), draw)
                    _, _, own[2], own[3] = advance(rules, table, state, 0, event)[0]
            state = own[0], own[1], own[2], own[3]
            seen[copy, i, 0], seen[copy, i, 1], seen[copy, i, 2] = observe_one(rules, table, state)


@jit
def can_send(sensors: Integers, table: Integers, states: Integers) -> Flags:
    """Return whether each sensor of each copy can transmit now, shape (B, N)."""
    able = np.empty(states.shape[:2], np.bool_)
    for copy in range(len(states)):
        for i in range(len(sensors)):
            able[copy, i] = _can_send(sensors, table, i, states[copy, i, 3])
    return able


@jit
def locate(sensors: Integers, states: Integers, starts: Integers) -> Integers:
    """Return what a `Recorder` needs of the states before a step."""
    before = np.empty((3, len(states), len(sensors)), np.int64)
    for copy in range(len(states)):
        for i in range(len(sensors)):
            state = states[copy, i, 0], states[copy, i, 1], states[copy, i, 2], states[copy, i, 3]
            before[0, copy, i] = starts[i] + 2 * locate_one(_rules(sensors, i), state)
            before[1, copy, i], before[2, copy, i] = state[0], state[1]
    return before
