"""An MDP at fixed prices, and its optimum as a function of a budget."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.links.optimum.frontiers import Frontier
from aoi_baselines.links.scores import LagrangianScore
from aoi_baselines.mdps.criteria import PRECISION, criterion_of
from aoi_baselines.mdps.model import MDPMetrics, as_metrics
from aoi_baselines.mdps.optimum import mdp_optimum
from aoi_baselines.mdps.scores import score_table
from aoi_baselines.mdps.solving import MDPSolution, solve_mdp
from aoi_gym.mdp.mdp import ConstrainedMDP, check_prices
from aoi_gym.support.checks import Floats, check_integer
from aoi_gym.support.progress import PROGRESS


@dataclass(frozen=True, eq=False)
class MDPFrontier(Frontier):
    """A `Frontier` from the least budget that can be kept. Below that the optimum is infinite."""

    _noun, _budget_range, _penalty_range = "this MDP", "(-inf, inf)", "(-inf, inf)"

    def _before_start(self, budget: float) -> float:
        return math.inf

    def _above_start(self) -> float:
        return float(self.budgets[0])


def priced(mdp: ConstrainedMDP, weights: Floats, budgets: Floats) -> ConstrainedMDP:
    """Return the MDP whose penalty is this weighted sum of the penalty and the costs."""
    tables = mdp.tables
    penalties = weights[0] * tables.penalties + tables.costs @ weights[1:]
    return ConstrainedMDP._of(tables._replace(penalties=penalties, budgets=budgets))


def _at_prices(mdp: ConstrainedMDP, multiplier: ArrayLike) -> tuple[ConstrainedMDP, Floats]:
    prices = check_prices(mdp, multiplier)
    return priced(mdp, np.append(1, prices), np.full(len(prices), math.inf)), prices


def solve_at_prices(mdp: ConstrainedMDP, multiplier: ArrayLike) -> tuple[MDPSolution, str | None]:
    """Return the solution without budgets, and what the user should be warned of."""
    changed, prices = _at_prices(mdp, multiplier)
    solution, warning = solve_mdp(changed)
    metrics = as_metrics(criterion_of(mdp).evaluate(solution.policy).metrics)
    return replace(solution, metrics=metrics, multipliers=tuple(prices.tolist())), warning


def score_at_prices(
    mdp: ConstrainedMDP, policy: Floats, multiplier: ArrayLike
) -> LagrangianScore[MDPMetrics]:
    """Set a checked table beside the optimum at these prices."""
    found = score_table(_at_prices(mdp, multiplier)[0], policy)
    metrics = as_metrics(criterion_of(mdp).evaluate(policy).metrics)
    gap = max(0.0, found.gap)
    return LagrangianScore(metrics, found.penalty, found.optimum, gap, found.relative_gap)


def mdp_frontier(mdp: ConstrainedMDP, cost: int) -> MDPFrontier:
    """Find the corners by chords: the best mixture at a chord's slope is one if it lies below."""
    cost = check_integer("cost", cost, 0, len(mdp.budgets) - 1)
    own = np.arange(len(mdp.budgets)) == cost
    others = np.where(own, math.inf, mdp.budgets)

    def corner(price: float) -> tuple[float, float, float]:
        """Return a best mixture's cost and penalty, and what rounding can do to their sum."""
        best = mdp_optimum(priced(mdp, np.append(1, price * own), others))
        means = sum(weight * best.columns[i].means for i, weight in best.weights.items())
        spent = float(best.criterion.metrics(np.asarray(means))[1 + cost])
        return spent, best.bound - price * spent, best.criterion.scale * best.tolerance

    cheapest = mdp_optimum(priced(mdp, np.append(0, own), others))
    least = cheapest.bound + 1e-4 * cheapest.criterion.scale * cheapest.tolerance
    first = mdp_optimum(mdp.with_budget(np.where(own, least, others)))
    points, waiting = [(cheapest.bound, first.bound)], [corner(0.0)[:2]]
    while waiting:
        (x0, y0), (x1, y1) = points[-1], waiting[-1]
        rounding = PRECISION * min(abs(y0), abs(y1)) + 1e-14 * abs(y0)
        if x1 <= x0 or y0 - y1 <= rounding:  # More budget buys nothing here.
            waiting.pop()
            continue
        price = (y0 - y1) / (x1 - x0)
        x, y, tolerance = corner(price)
        if x0 < x < x1 and y + price * (x - x0) < y0 - tolerance:
            waiting.append((x, y))
        else:
            points.append(waiting.pop())
            PROGRESS.info("tracing the frontier: %s corners so far", len(points))
    budgets, penalties = np.array(points).T
    return MDPFrontier(budgets, penalties, np.append(-np.diff(penalties) / np.diff(budgets), 0.0))
