"""Intervals for the long-run means of a chain, from batches of its slots."""

import math

import numpy as np
from scipy.special import stdtrit

from aoi_gym.support.checks import Floats

# A warning is given once the states that were not met can move the penalty by this share of it.
UNMET_SHARE = 0.25
# The 95% limit on a count that came out as zero.
UNSEEN_EVENTS = 3
# Episodes of a thousand slots move the plain average by a percent or two, which is no news.
PLAIN_TOLERANCE = 0.05
# An honest play passes `luck` less than once in e ** _LEVEL / 2 times.
_LEVEL = 12
# A play is scored in at most this many batches.
BATCHES = 32


def student_factor(shares: Floats) -> float:
    """Return the standard errors in half a 95% interval, for batches with these shares of slots."""
    return float(stdtrit(max(1.0, 1 / float(shares @ shares) - 1), 0.975))


def batch_mean(totals: Floats, slots: Floats) -> tuple[float, float]:
    """Return the mean for a slot over batches of any sizes, and half its 95% Student interval."""
    mean, shares = float(totals.sum() / slots.sum()), slots / slots.sum()
    if len(slots) < 2:
        return mean, math.inf
    spread = math.sqrt(((totals - mean * slots) ** 2 / (1 - shares)).sum()) / slots.sum()
    return mean, student_factor(shares) * float(spread)


def jackknife(shifts: Floats, slots: Floats) -> Floats:
    """Return half the 95% interval of each figure, from how leaving out each batch shifts it."""
    shares = slots / slots.sum()
    spread = np.sqrt((1 - shares) @ shifts**2)
    return np.asarray(student_factor(shares) * spread)


def luck(variance: float, jump: float) -> float:
    """Return Freedman's bound on a martingale with this total variance and this largest step."""
    drift = jump * _LEVEL / 3
    return drift + math.sqrt(drift**2 + 2 * _LEVEL * max(variance, 0.0))
