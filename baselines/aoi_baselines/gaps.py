"""What the scores of all kinds of problem share.

With J and U a policy's penalty and cost, R the budget, and J* and L the optimum and its multiplier,
convexity gives J >= J* - L (U - R) for every policy. So overspending buys at most L for each unit,
and a score that charges 2 L for it can never reward it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.support.checks import Floats

# A policy is unsafe if it overspends a budget by more than this share.
UNSAFE = 0.05


class OptimumWarning(UserWarning):
    """The returned policy falls short of the bound, or could not be proven optimal."""


class PlayWarning(UserWarning):
    """A score from play rests on something that the play does not bear out."""


def relative(gap: float, optimum: float) -> float:
    """Divide a gap, which only rounding can make negative, by the optimum."""
    if gap <= 0:
        return 0.0
    return gap / optimum if optimum > 0 else math.inf


def overspend_prices(multipliers: ArrayLike) -> Floats:
    """Return what a score charges for each unit by which a cost exceeds its budget."""
    return 2 * np.asarray(multipliers, float)


def charged(penalty: float, multipliers: ArrayLike, excess: ArrayLike) -> float:
    """Return a penalty or a gap, plus the charge for each cost's excess over its budget."""
    return penalty + float(np.dot(overspend_prices(multipliers), np.asarray(excess)))
