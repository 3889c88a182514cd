"""A policy as a heat map: ages across, and a row for each dispersion flag and channel state."""

from typing import Any

import numpy as np

from aoi_baselines.links.evaluation.metrics import possible_states
from aoi_cli.figures.canvas import literal
from aoi_gym import Scenario
from aoi_gym.link.labels import context_names
from aoi_gym.support.checks import Floats

COLOUR_BAR = "transmit probability\n(grey: cannot occur or send)"

# Past the first, only the rows of a packet or a charge get labels, up to the second.
_MOST_ROWS_LABELLED, _MOST_NAMED_ROWS = 16, 56


def state_name(b: int, context: str) -> str:
    """Name a row of a policy, given one of `context_names`."""
    return f"b={b}, " + (
        context.removeprefix("hidden, ") if "hidden" in context else f"c={context}"
    )


def policy_height(scenario: Scenario, least: float) -> float:
    """Return the inches that a policy needs for its labels."""
    rows = min(2 * scenario.shape[2], _MOST_NAMED_ROWS) if scenario.sensor.shown else 0
    return max(least, 0.8 + 0.115 * rows)


def draw_policy(ax: Any, scenario: Scenario, policy: Floats, title: str) -> Any:
    """Draw the policy, grey where a state cannot occur, and return the image for a colour bar."""
    ages, _, contexts = policy.shape
    possible = possible_states(scenario).reshape(ages, 2, -1, contexts).any(axis=2)
    rows = np.where(possible & scenario.can_send, policy, np.nan).reshape(ages, -1).T
    ax.set_facecolor("#bbbbbb")
    extent = (0.5, ages + 0.5, len(rows) - 0.5, -0.5)
    image = ax.imshow(
        rows, cmap="Blues", vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="nearest"
    )
    ax.axhline(contexts - 0.5, color="black", linewidth=1)
    if len(rows) > 2 and (len(rows) <= _MOST_ROWS_LABELLED or scenario.sensor.shown):
        names = context_names(scenario)
        labels = [state_name(b, name) for b in range(2) for name in names]
        step = -(-len(rows) // _MOST_NAMED_ROWS)
        ax.set_yticks(range(0, len(rows), step), labels[::step])
        if len(rows) > _MOST_ROWS_LABELLED:
            ax.tick_params(axis="y", labelsize=7)
    else:
        ax.set_yticks([contexts / 2 - 0.5, 1.5 * contexts - 0.5], ["b=0", "b=1"])
    ax.locator_params(axis="x", integer=True)
    ax.set_title(literal(title), fontsize=10)
    ax.set_xlabel("capped age z")
    if ages <= 12 and len(rows) <= 8:
        for row, age in np.argwhere((rows > 0.05) & (rows < 0.95)):
            chance = rows[row, age]
            colour = "white" if chance > 0.6 else "black"
            text = f"{chance:.2f}"[1:]
            ax.text(age + 1, row, text, ha="center", va="center", color=colour, fontsize=7)
    return image


def mark_states(ax: Any, contexts: int, states: list[tuple[int, int, int]]) -> None:
    """Ring the states (z - 1, b, c) on a drawn policy."""
    for age, b, context in states:
        ax.plot(age + 1, b * contexts + context, "o", ms=15, mfc="none", mec="#d55e00", mew=1.8)
