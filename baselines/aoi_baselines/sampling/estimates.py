"""Metrics that were measured rather than computed, with their uncertainty."""

import math
from dataclasses import astuple, dataclass, fields

import numpy as np
from scipy.special import stdtrit

from aoi_baselines.evaluation.metrics import Metrics
from aoi_gym.support.checks import Floats

METRICS = len(fields(Metrics))


@dataclass(frozen=True)
class Estimate:
    """The mean over independent runs, with a 95% Student interval for every metric.

    Attributes:
        metrics: The means.
        half_width: Half the width of each interval. Infinite with a single run.
        runs, slots: How many runs there were, and the measured slots in each.
        method: How the runs were made. It marks the figures as estimates, not exact values.
    """

    metrics: Metrics
    half_width: Metrics
    runs: int
    slots: int
    method: str

    @property
    def low(self) -> Metrics:
        """The lower ends of the intervals."""
        return Metrics(*np.subtract(astuple(self.metrics), astuple(self.half_width)).tolist())

    @property
    def high(self) -> Metrics:
        """The upper ends of the intervals."""
        return Metrics(*np.add(astuple(self.metrics), astuple(self.half_width)).tolist())


def estimate(totals: Floats, slots: float, method: str) -> Estimate:
    """Summarise `totals`, which has a row for each run and a column for each field of `Metrics`."""
    runs, means = len(totals), totals / slots
    half_width = np.full(means.shape[1], math.inf)
    if runs > 1:
        half_width = stdtrit(runs - 1, 0.975) * means.std(axis=0, ddof=1) / math.sqrt(runs)
    centre = means.mean(axis=0)
    return Estimate(
        Metrics(*centre.tolist()), Metrics(*half_width.tolist()), runs, round(slots), method
    )
