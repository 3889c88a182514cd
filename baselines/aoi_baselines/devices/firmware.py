"""A policy as one C99 header, with no allocation and no floating point."""

import hashlib
import math
import re
import textwrap
import warnings
from string import Template

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.devices.worst_rate import worst_rate
from aoi_baselines.links.evaluation.metrics import evaluate
from aoi_baselines.links.optimum.occupancy import BUDGET_ROUNDING
from aoi_baselines.links.optimum.solving import OptimumWarning, warn_if_unseen
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.link.policy import PolicyLike, check_policy, policy_table
from aoi_gym.link.scenario import Scenario, ScenarioLike
from aoi_gym.link.sensors.automaton import Sensor
from aoi_gym.problem import as_kind
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.errors import InputError

# A table's entry is a probability times this.
CERTAIN = 2**31
_AVR_BYTES = 2**15 - 1
_DIGEST = "<digest>"

_HEADER = Template("""\
/* A transmission policy from aoi-gym. On its model it transmits in $rate of the slots, for a
 * budget of $budget, and its mean penalty is $penalty.
 *
$promise
 *
 *     ${name}_state state;
 *     ${name}_init(&state);
 *     for (;;) {  // once a slot
 *         if (${name}_decide(&state, ${arguments}random32())) ${name}_ack(&state, send());
 *     }
 */
#ifndef ${NAME}_POLICY_H_$digest
#define ${NAME}_POLICY_H_$digest

#ifdef ${NAME}_AGES
#error "Two different policies are named $name. Export one of them with another --name."
#endif

#include <stdbool.h>
#include <stdint.h>

/* On AVR the tables stay in flash, and take no RAM. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define ${NAME}_FLASH PROGMEM
#define ${NAME}_READ16(entry) pgm_read_word(&(entry))
#define ${NAME}_READ32(entry) pgm_read_dword(&(entry))
#else
#define ${NAME}_FLASH
#define ${NAME}_READ16(entry) (entry)
#define ${NAME}_READ32(entry) (entry)
#endif

#define ${NAME}_AGES ${ages}UL
#define ${NAME}_CONTEXTS ${contexts}UL
#define ${NAME}_DISPERSION_THRESHOLD ${dispersion_threshold}UL
$constants
/* The chance of transmitting, times 2^31, by capped age - 1, dispersion flag$last_axes. */
static const uint32_t ${name}_table[${NAME}_AGES * 2UL * ${NAME}_CONTEXTS$levels] ${NAME}_FLASH = {
$table
};
$automata
typedef struct {
    uint32_t age;      /* Capped at ${NAME}_AGES. */
    uint16_t waited;   /* The age of this slot's packet. */
    uint16_t outcomes; /* The failed attempts of the packet in hand, or the recent outcomes. */
$field    bool dispersed;    /* The last two updates were too far apart. */
    bool open;         /* This slot was decided, and has had no ACK yet. */
    bool sent;
} ${name}_state;

static inline void ${name}_init(${name}_state *state)
{
    state->age = 1UL;
    state->waited = state->outcomes = 0U;
$fill    state->dispersed = state->open = state->sent = false;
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
    uint32_t entry;
    ${name}_ack(state, false);
    entry = 2U * (state->age - 1U) + (state->dispersed ? 1U : 0U);
$clamps    state->waited = (uint16_t)($waited);
    state->open = true;
    entry = (uint32_t)(entry * ${NAME}_CONTEXTS$context);
$decision
    return state->sent;
}

#endif
""")

_PLAIN = {
    "last_axes": " and context",
    "decision": "    state->sent = (draw >> 1) < ${NAME}_READ32(${name}_table[entry]);",
} | dict.fromkeys(("constants", "levels", "field", "fill"), "")
_PACED = {
    "last_axes": ", context and level",
    "constants": """
/* A transmission takes COST units of credit, and each slot adds GAIN, up to CAPACITY. */
#define ${NAME}_GAIN ${gain}UL
#define ${NAME}_COST ${cost}UL
#define ${NAME}_CAPACITY ${capacity}UL
#define ${NAME}_LEVELS ${count}UL
""",
    "levels": " * ${NAME}_LEVELS",
    "field": "    uint32_t credit;\n",
    "fill": "    state->credit = ${NAME}_CAPACITY; /* Set it to 0 if restarts are frequent. */\n",
    "decision": """\
    state->sent = false;
    if (state->credit >= ${NAME}_COST) {
        entry = (uint32_t)(entry * ${NAME}_LEVELS + (state->credit - ${NAME}_COST)
            * ${NAME}_LEVELS / (${NAME}_CAPACITY - ${NAME}_COST + 1U));
        state->sent = (draw >> 1) < ${NAME}_READ32(${name}_table[entry]);
    }
    if (state->sent) state->credit -= (uint32_t)${NAME}_COST;
    state->credit += (uint32_t)${NAME}_GAIN;
    if (state->credit > ${NAME}_CAPACITY) state->credit = ${NAME}_CAPACITY;""",
}


