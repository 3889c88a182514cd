"""The optimum as a function of the budget."""

from dataclasses import dataclass

import numpy as np

from aoi_baselines.chains.model import build_model
from aoi_baselines.optimum.breakpoints import corners
from aoi_baselines.optimum.solving import PRECISION
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import Floats, check_number
from aoi_gym.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Frontier:
    """The convex, piecewise linear curve J*(R), as its breakpoints.

    Attributes:
        budgets: Rising from 0 to the budget past which more does not help.
        violations: J* at each of them.
        multipliers: Minus the slope to the right of each. The last is 0.
    """

    budgets: Floats
    violations: Floats
    multipliers: Floats

    def violation_at(self, budget: float) -> float:
        """Return J* at any budget."""
        budget = check_number("budget", budget, "[0, 1]")
        return _interpolate(budget, self.budgets, self.violations)

    def least_budget(self, violation: float) -> float:
        """Return the least budget that keeps the violation at or under `violation`."""
        target = check_number("violation", violation, "[0, 1]")
        if target < self.violations[-1] * (1 - PRECISION):
            raise InputError(
                f"no budget keeps the violation under {target:g}: the least on this link is "
                f"{self.violations[-1]:.6g}; raise the target or the thresholds"
            )
        return _interpolate(target, self.violations[::-1], self.budgets[::-1])


def frontier(scenario: ScenarioLike = None) -> Frontier:
    """Return the whole curve J*(R). The scenario's own budget plays no part.

    >>> curve = frontier("paper")
    >>> round(curve.violation_at(0.4), 5), round(curve.least_budget(0.2), 4)
    (0.17664, 0.3639)
    """
    model = build_model(as_scenario(scenario))
    budgets, violations = np.array(corners(model, model.cost(model.violating))).T
    budgets = np.minimum(budgets, 1.0)  # Rounding can take the last one past it.
    return Frontier(budgets, violations, np.append(-np.diff(violations) / np.diff(budgets), 0.0))


def _interpolate(x: float, xs: Floats, ys: Floats) -> float:
    """Interpolate as a weighted mean, which stays accurate between ys of very different sizes."""
    right = int(np.searchsorted(xs, x))
    if right in (0, len(xs)):
        return float(ys[min(right, len(xs) - 1)])
    x0, x1, y0, y1 = xs[right - 1], xs[right], ys[right - 1], ys[right]
    return float(((x1 - x) * y0 + (x - x0) * y1) / (x1 - x0))
