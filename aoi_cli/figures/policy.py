"""A policy as a heat map: ages across, and a row for each dispersion flag and channel state."""

from typing import Any

import numpy as np

from aoi_baselines.evaluation.metrics import possible_states
from aoi_cli.figures.canvas import literal
from aoi_gym import Scenario
from aoi_gym.support.checks import Floats

COLOUR_BAR = "transmit probability\n(grey: cannot occur)"

_MOST_ROWS_LABELLED = 16


def draw_policy(ax: Any, scenario: Scenario, policy: Floats, title: str) -> Any:
    """Draw the policy, grey where a state cannot occur, and return the image for a colour bar."""
    ages, _, contexts = policy.shape
    possible = possible_states(scenario).reshape(ages, 2, contexts, -1).any(axis=-1)
    rows = np.where(possible, policy, np.nan).reshape(ages, -1).T
    ax.set_facecolor("#bbbbbb")
    extent = (0.5, ages + 0.5, len(rows) - 0.5, -0.5)
    image = ax.imshow(
        rows, cmap="Blues", vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="nearest"
    )
    ax.axhline(contexts - 0.5, color="black", linewidth=1)
    if 2 < len(rows) <= _MOST_ROWS_LABELLED:
        places = np.ndindex(2, contexts // (scenario.retries + 1), scenario.retries + 1)
        labels = [f"b={b}, c={c}" + f", r={r}" * (scenario.retries > 0) for b, c, r in places]
        ax.set_yticks(range(len(rows)), labels)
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