def to_c(
    scenario: ScenarioLike, policy: PolicyLike, *, hide_channel: bool = False, name: str = "aoi"
) -> str:
    """Return a header with the table, a state struct, and functions to decide and to take an ACK.

    Args:
        scenario, policy, hide_channel: As for `evaluate`. A function takes factored observations.
        name: The start of every C name. Nothing else of the user's text enters the file.

    Warns:
        OptimumWarning: If the policy overspends, looks at states that a fit has only inferred, or
            is too large for AVR.
    """
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)):
        raise InputError(f"the name {name!r} is not for C; use a letter, then letters, digits or _")
    scenario = as_kind(scenario, Scenario, "a C header is that of one sensor")
    scenario = scenario.blind() if hide_channel else scenario
    policy, names = check_policy(policy, scenario.axes), {"name": name, "NAME": name.upper()}
    if isinstance(policy, PacedPolicy):
        table = np.asarray(np.round(policy.tables * CERTAIN * scenario.can_send[:, None]), np.int64)
        policy, parts = PacedPolicy(table / CERTAIN, policy.bucket), _PACED
        names |= {key: str(value) for key, value in policy.bucket._asdict().items()}
    else:
        table = whole_table(scenario, policy)
        policy, parts = table / CERTAIN, _PLAIN
    metrics = evaluate(scenario, policy)
    if scenario.axes[2] > 1:
        warn_if_unseen(scenario)
    if metrics.rate > scenario.budget * (1 + BUDGET_ROUNDING):
        message = f"the policy overspends: {metrics.rate:.6g} for a budget of {scenario.budget:g}"
        warnings.warn(message, OptimumWarning, stacklevel=2)

    if 4 * table.size > _AVR_BYTES:
        message = (
            f"the table takes {4 * table.size:,} bytes, so it does not compile for AVR, where an "
            f"array holds at most {_AVR_BYTES:,}; other chips take it, and a shorter age_cap or "
            "fewer contexts make it smaller"
        )
        warnings.warn(message, OptimumWarning, stacklevel=2)

    names["count"] = str(table.shape[-1])
    own = {key: Template(one).substitute(names) for key, one in parts.items()}
    text = _HEADER.substitute(
        _sensor_code(scenario, name) | own | names,
        promise=textwrap.fill(
            spending_note(scenario, policy), 100, initial_indent=" * ", subsequent_indent=" * "
        ),
        digest=_DIGEST,
        rate=f"{metrics.rate:.6g}",
        budget=f"{scenario.budget:.6g}",
        penalty=f"{metrics.penalty:.6g}",
        ages=len(table),
        contexts=table.shape[2],
        dispersion_threshold=scenario.dispersion_threshold,
        table=_entries(table, "UL"),
    )
    # The same header may be included twice, but another of the same name must not be skipped.
    return text.replace(_DIGEST, hashlib.sha256(text.encode()).hexdigest()[:12].upper())


def spending_note(scenario: Scenario, policy: Floats | PacedPolicy) -> str:
    """Say how much the policy can send on a link that is not its model."""
    if isinstance(policy, PacedPolicy):
        gain, cost, _ = policy.bucket
        return (
            f"It is paced: on any link, any T slots hold at most T * {gain}/{cost} + "
            f"{policy.bucket.burst} transmissions."
        )
    worst = worst_rate(scenario, policy)
    advice = " With --burst N, solve and design make a policy that keeps the budget on any link."
    return (
        f"It is not paced: the worst rate that it can reach on any link is {worst:.4g}, for a "
        f"budget of {scenario.budget:g}.{advice * (worst > scenario.budget)}"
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
        head = f"static const uint16_t {name}_{array}[] {name.upper()}_FLASH"
        code["automata"] += f"\n/* {comment} */\n{head} = {{\n{_entries(values, 'U')}\n}};\n"

    def read(array: str, index: str) -> str:
        return f"{name.upper()}_READ16({name}_{array}[{index}])"

    if kept.parts:
        declare("after", kept.following[:-1], "The next `outcomes`, if idle, lost or delivered.")
        outcome = "(state->sent ? 1U : 0U) + (delivered ? 1U : 0U)"
        following = read("after", f"3U * state->outcomes\n        + {outcome}")
        code["remember"] = f"    state->outcomes = {following};\n"
    if kept.oldest_packet:
        declare("outcomes_age", kept.packet_age, "The packet's age, by `outcomes`.")
        waited.append(read("outcomes_age", "state->outcomes"))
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
            waited.append(read(f"{part.name}_age", part.name))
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
