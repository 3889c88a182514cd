"""The checks that every estimate of a fleet's long run passes, whoever played it."""

import math
from typing import NamedTuple

import numpy as np

from aoi_baselines.fleets.control_variate import least_half_width
from aoi_baselines.fleets.relaxation import cap_advice, relax
from aoi_baselines.markov.intervals import batch_mean, student_factor
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Flags, Floats, Integers

# A change of less than this share of the penalty is not worth a warning.
SLIGHT = 0.01


class Estimated(NamedTuple):
    """A mean, half the width of its 95% interval, and what the user should be warned of."""

    mean: float
    half_width: float
    warning: str | None = None


class Halves(NamedTuple):
    """The totals and the slots of each run or batch, early and late: both of shape (2, runs)."""

    totals: Floats
    slots: Floats

    def change(self) -> tuple[float, float]:
        """Return the late mean less the early one, and half the width of its 95% interval."""
        sizes, shares = self.slots.sum(axis=1, keepdims=True), self.slots.sum(axis=0)
        if not sizes.all() or np.count_nonzero(shares) < 2:
            return 0.0, math.inf
        means, shares = self.totals.sum(axis=1, keepdims=True) / sizes, shares / shares.sum()
        early, late = (self.totals - means * self.slots) / sizes
        spread = math.sqrt(((late - early) ** 2 / (1 - shares)).sum())
        return (means[1] - means[0]).item(), student_factor(shares) * spread

    def has_moved(self, half_width: float = 0.0, offset: float = 0.0) -> bool:
        """Return whether the halves differ by far more than luck, and by enough to matter."""
        (change, noise), mean = self.change(), self.totals.sum() / self.slots.sum()
        return bool(abs(change) > max(2.5 * noise, SLIGHT * abs(mean - offset), 2 * half_width))


def mean_of(fleet: Fleet, halves: Halves, oldest: Integers) -> tuple[float, float]:
    """Return the mean penalty, and half the width of its 95% interval."""
    totals, slots = halves.totals.sum(axis=0), halves.slots.sum(axis=0)
    mean, half_width = batch_mean(totals[slots > 0], slots[slots > 0])
    return mean, max(half_width, least_half_width(fleet, oldest, slots.sum()))


def is_starved(fleet: Fleet, oldest: Integers, run: int) -> Flags:
    """Return which sensors waited for half a run, while their penalty could still rise."""
    rising = np.array([arm.can_starve(run // 4) for arm in relax(fleet).arms])
    return np.asarray(rising[fleet.kinds.of_sensor] & (oldest > run / 2))


def settled(fleet: Fleet, halves: Halves, oldest: Integers, run: int, fix: str) -> Estimated:
    """Return the estimate from runs of `run` slots, with no upper end if they have not settled.

    Args:
        oldest: How old each sensor got.
        fix: How the user gets longer runs.
    """
    mean, half_width = mean_of(fleet, halves, oldest)
    if (starved := is_starved(fleet, oldest, run)).any():
        return Estimated(
            mean,
            math.inf,
            f"sensor {starved.argmax()} went over half a run without a delivery, so its penalty "
            f"may still have been rising; {cap_advice(fleet) or f'serve it, or {fix}'}",
        )
    change, noise = halves.change()
    if halves.has_moved(half_width, relax(fleet).offset):
        return Estimated(
            mean,
            math.inf,
            f"the runs had not settled: the penalty moved by {change:+.3g} from their first half "
            f"to their second, so the long run may lie further on; {fix}",
        )
    return Estimated(mean, half_width + max(0.0, abs(change) - noise))
