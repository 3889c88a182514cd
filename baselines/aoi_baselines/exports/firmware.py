"""A policy as one C99 header, with no allocation and no floating point."""

import re
import textwrap
import warnings
from string import Template

import numpy as np

from aoi_baselines.evaluation.metrics import evaluate
from aoi_baselines.optimum.occupancy import BUDGET_ROUNDING
from aoi_baselines.optimum.solving import OptimumWarning, warn_if_unseen
from aoi_gym.link.policy import PolicyLike, policy_shape, policy_table
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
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
 *         if (${name}_decide(&state, ${channel_argument}random32())) ${name}_ack(&state, send());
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

typedef struct {
    uint32_t age;      /* Capped at ${NAME}_AGES. */
    uint16_t outcomes; /* The failed attempts of the packet in hand, or the recent outcomes. */
    bool dispersed;    /* The last two updates were too far apart. */
    bool open;         /* This slot was decided, and has had no ACK yet. */
    bool sent;
} ${name}_state;

static inline void ${name}_init(${name}_state *state)
{
    state->age = 1UL;
    state->outcomes = 0U;
    state->dispersed = state->open = state->sent = false;
}

/* End the slot, with whether its packet arrived. A slot without this call counts as undelivered. */
static inline void ${name}_ack(${name}_state *state, bool delivered)
{
    const uint32_t failed = $failed;
    if (!state->open) return;
    state->open = false;
    delivered = delivered && state->sent;
    state->outcomes = (uint16_t)($outcomes);
    if (delivered) {
        state->dispersed = state->age > ${NAME}_DISPERSION_THRESHOLD + failed;
        state->age = failed + 1U;
    } else if (state->age < ${NAME}_AGES) {
        state->age++;
    }
}

/* Start a slot, and return whether to transmit in it. All 32 bits of `draw` must be random.$more */
static inline bool ${name}_decide(${name}_state *state, ${channel_parameter}uint32_t draw)
{
    uint32_t row;
    ${name}_ack(state, false);
    row = 2U * (state->age - 1U) + (state->dispersed ? 1U : 0U);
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
    scenario = as_scenario(scenario)
    table = whole_table(scenario, policy, hide_channel=hide_channel)
    sees, retries = table.shape[2] > 1, scenario.retries
    metrics = evaluate(scenario, table / CERTAIN, hide_channel=hide_channel)
    if sees:
        warn_if_unseen(scenario)
    if metrics.rate > scenario.budget * (1 + BUDGET_ROUNDING):
        message = f"the policy overspends: {metrics.rate:.6g} for a budget of {scenario.budget:g}"
        warnings.warn(message, OptimumWarning, stacklevel=2)

    histories, more = scenario.contexts // scenario.channel.states, ""
    outcomes = (
        f"(3U * state->outcomes + (state->sent ? 1U : 0U) + (delivered ? 1U : 0U)) % {histories}U"
    )
    if retries:
        outcomes = f"state->sent && !delivered && failed < {retries}U ? failed + 1U : 0U"
        more = "\n * While `state->outcomes` is not 0, transmit the last packet again."
    if sees:
        late = f" {scenario.csi_delay} slots ago" * bool(scenario.csi_delay)
        more += (
            f"\n * `channel` is the channel's state{late}, from 0 to {scenario.channel.states - 1}."
        )
    entries = ", ".join(f"{entry}UL" for entry in table.ravel().tolist())
    last = scenario.channel.states - 1
    context = (
        f"\n        + (channel > {last}U ? {last}U : channel) * {histories}U + state->outcomes"
    )
    return _HEADER.substitute(
        name=name,
        NAME=name.upper(),
        rate=f"{metrics.rate:.6g}",
        budget=f"{scenario.budget:.6g}",
        penalty=f"{metrics.penalty:.6g}",
        ages=len(table),
        contexts=table.shape[2],
        dispersion_threshold=scenario.dispersion_threshold,
        table=textwrap.fill(entries, 100, initial_indent="    ", subsequent_indent="    "),
        failed="state->outcomes" if retries else "0U",
        outcomes=outcomes if histories > 1 else "0U",
        more=more,
        channel_argument="channel, " * sees,
        channel_parameter="uint32_t channel, " * sees,
        context=context * sees,
    )


def whole_table(scenario: Scenario, policy: PolicyLike, *, hide_channel: bool = False) -> Integers:
    """Return the header's table: the policy times 2^31, rounded so that it spends no more.

    A policy that keeps its budget, to rounding, then keeps it strictly.
    """
    table = policy_table(policy, policy_shape(scenario, hide_channel))

    def rate(chances: Floats) -> float:
        return evaluate(scenario, chances, hide_channel=hide_channel).rate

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
