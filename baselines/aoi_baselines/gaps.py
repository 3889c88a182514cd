"""What the scores of all kinds of problem share."""

import math


class OptimumWarning(UserWarning):
    """The returned policy falls short of the bound, or could not be proven optimal."""


class PlayWarning(UserWarning):
    """A score from play rests on something that the play does not bear out."""


def relative(gap: float, optimum: float) -> float:
    """Divide a gap, which only rounding can make negative, by the optimum."""
    if gap <= 0:
        return 0.0
    return gap / optimum if optimum > 0 else math.inf
