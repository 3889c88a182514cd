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

    @property
    def penalties(self) -> Floats:
        """The least penalty at each of `budgets`."""
        return self.violations

    def penalty_at(self, budget: float) -> float:
        """Return the optimum at any budget that the curve covers."""
        if check_number("budget", budget, "[0, 1]") >= self.budgets[0]:
            return _interpolate(budget, self.budgets, self.penalties)
        if budget > 0:
            raise self._too_short()
        return math.inf

    violation_at = penalty_at

    def least_budget(self, violation: float) -> float:
        """Return the least budget that keeps the penalty at or under `violation`."""
        target = check_number("violation", violation, "[0, inf)")
        if target < self.penalties[-1] * (1 - PRECISION):
            raise InputError(
                f"no budget keeps the penalty under {target:g}: the least on this link is "
                f"{self.penalties[-1]:.6g}; raise the target"
            )
        if target > self.penalties[0] * (1 + PRECISION) and self.budgets[0] > 0:
            raise self._too_short()
        return _interpolate(target, self.penalties[::-1], self.budgets[::-1])

    def _too_short(self) -> InputError:
        return InputError(
            f"this curve starts at a budget of {self.budgets[0]:g}, where the penalty is "
            f"{self.penalties[0]:.6g}; to extend it, give the scenario a lower budget"
        )


def frontier(scenario: ScenarioLike = None) -> Frontier:
    """Return the optimum as a function of the budget, from a budget of 0.

    Under the penalty "age" it starts at 0.05, or at the scenario's budget if that is lower.

    >>> curve = frontier("paper")
    >>> round(curve.penalty_at(0.4), 5), round(curve.least_budget(0.2), 4)
    (0.17664, 0.3639)
    """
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
