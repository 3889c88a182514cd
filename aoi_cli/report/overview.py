"""The two figures that sum a benchmark up: where the agents end, and how they get there."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from aoi_agents.bench import Plan, Result, Standing
from aoi_agents.bench.measures import normalised_gap
from aoi_agents.bench.ranking import board_results
from aoi_agents.bench.summary import interquartile_band
from aoi_cli.figures.canvas import COLOURS, MARKERS, literal, new_figure, tidy
from aoi_cli.figures.curves import latest_point
from aoi_cli.report.boards import marks

# A logarithmic axis shows any smaller normalised gap as this.
_LEAST = 1e-4
_LONGEST_LABEL = 48
_TICKS = FuncFormatter(lambda x, _: f"{'≤ ' * math.isclose(x, _LEAST)}{x:g}")


def standings_figure(plan: Plan, boards: Mapping[str, Sequence[Standing]]) -> Figure:
    """Draw each board's measure with its 95% interval, the best agent on top."""
    heights, agents = [len(board) + 0.6 for board in boards.values()], list(plan.steps)
    figure = new_figure(7.5, 0.55 + 0.36 * len(boards) + 0.22 * sum(heights))
    axes = figure.subplots(len(boards), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for ax, (title, board) in zip(axes, boards.items(), strict=True):
        for row, standing in enumerate(board):
            number = agents.index(standing.agent)
            colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
            mean, low, high = np.array(standing.measure, float).clip(_LEAST)
            ax.plot([low, high], [row, row], color=colour, linewidth=2, alpha=0.5)
            ax.plot(mean, row, marker, color=colour)
        labels = [_label(one.agent) + f" ({marks(one)})" * bool(marks(one)) for one in board]
        ax.set_yticks(range(len(board)), labels, fontsize=9)
        tasks = len(board[0].normalised_gaps)
        heading = f"{_heading(title)}: {tasks} task{'s' * (tasks > 1)}"
        ax.set_title(heading + ", no ranking" * (board[0].rank is None), loc="left", fontsize=10)
        tidy(ax, xscale="log", ylim=(len(board) - 0.2, -0.8))
    axes[-1].set_xlim(right=1.3)
    axes[-1].xaxis.set(major_formatter=_TICKS, minor_formatter=NullFormatter())
    axes[-1].set_xlabel(f"normalised {board[0].ranked_by} (0 is the optimum, 1 a random policy)")
    return figure


def learning_overview(plan: Plan, results: Sequence[Result]) -> Figure:
    """Draw, for each board, the interquartile mean of the normalised gaps against the steps."""
    groups, agents = board_results(plan, results), list(plan.steps)
    rows = math.ceil(len(groups) / 2)
    figure = new_figure(11, 0.7 + 3 * rows)
    axes = figure.subplots(rows, min(len(groups), 2), squeeze=False).ravel()
    lines = {}
    for ax, (title, group) in zip(axes, groups.items(), strict=False):
        for agent in dict.fromkeys(result.agent for result in group):
            own = [result for result in group if result.agent == agent]
            steps = np.linspace(0, plan.steps[agent], 11)
            # A vector's checkpoint comes a few steps after the round number.
            table = [[_gap_at(result, step + steps[1] / 10) for result in own] for step in steps]
            means = interquartile_band(np.array(table), has_interval=False)[0].clip(_LEAST)
            number = agents.index(agent)
            style = {
                "color": COLOURS[number % len(COLOURS)],
                "marker": MARKERS[number % len(MARKERS)],
            }
            (lines[agent],) = ax.plot(steps, means, markersize=4, **style)
        tidy(ax, title=_heading(title), xlabel="steps", ylabel="normalised gap", yscale="log")
        low = min(ax.get_ylim()[0], 0.09)
        ax.set_ylim(low, 1.2)
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.yaxis.set(major_formatter=_TICKS, minor_formatter=NullFormatter())
    for ax in axes[len(groups) :]:
        ax.set_axis_off()
    labels = [*map(_label, lines)]
    columns = min(6, 120 // (8 + max(map(len, labels))))
    figure.legend(lines.values(), labels, loc="outside upper center", ncols=columns, frameon=False)
    return figure


def _gap_at(result: Result, step: float) -> float:
    run = result.run
    return normalised_gap(run.scenario, latest_point(run, step).score) if run else 1.0


def _heading(title: str) -> str:
    return literal(title[0].upper() + title[1:])


def _label(agent: str) -> str:
    half = _LONGEST_LABEL // 2
    return literal(agent if len(agent) <= _LONGEST_LABEL else f"{agent[:half]}…{agent[-half:]}")
