"""The link's dynamics, written once.

The single environment calls these functions as they are, and the vector environment compiles
them. So they use nothing but numbers, tuples and flat sequences.

Each slot takes one uniform draw, which picks an *event*: the next channel state, then a bit for
each of the sensor's chance events, then whether a packet would be decoded. The draw is made whether
or not the sensor transmits, so the channel's path, its losses, the arrivals and the harvests depend
on the seed alone. A resent packet reads the same draw against a higher chance of success.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.link.limits import MAX_CHANNEL_STATES
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats, Integers

# (age threshold, dispersion threshold, age cap, bits of delay, the sensor's states, its bits in an
# event, 1 if the channel is shown, the start of the sensor's rows in the table)
Rules = tuple[int, int, int, int, int, int, int, int]
# (age, dispersion, path, sensor). `path` packs the channel states from the one that the sensor
# sees (highest bits) to the current one (lowest). `sensor` is a state of `Scenario.memory`.
State = tuple[int, int, int, int]

# A sensor state's entries in `sensor_table`. The next states follow, by outcome and event.
CAN_SEND, PACKET_AGE, THRESHOLDS, SHOWN, FOLLOWING = range(5)

# The columns of a row of `stacked_tables`, after the eight of its `Rules`.
STATES, DELAY, EVENTS, EVENTS_AT, COSTS_AT, LAST_AGE, POWER = range(8, 15)

STATE_BITS = MAX_CHANNEL_STATES.bit_length()
CURRENT_STATE = (1 << STATE_BITS) - 1
# Masking an index with this changes nothing, but tells the compiler that it is not negative.
_INDEX = 0x7FFFFFFF


def rules_of(scenario: Scenario, table_at: int = 0) -> Rules:
    """Return the constants that `advance` and `observe` need."""
    return (
        scenario.age_threshold,
        scenario.dispersion_threshold,
        scenario.shape[0],
        STATE_BITS * scenario.csi_delay,
        scenario.memory.size,
        len(scenario.memory.chances),
        int(not scenario.hide_channel),
        table_at,
    )


def sensor_table(scenario: Scenario) -> Integers:
    """Return the flat table of the sensor's automaton. One more row stands for a reset."""
    sensor = scenario.memory
    states = np.arange(sensor.size)
    first_row = np.unique(sensor.rescue, return_inverse=True)[1] * (scenario.channel.states + 1)
    shown = states % sensor.shown_size if scenario.hide_channel else states
    own = np.pad([sensor.can_send, sensor.packet_age, first_row, shown], ((0, 0), (0, 1)))
    return np.hstack([own.T, sensor.following.reshape(sensor.size + 1, -1)]).ravel()


def event_thresholds(scenario: Scenario) -> Floats:
    """Return the cumulative law of the event, with a row for each `threshold_row`.

    The extra channel state n leads to the stationary law. A reset starts there and idles for
    `csi_delay + 1` slots, which fills the path.
    """
    channel, sensor = scenario.channel, scenario.sensor
    moves = np.vstack([channel.transition, channel.stationary])
    moves = np.multiply.outer(moves, sensor.event_law).reshape(len(moves), -1)
    distinct = np.unique(sensor.rescue, return_index=True)[1]
    success = np.pad(sensor.success(channel.success)[distinct], ((0, 0), (0, 1)))
    law = moves[:, :, None] * np.stack([1 - success, success], axis=-1)[:, :, None, :]
    cumulative = law.reshape(success.size, -1).cumsum(axis=1)
    # Ending on exactly 1 keeps rounding from ever picking an impossible event.
    return np.asarray(cumulative / cumulative[:, -1:])


def stacked_tables(scenarios: Sequence[Scenario]) -> tuple[Integers, Floats, Floats, Integers]:
    """Return a row of constants for each link, then all thresholds, penalties and sensors."""
    rows, events, costs, automata = [], [], [], []
    events_at = costs_at = table_at = 0
    for scenario in scenarios:
        (table, power), thresholds = scenario.slot_penalty, event_thresholds(scenario)
        channel = scenario.channel.states, scenario.csi_delay, thresholds.shape[1], events_at
        rows.append([*rules_of(scenario, table_at), *channel, costs_at, len(table), power])
        events.append(thresholds.ravel())
        costs.append(table.ravel())
        automata.append(sensor_table(scenario))
        events_at, costs_at = events_at + thresholds.size, costs_at + table.size
        table_at += len(automata[-1])
    return np.array(rows), np.concatenate(events), np.concatenate(costs), np.concatenate(automata)


def before_reset(rules: Rules) -> int:
    """Return the sensor state from which an idle slot leads to the state after a reset."""
    return rules[4] if rules[4] > 1 else 0


def threshold_row(rules: Rules, table: Any, state: State) -> int:
    """Return the row of `event_thresholds` that a state's event is drawn from."""
    _, _, _, _, size, bits, _, table_at = rules
    row: int = state[2] & CURRENT_STATE
    if size > 1:
        row += table[(table_at + state[3] * (FOLLOWING + (3 << bits)) + THRESHOLDS) & _INDEX]
    return row


def advance(rules: Rules, table: Any, state: State, action: int, event: int) -> tuple[State, int]:
    """Play one slot. Return the next state, and the outcome: 0 idle, 1 lost or 2 delivered."""
    _, _, _, delay_bits, size, bits, _, table_at = rules
    age, dispersion, path, sensor = state
    outcome, packet_age = action + (action & event), 0
    if size > 1:  # A sensor with one state needs no table, and the compiler makes use of that.
        row = (table_at + sensor * (FOLLOWING + (3 << bits))) & _INDEX
        outcome, packet_age = outcome * table[row + CAN_SEND], table[row + PACKET_AGE]
        chances = event >> 1 & (1 << bits) - 1
        sensor = table[(row + FOLLOWING + (outcome << bits) + chances) & _INDEX]
    path = (path & ((1 << delay_bits) - 1)) << STATE_BITS | event >> 1 + bits
    # A delivery takes `drop` off the age. Arithmetic leaves the compiler no branch to mispredict.
    delivered = outcome >> 1
    drop = delivered * (age - packet_age)
    return (age + 1 - drop, drop + (1 - delivered) * dispersion, path, sensor), outcome


def charge(costs: Any, form: tuple[int, int, int], age: int, dispersed: bool) -> float:
    """Return a slot's penalty. `form` is a flat table's start in `costs`, its ages, its power."""
    start, last, power = form
    cost: float = costs[(start + 2 * (age if age < last else last) - 2 + dispersed) & _INDEX]
    if power:
        cost *= float(age) * (age if power > 1 else 1) * (age if power > 2 else 1)
    return cost


def observe(rules: Rules, table: Any, state: State) -> tuple[int, int, int]:
    """Return what the sensor sees: (capped age - 1, dispersion violated, context)."""
    _, dispersion_threshold, age_cap, delay_bits, size, bits, sees, table_at = rules
    age, dispersion, path, sensor = state
    if size > 1 and not sees:
        sensor = table[(table_at + sensor * (FOLLOWING + (3 << bits)) + SHOWN) & _INDEX]
    return (
        (age if age < age_cap else age_cap) - 1,
        1 if dispersion > dispersion_threshold else 0,
        (path >> delay_bits) * size + sensor if sees else sensor,
    )


def locate(rules: Rules, state: State) -> int:
    """Return one number for the dispersion flag and the true context, also if that is hidden."""
    _, dispersion_threshold, _, delay_bits, size, _, _, _ = rules
    _, dispersion, path, sensor = state
    return 2 * ((path >> delay_bits) * size + sensor) + (dispersion > dispersion_threshold)
