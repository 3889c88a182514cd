"""The link's dynamics, written once.

The single environment calls these functions as they are, and the vector environment compiles
them. So they use nothing but numbers, tuples and flat sequences.

Each slot takes one uniform draw, which picks an *event*: `2 * next channel state + decodable`.
The draw is made whether or not the sensor transmits, so the channel's path and its losses depend
on the seed alone. A resent packet reads the same draw against a higher chance of success.
"""

from typing import Any

import numpy as np

from aoi_gym.link.limits import MAX_CHANNEL_STATES
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats

# (age threshold, dispersion threshold, age cap, bits of delay, contexts a channel state, retries,
# 1 if the context is shown)
Rules = tuple[int, int, int, int, int, int, int]
# (age, dispersion, path, outcomes). `path` packs the channel states from the one that the sensor
# sees (highest bits) to the current one (lowest). `outcomes` packs the slots between, in base 3.
# With retries there is no delay, and `outcomes` counts the failed attempts of the packet in hand.
State = tuple[int, int, int, int]

STATE_BITS = MAX_CHANNEL_STATES.bit_length()
CURRENT_STATE = (1 << STATE_BITS) - 1


def rules_of(scenario: Scenario) -> Rules:
    """Return the constants that `advance` and `observe` need."""
    return (
        scenario.age_threshold,
        scenario.dispersion_threshold,
        scenario.shape[0],
        STATE_BITS * scenario.csi_delay,
        scenario.contexts // scenario.channel.states,
        scenario.retries,
        int(not scenario.hide_channel),
    )


def event_thresholds(scenario: Scenario) -> Floats:
    """Return the cumulative law of the event, shape ((retries + 1)(n + 1), 2n).

    Row `c + event_stride(scenario) * outcomes` is for channel state c. The extra state n leads to
    the stationary law. A reset starts there and idles for `csi_delay + 1` slots, which fills the
    path.
    """
    channel = scenario.channel
    moves = np.vstack([channel.transition, channel.stationary])
    success = np.pad(scenario.attempt_success, ((0, 0), (0, 1)))
    law = moves[:, :, None] * np.stack([1 - success, success], axis=-1)[:, :, None, :]
    cumulative = law.reshape(success.size, -1).cumsum(axis=1)
    # Ending on exactly 1 keeps rounding from ever picking an impossible event.
    return np.asarray(cumulative / cumulative[:, -1:])


def event_stride(scenario: Scenario) -> int:
    """Return the rows of `event_thresholds` that each failed attempt moves down."""
    return scenario.channel.states + 1 if scenario.retries else 0


def advance(rules: Rules, state: State, action: int, event: int) -> tuple[State, bool, bool]:
    """Play one slot. Return the next state, whether this slot violated, and the ACK."""
    age_threshold, dispersion_threshold, _, delay_bits, histories, retries, _ = rules
    age, dispersion, path, outcomes = state
    violated = (age > age_threshold) | (dispersion > dispersion_threshold)
    delivered, failed = action & event, 0
    path = (path & ((1 << delay_bits) - 1)) << STATE_BITS | event >> 1
    if retries:
        failed = outcomes
        outcomes = failed + 1 if (action > delivered) & (failed < retries) else 0
    elif histories > 1:
        outcomes = (3 * outcomes + action + delivered) % histories
    dispersion = age - failed if delivered else dispersion
    age = failed + 1 if delivered else age + 1
    return (age, dispersion, path, outcomes), violated, delivered == 1


def charge(costs: Any, form: tuple[int, int, int], age: int, dispersed: bool) -> float:
    """Return a slot's penalty. `form` is a flat table's start in `costs`, its ages, its power."""
    start, last, power = form
    # The mask changes nothing, but tells the compiler that the index is not negative.
    cost: float = costs[(start + 2 * (age if age < last else last) - 2 + dispersed) & 0x7FFFFFFF]
    if power:
        cost *= float(age) * (age if power > 1 else 1) * (age if power > 2 else 1)
    return cost


def observe(rules: Rules, state: State) -> tuple[int, int, int]:
    """Return what the sensor sees: (capped age - 1, dispersion violated, context)."""
    _, dispersion_threshold, age_cap, delay_bits, histories, _, shown = rules
    age, dispersion, path, outcomes = state
    return (
        (age if age < age_cap else age_cap) - 1,
        1 if dispersion > dispersion_threshold else 0,
        (path >> delay_bits) * histories + outcomes if shown else 0,
    )


def locate(rules: Rules, state: State) -> int:
    """Return one number for the dispersion flag and the true context, also if that is hidden."""
    _, dispersion_threshold, _, delay_bits, histories, _, _ = rules
    _, dispersion, path, outcomes = state
    return 2 * ((path >> delay_bits) * histories + outcomes) + (dispersion > dispersion_threshold)


def slot_metrics(
    scenario: Scenario, age: Any, dispersion: Any, sent: Any, delivered: Any
) -> tuple[Any, ...]:
    """Return what a slot, or an array of slots, adds to each field of `Metrics`."""
    old, dispersed = age > scenario.age_threshold, dispersion > scenario.dispersion_threshold
    penalty = scenario.slot_penalty.at(age, dispersed)
    return old | dispersed, old, dispersed, sent, delivered, age, dispersion, penalty
