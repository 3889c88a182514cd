"""Learning curves over the runs of several agents."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogFormatter

from aoi_agents import Checkpoint, Run
from aoi_agents.bench.summary import interquartile_band
from aoi_baselines.results import S
from aoi_cli.figures.canvas import COLOURS, literal, new_figure, tidy

_POINTS = 25


def curves_figure(
    runs: Mapping[str, Sequence[Run]], agents: Sequence[str], levels: Mapping[str, Any], truth: str
) -> Figure:
    """Draw the gaps to the `truth` and the regrets, with up to three scores as levels."""
    figure = new_figure(11, 4)
    gap, _ = axes = figure.subplots(1, 2)
    for agent, own in runs.items():
        colour = COLOURS[agents.index(agent) % len(COLOURS)]
        draw_curves(axes, own, colour)
        gap.plot([], color=colour, label=literal(agent))
    for (name, score), style in zip(levels.items(), ("--", "-.", ":"), strict=False):
        level = 100 * score.relative_gap
        if level < 1e-3:  # It has no place on a logarithmic axis.
            gap.plot([], " ", label=f"{name}: no gap")
            continue
        gap.axhline(level, color="#555555", linestyle=style, linewidth=1, label=name)
    finish_curves(axes, f"Gap to the {truth}")
    figure.legend(
        *gap.get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False
    )
    return figure


def draw_curves(axes: Sequence[Axes], runs: Sequence[Run], colour: str) -> None:
    """Draw one agent's exact gap and online regret, and on any third axes its overspending."""
    gap, regret, *others = axes
    draw_band(gap, runs, lambda point: 100 * point.score.relative_gap, colour)
    draw_band(regret, runs, lambda point: point.regret / (point.time or point.step or 1), colour)
    for ax in others:
        draw_band(ax, runs, lambda point: point.overspend, colour)


def finish_curves(axes: Sequence[Any], title: str) -> None:
    """Scale and label the axes of `draw_curves`."""
    gap, regret, *others = axes
    for ax in others:
        ax.axhline(0, color="black", linewidth=0.8)
        ax.yaxis.set_major_formatter(EngFormatter(sep=""))
        tidy(
            ax, title="Their cumulative overspending", xlabel="steps", ylabel="cost past the budget"
        )
    if any(0 < value < math.inf for line in gap.lines for value in line.get_ydata()):
        gap.set_yscale("log")
        gap.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        gap.yaxis.set_minor_formatter(LogFormatter())
    elif not np.isfinite(gap.dataLim.y0) and any(len(line.get_ydata()) for line in gap.lines):
        gap.text(0.5, 0.5, "infinite", ha="center", transform=gap.transAxes)
        gap.set_xscale("linear")  # With no point to show, a logarithmic axis has no range.
        gap.set(xticks=[], yticks=[])
    tidy(gap, title=title, xlabel="steps", ylabel="relative gap (%)")
    regret.axhline(0, color="black", linewidth=0.8)
    tidy(
        regret, title="Online regret of the slots played", xlabel="steps", ylabel="regret per slot"
    )


def draw_band(
    ax: Axes, runs: Sequence[Run[S]], value: Callable[[Checkpoint[S]], float], colour: str
) -> None:
    """Draw the interquartile mean over runs, and its interval. A run counts by its latest point."""
    steps = sorted({point.step for run in runs for point in run.curve} - {0})
    if not steps:
        return
    steps = [
        steps[i] for i in np.unique(np.geomspace(1, len(steps), _POINTS).round().astype(int) - 1)
    ]
    table = [[value(latest_point(run, step)) for run in runs] for step in steps]
    mean, low, high = interquartile_band(np.array(table, float))
    ax.plot(steps, mean, color=colour)
    ax.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.set_xscale("log")


def latest_point(run: Run[S], step: float) -> Checkpoint[S]:
    """Return the run's last checkpoint up to this step."""
    return run.curve[max(bisect_right(run.curve, step, key=lambda point: point.step) - 1, 0)]
