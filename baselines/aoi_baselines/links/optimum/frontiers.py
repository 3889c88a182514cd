"""The optimum as a function of the budget."""

import math
from dataclasses import dataclass

import numpy as np

from aoi_baselines.links.optimum.breakpoints import corners, minimise
from aoi_baselines.links.optimum.caps import minimise_uncapped
from aoi_baselines.links.optimum.solving import PRECISION, seen_only
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import Floats, check_number
from aoi_gym.support.errors import InputError

# Under the penalty "age" the curve has endless corners on its way up to infinity at a budget of 0.
LEAST_BUDGET = 0.05


@dataclass(frozen=True, eq=False)
class Frontier:
    """The optimum against the budget, a convex and piecewise linear curve, as its breakpoints.

    Attributes:
        budgets: Rising, up to the budget past which more does not help.
        violations: The optimum at each of them. `penalties` is the same, under its general name.
        multipliers: Minus the slope to the right of each. The last is 0.
    """

    budgets: Floats
    violations: Floats
    multipliers: Floats

    _noun, _budget_range, _penalty_range = "this link", "[0, 1]", "[0, inf)"

    @property
    def penalties(self) -> Floats:
        """The least penalty at each of `budgets`."""
        return self.violations

    def penalty_at(self, budget: float) -> float:
        """Return the optimum at any budget that the curve covers."""
        if check_number("budget", budget, self._budget_range) >= self.budgets[0]:
            return _interpolate(budget, self.budgets, self.penalties)
        return self._before_start(budget)

    violation_at = penalty_at

    def least_budget(self, violation: float) -> float:
        """Return the least budget that keeps the penalty at or under `violation`."""
        target = check_number("violation", violation, self._penalty_range)
        if target < self.penalties[-1] - PRECISION * abs(self.penalties[-1]):
            raise InputError(
                f"no budget keeps the penalty under {target:g}: the least on {self._noun} is "
                f"{self.penalties[-1]:.6g}; raise the target"
            )
        if target > self.penalties[0] + PRECISION * abs(self.penalties[0]):
            return self._above_start()
        return _interpolate(target, self.penalties[::-1], self.budgets[::-1])

    def _before_start(self, budget: float) -> float:
        if budget > 0:
            raise self._too_short()
        return math.inf

    def _above_start(self) -> float:
        if self.budgets[0] > 0:
            raise self._too_short()
        return 0.0

    def _too_short(self) -> InputError:
        return InputError(
            f"this curve starts at a budget of {self.budgets[0]:g}, where the penalty is "
            f"{self.penalties[0]:.6g}; to extend it, give the scenario a lower budget"
        )


def frontier(scenario: ScenarioLike = None) -> Frontier:
    """`aoi_baselines.frontier` for one link."""
    scenario = seen_only(as_scenario(scenario), "the frontier")
    least = min(LEAST_BUDGET, scenario.budget) if scenario.slot_penalty.power else 0.0
    model, cost, _ = minimise_uncapped(scenario, minimise, least or 1.0)
    budgets, penalties = np.array(corners(model, cost, least)).T
    budgets = np.minimum(budgets, 1.0)  # Rounding can take the last one past it.
    return Frontier(budgets, penalties, np.append(-np.diff(penalties) / np.diff(budgets), 0.0))


def _interpolate(x: float, xs: Floats, ys: Floats) -> float:
    """Interpolate as a weighted mean, which stays accurate between ys of very different sizes."""
    right = int(np.searchsorted(xs, x))
    if right in (0, len(xs)):
        return float(ys[min(right, len(xs) - 1)])
    x0, x1, y0, y1 = xs[right - 1], xs[right], ys[right - 1], ys[right]
    return float(((x1 - x) * y0 + (x - x0) * y1) / (x1 - x0))
