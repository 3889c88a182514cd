"""The figures that the report shows for each link."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_agents import Run
from aoi_baselines import Frontier, Score, frontier, state_losses
from aoi_baselines.links.optimum.beliefs import bounding_scenario
from aoi_cli.figures.canvas import COLOURS, MARKERS, literal, new_figure
from aoi_cli.figures.curves import draw_curves, finish_curves
from aoi_cli.figures.frontier import draw_frontier
from aoi_cli.figures.policy import COLOUR_BAR, draw_policy, mark_states, policy_height, state_name
from aoi_gym import Scenario
from aoi_gym.link.labels import context_names
from aoi_gym.link.scenario import as_scenario
from aoi_gym.support.checks import Floats

MARKED_STATES = 3


class Loss(NamedTuple):
    """A state (z - 1, b, c), its name, and its share of a policy's Lagrangian gap."""

    state: tuple[int, int, int]
    name: str
    share: float


def worst_states(run: Run[Score]) -> list[Loss]:
    """Return the states where the run's policy loses the most."""
    if run.score.gap == math.inf or run.hide_channel:
        return []
    losses = state_losses(run.scenario, run.policy)
    names = context_names(as_scenario(run.scenario))
    worst = np.argsort(-losses, axis=None, kind="stable")[:MARKED_STATES]
    return [
        Loss(
            (int(z), int(b), int(c)),
            f"z={z + 1}, {state_name(int(b), names[c])}",
            float(losses[z, b, c] / losses.sum()),
        )
        for z, b, c in zip(*np.unravel_index(worst, losses.shape), strict=True)
        if losses[z, b, c] > 1e-9 * run.score.optimum
    ]


def learning_figure(
    scenario: Scenario, runs: Mapping[str, Sequence[Run[Score]]], agents: Sequence[str]
) -> Figure:
    """Draw the learning curves, the play's regret and overspending, and the final policies."""
    figure = new_figure(11, 6.6)
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    axes, (whole, near) = top.subplots(1, 3), bottom.subplots(1, 2)
    curve = frontier(bounding_scenario(scenario) if scenario.hide_channel else scenario)
    for ax in (whole, near):
        draw_frontier(ax, curve, scenario)
    for agent, own in runs.items():
        i = agents.index(agent)
        colour = COLOURS[i % len(COLOURS)]
        draw_curves(axes, own, colour)
        points = [[getattr(run.score.metrics, x) for run in own] for x in ("rate", "penalty")]
        for ax in (whole, near):
            marker = MARKERS[i % len(MARKERS)]
            ax.plot(*points, marker, color=colour, alpha=0.7, markersize=5, label=literal(agent))

    is_exact = all(run.score.exact for own in runs.values() for run in own)
    finish_curves(axes, f"{'Exact gap' if is_exact else 'Gap'} of the reported policy")
    whose = "a late sensor's" if scenario.hide_channel else "the exact"
    whole.set_title(f"Final policies against {whose} frontier")
    near.set_title("The same, close to the budget")
    _zoom(near, [run for own in runs.values() for run in own], curve)
    handles, labels = whole.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=8, frameon=False)
    return figure


def policies_figure(scenario: Scenario, best: Floats, runs: Mapping[str, Run[Score]]) -> Figure:
    """Draw the optimal policy and each agent's, with the states that lose the most ringed."""
    rows = math.ceil((len(runs) + 1) / 3)
    figure = new_figure(11, rows * policy_height(scenario, 2.1 if scenario.shape[2] <= 4 else 3.4))
    axes = figure.subplots(rows, 3, sharey=True, squeeze=False).ravel()
    title = "best known table" if scenario.hide_channel else "optimum"
    image = draw_policy(axes[0], scenario, best, title)
    for ax, (agent, run) in zip(axes[1:], runs.items(), strict=False):
        draw_policy(ax, scenario, run.policy, agent)
        mark_states(ax, scenario.shape[2], [loss.state for loss in worst_states(run)])
    for ax in axes[len(runs) + 1 :]:
        ax.set_axis_off()
    figure.colorbar(image, ax=axes, label=COLOUR_BAR, pad=0.01)
    return figure


def _zoom(ax: Axes, runs: Sequence[Run[Score]], curve: Frontier) -> None:
    """Frame the budget and the nearer three quarters of the runs."""
    budget = as_scenario(runs[0].scenario).budget
    distances = [abs(run.score.metrics.rate - budget) for run in runs]
    reach = max(1.5 * float(np.quantile(distances, 0.75)), 0.01 * budget)
    left, right = max(curve.budgets[0], budget - reach), min(1.0, budget + reach)
    finite = [run.score.metrics.penalty for run in runs if run.score.gap < math.inf]
    typical = float(np.quantile(finite or [0.0], 0.75))
    low, high = curve.penalty_at(right), max(curve.penalty_at(left), typical)
    ax.set_xlim(left, right)
    if low < high and ax.get_yscale() == "log":
        ax.set_ylim(low / 2, high * 2)
    elif low < high:
        ax.set_ylim(low - 0.05 * (high - low), high + 0.2 * (high - low))
