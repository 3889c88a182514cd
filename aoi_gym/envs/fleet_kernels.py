"""The compiled loops of the fleet, around the link's own `dynamics` and an MDP's tables.

A copy has one random stream, from which its sensors draw in turn. So a fleet of one follows the
link's path for the same seed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.envs.fleet_tables import MAY_SEND, OBSERVATION, RECORD_SIZE, RECORDS_AT, TARGETS_AT
from aoi_gym.envs.fleet_tables import Tables as Tables  # Older pickles name it here.
from aoi_gym.envs.kernels import (
    advance,
    before_reset,
    charge,
    locate_one,
    observe_one,
    pcg64,
    threshold_row,
)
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
)
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import inlined, jit

# Rows of the output arrays, by their keys in `info`, then the rest of a step's result.
FLOAT_ROWS = ("penalty", "violation", "cost", "reward")
INTEGER_ROWS = ("age", "dispersion")
FLAG_ROWS = ("sent", "delivered")
# (observations (B, N, k), floats (4, B), integers (2, B, N), flags (2, B, N), played and truncated)
Outputs = tuple[Integers, Floats, Integers, Flags, Flags]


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
def _record(sensors: Integers, i: int, state: int) -> int:
    return int(sensors[i, RECORDS_AT] + state * sensors[i, RECORD_SIZE])


@inlined
def _drawn(events: Floats, offset: int, first: int, last: int, draw: float) -> int:
    """Return the first of an MDP's transitions whose threshold is above the draw."""
    while first < last:
        middle = (first + last) >> 1
        first, last = (middle + 1, last) if events[offset + middle] <= draw else (first, middle)
    return first


@inlined
def _show(
    sensors: Integers, table: Integers, i: int, state: int, seen: Integers, copy: int
) -> None:
    record = _record(sensors, i, state)
    for entry in range(sensors[i, RECORD_SIZE] - OBSERVATION):
        seen[copy, i, entry] = table[record + OBSERVATION + entry]


@inlined
def _can_send(sensors: Integers, table: Integers, i: int, state: int) -> bool:
    if sensors[i, STATES] == 0:
        return bool(table[_record(sensors, i, state) + MAY_SEND])
    return advance(_rules(sensors, i), table, (1, 1, 0, state), 1, 0)[1] > 0


@jit
def step(
    tables: tuple[Any, ...],
    streams: NDArray[np.uint64],
    states: Integers,
    asks: Flags,
    outputs: tuple[Any, ...],
) -> None:
    """Play one slot in each copy.

    `states` has shape (B, N, 4): a link's `dynamics.State`, or an MDP's state in the last entry.
    The padding of the observations is left as it is.
    """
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
            if sensors[i, STATES] == 0:
                record = _record(sensors, i, state[3])
                first, last = table[record + 2 * action], table[record + 2 * action + 1]
                drawn = _drawn(events, sensors[i, EVENTS_AT], first, last, draw)
                penalty += shares[i] * costs[sensors[i, COSTS_AT] + drawn]
                states[copy, i, 3] = table[sensors[i, TARGETS_AT] + drawn]
                _show(sensors, table, i, states[copy, i, 3], seen, copy)
                flags[0, copy, i] = sent = action * table[record + MAY_SEND]
                sends += sent
                continue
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
    """Serve and step one copy of links in one call, with flat outputs. Return False for a NaN.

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
    """Reset each sensor of the chosen copies as its own environment does.

    Write every copy's observation.
    """
    sensors, _, events, _, table, _ = tables
    for copy in range(len(states)):
        for i in range(len(sensors)):
            rules, own = _rules(sensors, i), states[copy, i]
            if sensors[i, STATES] == 0:
                if chosen[copy]:
                    stream = streams[:, copy]
                    stream[0], stream[1], draw = pcg64(stream[0], stream[1], stream[2], stream[3])
                    own[0] = 1  # The one row of its keys in a record of play.
                    own[3] = _drawn(events, sensors[i, EVENTS_AT], 0, sensors[i, EVENTS] - 1, draw)
                _show(sensors, table, i, own[3], seen, copy)
                continue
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
            place = locate_one(_rules(sensors, i), state) if sensors[i, STATES] else state[3]
            before[0, copy, i] = starts[i] + 2 * place
            before[1, copy, i], before[2, copy, i] = state[0], state[1]
    return before
