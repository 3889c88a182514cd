"""Every agent on every task in one figure, so that no aggregate hides a failure."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from aoi_agents.bench import Plan, Standing
from aoi_cli.figures.canvas import COLOURS, MARKERS, literal, new_figure, tidy

# Gaps, in percent, are drawn within these.
_LEAST, _MOST = 0.1, 1000.0
MOST_TASKS = 60


def profile_figure(plan: Plan, boards: Mapping[str, Sequence[Standing]]) -> Figure:
    """Draw the relative gaps with their intervals. Of two boards on one task, the later shows."""
    tasks, agents = list(plan.scenarios)[:MOST_TASKS], list(plan.steps)
    figure = new_figure(11, 1.5 + 0.36 * len(tasks))
    ax = figure.subplots()
    for i, agent in enumerate(agents):
        own = (one for board in boards.values() for one in board if one.agent == agent)
        gaps = {
            name: gap for one in own for name, gap in one.relative_gaps.items() if name in tasks
        }
        rows = np.array([tasks.index(name) for name in gaps]) + 0.6 * (
            (i + 0.5) / len(agents) - 0.5
        )
        mean, low, high = (
            (100 * np.array([*gaps.values()], float).reshape(-1, 3)).clip(_LEAST, _MOST).T
        )
        colour, marker = COLOURS[i % len(COLOURS)], MARKERS[i % len(MARKERS)]
        ax.hlines(rows, low, high, color=colour, alpha=0.5, linewidth=1)
        ax.plot(mean, rows, marker, color=colour, markersize=5.5, label=literal(agent))
    for row in range(0, len(tasks), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f0f2f4", linewidth=0, zorder=0)
    ax.set_yticks(range(len(tasks)), [literal(name[:40]) for name in tasks])
    limits = {"xlim": (_LEAST / 1.3, _MOST * 1.3), "ylim": (len(tasks) - 0.5, -0.5)}
    tidy(ax, xscale="log", xlabel="relative gap to the optimum, or to the lower bound", **limits)
    ax.grid(False, axis="y")
    ends = {_LEAST: "≤ ", _MOST: "≥ "}
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{ends.get(round(x, 6), '')}{x:,g}%"))
    figure.legend(loc="outside upper center", ncols=5 if len(agents) > 7 else 7, frameon=False)
    return figure
