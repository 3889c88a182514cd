"""The curve J*(R)."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from aoi_baselines import Frontier
from aoi_cli.figures.canvas import COLOURS, new_figure, tidy
from aoi_gym import Scenario
from aoi_gym.link.labels import penalty_name


def draw_frontier(ax: Any, curve: Frontier, scenario: Scenario) -> None:
    """Draw the curve with its breakpoints, and the budget."""
    # The pieces are straight, so on a logarithmic axis they need points between their ends.
    budgets = np.union1d(curve.budgets, np.linspace(curve.budgets[0], 1, 501))
    ax.plot(budgets, [curve.penalty_at(one) for one in budgets], color="black", label="optimum")
    ax.plot(curve.budgets, curve.penalties, ".", color="black", markersize=4)
    ax.axvline(scenario.budget, color=COLOURS[7], linestyle="--", linewidth=1, label="budget")
    if 0 < curve.penalties[-1] < 1e-3 * curve.penalties[0] or scenario.age_power > 1:
        ax.set_yscale("log")
    tidy(ax, xlabel="transmission rate", ylabel=penalty_name(scenario), xlim=(-0.02, 1.02))


def _draw_mdp_frontier(ax: Any, curve: Frontier, budget: float) -> None:
    last = max(curve.budgets[-1], budget if budget < np.inf else -np.inf)
    budgets = np.append(curve.budgets, last + 0.05 * (last - curve.budgets[0] or 1))
    ax.plot(
        budgets, np.append(curve.penalties, curve.penalties[-1]), color="black", label="optimum"
    )
    ax.plot(curve.budgets, curve.penalties, ".", color="black", markersize=4)
    if budget < np.inf:
        ax.axvline(budget, color=COLOURS[7], linestyle="--", linewidth=1, label="budget")
    tidy(ax, xlabel="budget", ylabel="penalty")


def frontier_figure(curve: Frontier, problem: Scenario | float, target: float | None) -> Figure:
    """Draw the curve of a link, or of an MDP with this budget, and the answer to a `target`."""
    figure = new_figure(6.4, 4)
    ax = figure.subplots()
    if isinstance(problem, Scenario):
        draw_frontier(ax, curve, problem)
    else:
        _draw_mdp_frontier(ax, curve, problem)
    if target is not None:
        least = curve.least_budget(target)
        ax.plot(least, target, "o", color=COLOURS[1], label=f"{target:g} needs {least:.4g}")
    ax.set_title(f"The least {ax.get_ylabel()} at each budget", fontsize=10)
    ax.legend(frameon=False)
    return figure
