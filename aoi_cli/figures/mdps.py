"""Learning on a constrained MDP: its curves, with each cost beside its budget, and its policies."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from aoi_agents.runs.run import Run
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_baselines import MDPScore
from aoi_baselines.mdps.criteria import criterion_of
from aoi_cli.figures.canvas import COLOURS, literal, new_figure, tidy
from aoi_cli.figures.curves import draw_band, draw_curves, finish_curves
from aoi_gym import ConstrainedMDP
from aoi_gym.support.checks import Floats, Integers

_MOST_COSTS = 6
# A policy's picture has at most so many rows, columns and actions, and a cell so many stripes.
_ROWS, _COLUMNS, _ACTIONS, _STRIPES = 16, 60, 10, 10
# A state with a smaller share of a policy's slots is pale.
_RARE = 1e-4
_COLOURS = np.array([*colormaps["tab10"]([7, 0, 1, 2, 3, 4, 5, 6, 8, 9]), (0, 0, 0, 1)])


def mdp_figure(
    mdp: ConstrainedMDP,
    runs: Mapping[str, Sequence[Run[MDPScore]]],
    agents: Sequence[str],
    names: list[str],
) -> Figure:
    """Draw the curves of the reported policies. `names` are those of the costs."""
    names, figure = names[:_MOST_COSTS], new_figure(11, 6.4)
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    axes, (penalty, *costs) = top.subplots(1, 3), bottom.subplots(1, 1 + len(names))
    for agent, own in runs.items():
        colour = COLOURS[agents.index(agent) % len(COLOURS)]
        draw_curves(axes, own, colour)
        axes[0].plot([], color=colour, label=literal(agent))
        draw_band(penalty, own, lambda point: point.score.metrics.penalty, colour)
        for k, ax in enumerate(costs):
            draw_band(ax, own, partial(_cost, k), colour)
    finish_curves(axes, "Gap of the reported policy")
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=8, frameon=False)
    levels = [("optimum", own[0].score.optimum), *(("budget", one) for one in mdp.budgets)]
    for ax, name, (label, level) in zip(
        [penalty, *costs], ["penalty", *names], levels, strict=False
    ):
        if level < math.inf:
            ax.axhline(level, color="#555555", linestyle="--", linewidth=1, label=label)
            ax.legend(frameon=False)
        tidy(
            ax,
            title=f"Its {'expected' if mdp.clock.has_episodes else 'mean'} {name}",
            xlabel="steps",
        )
    return figure


def _cost(k: int, point: Checkpoint[MDPScore]) -> float:
    return float(point.score.metrics.costs[k])


def mdp_policies_figure(mdp: ConstrainedMDP, policies: Mapping[str, Floats]) -> Figure:
    """Draw each policy. A cell is a state, filled with its actions by their probabilities.

    The entry with the most values runs across. Of many states, those met most are shown.
    """
    tables, evaluate = mdp.tables, criterion_of(mdp).evaluate
    shares = {name: evaluate(one).occupancy.sum(axis=1) for name, one in policies.items()}
    entries, weights = tables.states.reshape(mdp.shape[0], -1), np.sum([*shares.values()], axis=0)
    widest = int(np.argmax([len(np.unique(one)) for one in entries.T]))
    across, columns = most_met(entries[:, [widest]], weights, _COLUMNS)
    down, rows = most_met(np.delete(entries, widest, axis=1), weights, _ROWS)
    shown, names = np.flatnonzero((rows >= 0) & (columns >= 0) & ~mdp.terminal), tables.entry_names

    count, label = math.ceil(len(policies) / 3), names.pop(widest)
    figure = new_figure(11, 0.5 + count * (1.1 + 0.14 * len(down)))
    axes = figure.subplots(count, 3, sharey=True, squeeze=False).ravel()
    for ax, (name, policy) in zip(axes, policies.items(), strict=False):
        opacity = np.where(shares[name][shown, None] < _RARE * shares[name].sum(), 0.25, 1)
        striped(ax, policy[shown], (rows[shown], columns[shown]), (down, across), opacity)
        ax.set_title(literal(name), fontsize=10)
        ax.set_xlabel(literal(label), fontsize=9)
    for ax in axes[::3]:
        ax.set_ylabel(literal(", ".join(names)), fontsize=9)
    for ax in axes[len(policies) :]:
        ax.set_axis_off()
    labels, colours = action_colours(mdp)
    patches = [Patch(color=colour) for colour in colours]
    figure.legend(patches, map(literal, labels), loc="outside upper center", ncols=6, frameon=False)
    return figure


def action_colours(mdp: ConstrainedMDP) -> tuple[list[str], list[Any]]:
    """Return the entries of a legend of the actions."""
    labels = [*mdp.tables.actions[:_ACTIONS], *["any later action"] * (mdp.actions > _ACTIONS)]
    return labels, [*_COLOURS[: len(labels)]]


def striped(
    ax: Any,
    probabilities: Floats,
    places: tuple[Integers, Integers],
    values: tuple[Integers, Integers],
    opacity: Floats | float,
) -> None:
    """Fill the cells at these rows and columns with their actions. `values` label those."""
    (down, across), levels = values, (np.arange(_STRIPES) + 0.5) / _STRIPES
    actions = (probabilities.cumsum(axis=1)[:, None] < levels[:, None]).sum(axis=2)
    cells = np.zeros((len(down), len(across), _STRIPES, 4))
    cells[*places] = _COLOURS[actions.clip(max=_ACTIONS)]
    cells[*places, :, 3] = opacity
    image = cells.transpose(0, 2, 1, 3).reshape(-1, len(across), 4)
    extent = -0.5, len(across) - 0.5, len(down) - 0.5, -0.5
    ax.imshow(image, aspect="auto", extent=extent, interpolation="nearest")
    ax.hlines(np.arange(1, len(down)) - 0.5, *extent[:2], color="white", linewidth=1)
    ticks = range(0, len(across), math.ceil(len(across) / 7))
    ax.set_xticks(ticks, [str(across[i, 0]) for i in ticks])
    ax.set_yticks(range(len(down)), [", ".join(map(str, one)) for one in down], fontsize=8)


def most_met(keys: Integers, weights: Floats, most: int) -> tuple[Integers, Integers]:
    """Return the heaviest distinct rows in their order, and each row's place there or else -1."""
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    kept = np.sort(np.argsort(-np.bincount(which.ravel(), weights), kind="stable")[:most])
    places = np.full(len(distinct), -1)
    places[kept] = range(len(kept))
    return distinct[kept], places[which.ravel()]
