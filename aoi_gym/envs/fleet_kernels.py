"""The compiled loops of the fleet, around the link's own `dynamics`.

A copy has one random stream, from which its sensors draw in turn. So a fleet of one follows the
link's path for the same seed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.envs.kernels import advance, charge, locate_one, observe_one, pcg64
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.link.dynamics import CURRENT_STATE, Rules, event_stride, event_thresholds, rules_of
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

# Columns of `Tables.sensors`. The first seven are a `dynamics.Rules`.
_STATES, _DELAY, _STRIDE, _EVENTS_AT, _COSTS_AT, _LAST_AGE, _POWER = range(7, 14)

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


def tables_of(fleet: Fleet) -> Tables:
    """Return the fleet as the arrays that the loops read."""
    rows, events, costs = [], [], []
    events_at = costs_at = 0
    for scenario in fleet.kinds.scenarios:
        table, power = scenario.slot_penalty
        channel = scenario.channel.states, scenario.csi_delay, event_stride(scenario)
        rows.append([*rules_of(scenario), *channel, events_at, costs_at, len(table), power])
        events.append(event_thresholds(scenario).ravel())
        costs.append(table.ravel())
        events_at, costs_at = events_at + len(events[-1]), costs_at + table.size
    sensors, shares = np.array(rows)[fleet.kinds.of_sensor], np.array(fleet.weights) / fleet.size
    return Tables(sensors, shares, np.concatenate(events), np.concatenate(costs))


@jit
def _rules(sensors: Integers, i: int) -> Rules:
    own = sensors[i]
    return own[0], own[1], own[2], own[3], own[4], own[5], own[6]


@jit
def _event(sensors: Integers, events: Floats, i: int, path: int, outcomes: int, draw: float) -> int:
    width = 2 * sensors[i, _STATES]
    row = sensors[i, _EVENTS_AT] + width * ((path & CURRENT_STATE) + sensors[i, _STRIDE] * outcomes)
    event = 0
    for j in range(row, row + width - 1):
        event += events[np.uint64(j)] <= draw
    return event


@jit
def step(
    tables: Tables, streams: NDArray[np.uint64], states: Integers, sent: Flags, outputs: Outputs
) -> None:
    """Play one slot in each copy. `states` has shape (B, N, 4), a `dynamics.State` a sensor."""
    (sensors, shares, events, costs), (seen, floats, integers, flags, _) = tables, outputs
    copies, size = sent.shape
    for copy in range(copies):
        high, low = streams[0, copy], streams[1, copy]
        add_high, add_low = streams[2, copy], streams[3, copy]
        penalty, violations, sends = 0.0, 0, 0
        for i in range(size):
            rules, action = _rules(sensors, i), 1 if sent[copy, i] else 0
            age, dispersion = states[copy, i, 0], states[copy, i, 1]
            path, outcomes = states[copy, i, 2], states[copy, i, 3]
            high, low, draw = pcg64(high, low, add_high, add_low)
            event = _event(sensors, events, i, path, outcomes, draw)
            form = sensors[i, _COSTS_AT], sensors[i, _LAST_AGE], sensors[i, _POWER]
            penalty += shares[i] * charge(costs, form, age, dispersion > rules[1])
            state, violated, delivered = advance(
                rules, (age, dispersion, path, outcomes), action, event
            )
            violations, sends = violations + violated, sends + action
            states[copy, i, 0], states[copy, i, 1], states[copy, i, 2], states[copy, i, 3] = state
            seen[copy, i, 0], seen[copy, i, 1], seen[copy, i, 2] = observe_one(rules, state)
            integers[0, copy, i], integers[1, copy, i] = state[0], state[1]
            flags[0, copy, i], flags[1, copy, i] = action, delivered
        streams[0, copy], streams[1, copy] = high, low
        floats[0, copy], floats[1, copy], floats[2, copy] = penalty, violations / size, sends
        floats[3, copy] = 0.0 - penalty


@jit
def restart(
    tables: Tables, streams: NDArray[np.uint64], states: Integers, chosen: Flags, seen: Integers
) -> None:
    """Reset each sensor of the chosen copies as a link does. Write every copy's observation."""
    sensors, _, events, _ = tables
    for copy in range(len(states)):
        for i in range(len(sensors)):
            rules, own = _rules(sensors, i), states[copy, i]
            if chosen[copy]:
                path = sensors[i, _STATES]
                for _ in range(sensors[i, _DELAY] + 1):
                    stream = streams[:, copy]
                    stream[0], stream[1], draw = pcg64(stream[0], stream[1], stream[2], stream[3])
                    event = _event(sensors, events, i, path, 0, draw)
                    path = advance(rules, (1, 1, path, 0), 0, event)[0][2]
                own[0], own[1], own[2], own[3] = 1, 1, path, 0
            state = own[0], own[1], own[2], own[3]
            seen[copy, i, 0], seen[copy, i, 1], seen[copy, i, 2] = observe_one(rules, state)


@jit
def locate(sensors: Integers, states: Integers, starts: Integers, oldest: int) -> Integers:
    """Return what a `Recorder` needs of the states before a step."""
    before = np.empty((2, len(states), len(sensors)), np.int64)
    for copy in range(len(states)):
        for i in range(len(sensors)):
            state = states[copy, i, 0], states[copy, i, 1], states[copy, i, 2], states[copy, i, 3]
            row = (min(state[0], oldest) - 1) * starts[-1] + starts[i]
            before[0, copy, i] = row + 2 * locate_one(_rules(sensors, i), state)
            before[1, copy, i] = state[1]
    return before
