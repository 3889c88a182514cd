"""One policy of an MDP, over one or two entries of its state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.model import visited_states
from aoi_cli.figures.canvas import literal, new_figure
from aoi_cli.figures.mdps import action_colours, most_met, striped
from aoi_gym import ConstrainedMDP, InputError
from aoi_gym.support.checks import Floats, check_choice

# The most values that are shown across, and down.
_MOST = 120, 40
_NEVER: dict[str, Any] = {
    "facecolor": (1, 1, 1, 0.75),
    "edgecolor": "#777777",
    "hatch": "////",
    "linewidth": 0,
}


def chosen_entries(mdp: ConstrainedMDP, over: str | None) -> list[int]:
    """Return the places of the entries that `--over` names, or of the two with the most values."""
    names, entries = mdp.tables.entry_names, mdp.tables.states.reshape(mdp.shape[0], -1)
    if over is None:
        return list(np.argsort([-len(np.unique(entry)) for entry in entries.T], kind="stable")[:2])
    chosen = [names.index(check_choice("entry", name.strip(), names)) for name in over.split(",")]
    if len(chosen) > 2 or len(set(chosen)) < len(chosen):
        raise InputError(f"--over takes one or two different entries of: {', '.join(names)}")
    return chosen


def policy_figure(mdp: ConstrainedMDP, policy: Floats, chosen: Sequence[int]) -> Figure:
    """Draw a cell for each value of the chosen entries, filled with its actions' probabilities.

    States that share a cell count by their occupancy, or alike if the policy visits none of them.
    """
    names, live = mdp.tables.entry_names, np.flatnonzero(~mdp.terminal)
    entries, visited = mdp.tables.states.reshape(len(policy), -1)[live], visited_states(mdp, policy)
    weights = (
        criterion_of(mdp).evaluate(policy).occupancy.sum(axis=1)[live] + 1e-300 * visited[live]
    )
    across, columns = most_met(entries[:, chosen[:1]], weights, _MOST[0])
    down, rows = most_met(entries[:, chosen[1:]], weights, _MOST[1])
    shown, size = (rows >= 0) & (columns >= 0), len(down) * len(across)
    cells, weights = (rows * len(across) + columns)[shown], weights[shown]
    is_met = np.bincount(cells, weights, size) > 0
    sums = np.zeros((size, mdp.actions))
    np.add.at(sums, cells, np.where(is_met[cells], weights, 1)[:, None] * policy[live[shown]])
    exists = sums.any(axis=1)

    figure = new_figure(9, min(2.0 + 0.3 * len(down), 8))
    ax, places = figure.subplots(), np.divmod(np.flatnonzero(exists), len(across))
    striped(ax, sums[exists] / sums[exists].sum(axis=1, keepdims=True), places, (down, across), 1.0)
    for row, column in zip(*np.divmod(np.flatnonzero(exists & ~is_met), len(across)), strict=True):
        ax.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, **_NEVER))
    ticks = range(0, len(across), -(-len(across) // 25))
    ax.set_xticks(ticks, [str(across[i, 0]) for i in ticks], fontsize=8)
    ax.vlines(np.arange(1, len(across)) - 0.5, *ax.get_ylim(), color="white", linewidth=0.5)
    ax.set_xlabel(literal(names[chosen[0]]))
    ax.set_ylabel(literal(names[chosen[1]]) if len(chosen) > 1 else "")
    ax.yaxis.set_visible(len(chosen) > 1)
    notes = ["A cell is filled with its actions, by their probabilities."]
    if others := [name for place, name in enumerate(names) if place not in chosen]:
        notes.append(f"It is the mean over {', '.join(others)}, by occupancy.")
    if not shown.all():
        notes.append("Only the values that are met most are shown.")
    figure.supxlabel(literal(" ".join(notes)), fontsize=8)
    labels, colours = action_colours(mdp)
    patches = [*(Patch(color=colour) for colour in colours), Patch(**_NEVER)]
    labels = [*map(literal, labels), "never visited"]
    figure.legend(patches, labels, loc="outside upper center", ncols=6, frameon=False)
    return figure
