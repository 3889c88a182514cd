"""The link's dynamics, written once.

The single environment calls these functions as they are, and the vector environment compiles
them. So they use nothing but integers and tuples.

Each slot takes one uniform draw, which picks an *event*: `2 * next channel state + decodable`.
The draw is made whether or not the sensor transmits, so the channel's path and its losses depend
on the seed alone.
"""

from typing import Any

import numpy as np

from aoi_gym.link.limits import MAX_CHANNEL_STATES
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats

# (age threshold, dispersion threshold, age cap, bits of delay, outcome histories)
Rules = tuple[int, int, int, int, int]
# (age, dispersion, path, outcomes). `path` packs the channel states from the one that the sensor
# sees (highest bits) to the current one (lowest). `outcomes` packs the slots between, in base 3.
State = tuple[int, int, int, int]

STATE_BITS = MAX_CHANNEL_STATES.bit_length()
CURRENT_STATE = (1 << STATE_BITS) - 1


def rules_of(scenario: Scenario) -> Rules:
    """Return the constants that `advance` and `observe` need."""
    ages, _, contexts = scenario.shape
    return (
        scenario.age_threshold,
        scenario.dispersion_threshold,
        ages,
        STATE_BITS * scenario.csi_delay,
        contexts // scenario.channel.states,
    )


def event_thresholds(scenario: Scenario) -> Floats:
    """Return the cumulative law of the event in each channel state, shape (n + 1, 2n).

    The extra row n leads to the stationary law. A reset starts there and idles for
    `csi_delay + 1` slots, which fills the path.
    """
    channel = scenario.channel
    moves = np.vstack([channel.transition, channel.stationary])
    success = np.array([*channel.success, 0.0])
    law = moves[:, :, None] * np.stack([1 - success, success], axis=1)[:, None, :]
    cumulative = law.reshape(len(moves), -1).cumsum(axis=1)
    # Ending on exactly 1 keeps rounding from ever picking an impossible event.
    return np.asarray(cumulative / cumulative[:, -1:])


def advance(rules: Rules, state: State, action: int, event: int) -> tuple[State, bool, bool]:
    """Play one slot. Return the next state, whether this slot violated, and the ACK."""
    age_threshold, dispersion_threshold, _, delay_bits, histories = rules
    age, dispersion, path, outcomes = state
    violated = (age > age_threshold) | (dispersion > dispersion_threshold)
    delivered = action & event
    path = (path & ((1 << delay_bits) - 1)) << STATE_BITS | event >> 1
    if histories > 1:
        outcomes = (3 * outcomes + action + delivered) % histories
    dispersion = age if delivered else dispersion
    age = 1 if delivered else age + 1
    return (age, dispersion, path, outcomes), violated, delivered == 1


def observe(rules: Rules, state: State) -> tuple[int, int, int]:
    """Return what the sensor sees: (capped age - 1, dispersion violated, context)."""
    _, dispersion_threshold, age_cap, delay_bits, histories = rules
    age, dispersion, path, outcomes = state
    return (
        (age if age < age_cap else age_cap) - 1,
        1 if dispersion > dispersion_threshold else 0,
        (path >> delay_bits) * histories + outcomes,
    )


def slot_metrics(
    scenario: Scenario, age: Any, dispersion: Any, sent: Any, delivered: Any
) -> tuple[Any, ...]:
    """Return what a slot, or an array of slots, adds to each field of `Metrics`."""
    old, dispersed = age > scenario.age_threshold, dispersion > scenario.dispersion_threshold
    return old | dispersed, old, dispersed, sent, delivered, age, dispersion
