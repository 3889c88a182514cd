"""A policy as one C99 header, with no allocation and no floating point."""

import math
import re
import textwrap
import warnings
from string import Template

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.evaluation.metrics import evaluate
from aoi_baselines.optimum.occupancy import BUDGET_ROUNDING
from aoi_baselines.optimum.solving import OptimumWarning, warn_if_unseen
from aoi_gym.link.policy import PolicyLike, policy_table
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.link.sensors.automaton import Sensor
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.errors import InputError

# A table's entry is a probability times this.
CERTAIN = 2**31

_HEADER = Template("""\
/* A transmission policy from aoi-gym. On its model it transmits in $rate of the slots, for a
 * budget of $budget, and its mean penalty is $penalty.
 *
 *     ${name}_state state;
 *     ${name}_init(&state);
 *     for (;;) {  // once a slot
 *         if (${name}_decide(&state, ${arguments}random32())) ${name}_ack(&state, send());
 *     }
 */
#ifndef ${NAME}_POLICY_H
#define ${NAME}_POLICY_H

#include <stdbool.h>
#include <stdint.h>

#define ${NAME}_AGES ${ages}UL
#define ${NAME}_CONTEXTS ${contexts}UL
#define ${NAME}_DISPERSION_THRESHOLD ${dispersion_threshold}UL

/* The chance of transmitting, times 2^31, by capped age - 1, dispersion flag and context. */
static const uint32_t ${name}_table[${NAME}_AGES * 2UL * ${NAME}_CONTEXTS] = {
$table
};
$automata
typedef struct {
    uint32_t age;      /* Capped at ${NAME}_AGES. */
    uint16_t waited;   /* The age of this slot's packet. */
    uint16_t outcomes; /* The failed attempts of the packet in hand, or the recent outcomes. */
    bool dispersed;    /* The last two updates were too far apart. */
    bool open;         /* This slot was decided, and has had no ACK yet. */
    bool sent;
} ${name}_state;

static inline void ${name}_init(${name}_state *state)
{
    state->age = 1UL;
    state->waited = state->outcomes = 0U;
    state->dispersed = state->open = state->sent = false;
}

/* End the slot, with whether its packet arrived. A slot without this call counts as undelivered. */
static inline void ${name}_ack(${name}_state *state, bool delivered)
{
    if (!state->open) return;
    state->open = false;
    delivered = delivered && state->sent;
$remember    if (delivered) {
        state->dispersed = state->age > ${NAME}_DISPERSION_THRESHOLD + state->waited;
        state->age = state->waited + 1U;
    } else if (state->age < ${NAME}_AGES) {
        state->age++;
    }
}

/* Start a slot, and return whether to transmit in it. All 32 bits of `draw` must be random.$more */
static inline bool ${name}_decide(${name}_state *state, ${parameters}uint32_t draw)
{
    uint32_t row;
    ${name}_ack(state, false);
    row = 2U * (state->age - 1U) + (state->dispersed ? 1U : 0U);
$clamps    state->waited = (uint16_t)($waited);
    state->open = true;
    state->sent = (draw >> 1) < ${name}_table[row * ${NAME}_CONTEXTS$context];
    return state->sent;
}

#endif
""")


def to_c(
    scenario: ScenarioLike, policy: PolicyLike, *, hide_channel: bool = False, name: str = "aoi"
) -> str:
    """Return a header with the table, a state struct, and functions to decide and to take an ACK.

    Args:
        name: The start of every C name. Nothing else of the user's text enters the file.

    Warns:
        OptimumWarning: If the policy overspends, or looks at states that a fit has only inferred.
    """
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)):
        raise InputError(f"the name {name!r} is not for C; use a letter, then letters, digits or _")
    scenario = as_scenario(scenario, hide_channel=hide_channel)
    table = whole_table(scenario, policy)
    metrics = evaluate(scenario, table / CERTAIN)
    if scenario.axes[2] > 1:
        warn_if_unseen(scenario)
    if metrics.rate > scenario.budget * (1 + BUDGET_ROUNDING):
        message = f"the policy overspends: {metrics.rate:.6g} for a budget of {scenario.budget:g}"
        warnings.warn(message, OptimumWarning, stacklevel=2)

    return _HEADER.substitute(
        _sensor_code(scenario, name),
        name=name,
        NAME=name.upper(),
        rate=f"{metrics.rate:.6g}",
        budget=f"{scenario.budget:.6g}",
        penalty=f"{metrics.penalty:.6g}",
        ages=len(table),
        contexts=table.shape[2],
        dispersion_threshold=scenario.dispersion_threshold,
        table=_entries(table, "UL"),
    )


