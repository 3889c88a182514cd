"""The paper's figures: lines for analysis, and markers with 95% intervals for simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from aoi_cli.display import BASELINES
from aoi_cli.figures.canvas import COLOURS, new_figure, tidy
from aoi_cli.figures.policy import draw_policy
from aoi_cli.paper.experiments import RELIABILITIES, SHORT_THRESHOLDS, Row
from aoi_gym import Scenario
from aoi_gym.envs.rendering import Slot, draw_paths

_MARKERS = "os^vD"


def paper_figures(data: Mapping[str, list[Row]]) -> dict[str, Figure]:
    """Return the figures by file name, from the result of `run_experiments`."""
    return {
        "sample_path": _sample_path(data["sample_path"]),
        "channel_memory": _channel_memory(data["channel_memory"]),
        "budget": _budget(data["budget"]),
        "controller": _controller(data["controller_memory"], data["controller_policy"]),
    }


def _select(rows: list[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if wanted.items() <= row.items()]


def _series(
    ax: Any, rows: list[Row], x: str, y: str, colour: int, label: str, dashed: bool = False
) -> None:
    line = {"color": COLOURS[colour], "linestyle": "--" if dashed else "-", "linewidth": 1.4}
    ax.plot([row[x] for row in rows], [row[y] for row in rows], label=label, **line)
    marked = [row for row in rows if f"simulated_{y}" in row]
    ax.errorbar(
        *([row[key] for row in marked] for key in (x, f"simulated_{y}", f"half_width_{y}")),
        fmt=_MARKERS[colour],
        color=COLOURS[colour],
        markerfacecolor="none",
        markersize=6,
        capsize=2,
    )


def _sample_path(rows: list[Row]) -> Figure:
    figure = new_figure(6.4, 3.8)
    slots = [Slot(**row, sent=row["delivered"]) for row in rows]
    draw_paths(figure.subplots(2, sharex=True), Scenario.from_dict(SHORT_THRESHOLDS), slots)
    return figure


def _channel_memory(rows: list[Row]) -> Figure:
    figure = new_figure(11, 3.6)
    means, violation, error = axes = figure.subplots(1, 3)
    for colour, (good, bad) in enumerate(RELIABILITIES):
        chosen, name = _select(rows, success_good=good), f"p = ({good}, {bad})"
        _series(means, chosen, "correlation", "mean_age", colour, f"age, {name}")
        _series(
            means, chosen, "correlation", "mean_dispersion", colour, f"dispersion, {name}", True
        )
        _series(violation, chosen, "correlation", "violation", colour, f"exact, {name}")
        label = f"product of marginals, {name}"
        _series(violation, chosen, "correlation", "product_of_marginals", colour, label, True)
        _series(error, chosen, "correlation", "product_error", colour, name)
    means.axhline(
        1 / rows[0]["throughput"], color=COLOURS[7], linestyle=":", label="1 / throughput"
    )
    error.yaxis.set_major_formatter("{x:.1%}")
    labels = ("mean (slots)", "violation of (5, 3)", "error of the product of marginals")
    for ax, label in zip(axes, labels, strict=True):
        tidy(ax, xlabel="channel correlation", ylabel=label)
        ax.legend(frameon=False, fontsize=8)
    return figure


def _budget(rows: list[Row]) -> Figure:
    figure = new_figure(9.5, 3.8)
    axes = figure.subplots(1, 2)
    for ax, metric in zip(axes, ("violation", "mean_age"), strict=True):
        for colour, (objective, label) in enumerate(BASELINES.items()):
            chosen = _select(rows, policy=objective)
            _series(ax, chosen, "budget", metric, colour, label, objective == "aoi_only")
        tidy(ax, xlabel="budget", ylabel=metric.replace("_", " "))
    axes[0].legend(frameon=False)
    return figure


def _controller(rows: list[Row], policy_rows: list[Row]) -> Figure:
    figure = new_figure(10.5, 3.8)
    memory, table = figure.subplots(1, 2)
    for colour, objective in enumerate(("joint", "aoi_first")):
        for budget in (0.3, 0.5):
            chosen = _select(rows, policy=objective, budget=budget)
            label = f"{BASELINES[objective]}, budget {budget}"
            _series(memory, chosen, "correlation", "violation", colour, label, budget == 0.5)
    tidy(memory, xlabel="channel correlation", ylabel="violation")
    memory.set_title("(a) Control under channel memory", fontsize=10)
    memory.legend(frameon=False)
    policy = np.reshape([row["transmit_probability"] for row in policy_rows], (-1, 2, 2))
    image = draw_policy(table, Scenario(), policy, "(b) The optimal policy (c=0 is good)")
    figure.colorbar(image, ax=table, label="transmit probability")
    return figure