def _sensor_code(scenario: Scenario, name: str) -> dict[str, str]:
    """Return the header's parts that follow from the sensor's tables.

    The header keeps the state that follows from the ACKs. Its caller gives the rest.
    """
    sensor, sees = scenario.memory, scenario.axes[2] > 1
    kept = Sensor([part for part in sensor.parts if part not in sensor.shown])
    code = dict.fromkeys(("automata", "remember", "clamps", "more", "context"), "")
    given, waited = {}, []

    def declare(array: str, values: ArrayLike, comment: str) -> None:
        declaration = f"static const uint16_t {name}_{array}[] = {{\n{_entries(values, 'U')}\n}};"
        code["automata"] += f"\n/* {comment} */\n{declaration}\n"

    if kept.parts:
        declare("after", kept.following[:-1], "The next `outcomes`, if idle, lost or delivered.")
        outcome = "(state->sent ? 1U : 0U) + (delivered ? 1U : 0U)"
        code["remember"] = (
            f"    state->outcomes = {name}_after[3U * state->outcomes + {outcome}];\n"
        )
    if kept.oldest_packet:
        declare("outcomes_age", kept.packet_age, "The packet's age, by `outcomes`.")
        waited.append(f"{name}_outcomes_age[state->outcomes]")
        code["more"] = "\n * While `state->outcomes` is not 0, transmit the last packet again."
    if sees:
        late = f" {scenario.csi_delay} slots ago" * bool(scenario.csi_delay)
        given["channel"] = f"the channel's state{late}", scenario.channel.states, sensor.size
        code["context"] = f" + state->outcomes * {sensor.shown_size}U"
    for place, part in enumerate(sensor.shown):
        stride = math.prod(later.size for later in sensor.shown[place + 1 :])
        given[part.name] = str(part.meaning), part.size, stride
        if np.any(part.packet_age):
            declare(f"{part.name}_age", part.packet_age, f"The packet's age, by `{part.name}`.")
            waited.append(f"{name}_{part.name}_age[{part.name}]")
    for argument, (meaning, size, stride) in given.items():
        code["more"] += f"\n * `{argument}` is {meaning}, from 0 to {size - 1}."
        code["clamps"] += f"    if ({argument} > {size - 1}U) {argument} = {size - 1}U;\n"
        code["context"] += f"\n        + {argument} * {stride}U"
    return code | {
        "waited": " + ".join(waited) or "0U",
        "arguments": "".join(f"{argument}, " for argument in given),
        "parameters": "".join(f"uint32_t {argument}, " for argument in given),
    }


def _entries(values: ArrayLike, suffix: str) -> str:
    text = ", ".join(f"{entry}{suffix}" for entry in np.ravel(values).tolist())
    return textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ")


def whole_table(scenario: Scenario, policy: PolicyLike) -> Integers:
    """Return the header's table: the policy times 2^31, rounded so that it spends no more.

    A policy that keeps its budget, to rounding, then keeps it strictly.
    """
    table = policy_table(policy, scenario.axes) * scenario.can_send

    def rate(chances: Floats) -> float:
        return evaluate(scenario, chances).rate

    allowed, random = rate(table), (table > 0) & (table < 1)
    if allowed <= scenario.budget * (1 + BUDGET_ROUNDING):
        allowed = scenario.budget
    # Sending less in one state can mean sending more in all, so both ways are tried. No entry
    # becomes sure, since that could trap the sensor.
    for step in (0, *(sign * 4**power for power in range(10) for sign in (-1, 1))):
        whole = np.where(
            random, (np.floor(table * CERTAIN) + step).clip(1, CERTAIN - 1), table * CERTAIN
        )
        if not random.any() or rate(whole / CERTAIN) <= allowed:
            return np.asarray(whole, np.int64)
    raise InputError("no rounding of this policy to 31 bits keeps its rate; use a larger budget")
