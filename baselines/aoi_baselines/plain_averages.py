"""Metrics that were measured rather than computed, with their uncertainty."""

import math
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
from scipy.special import stdtrit
from typing_extensions import TypeVar

from aoi_gym.support.checks import Floats

M = TypeVar("M", default=Any)


@dataclass(frozen=True)
class Estimate(Generic[M]):
    """The mean over independent runs, with a 95% interval for every metric.

    Attributes:
        metrics: The means, as `Metrics`, or on an MDP as `MDPMetrics`.
        half_width: Half the width of each interval. Infinite with a single run.
        runs, slots: How many runs there were, and the measured slots in each.
        method: How the runs were made. It marks the figures as estimates, not exact values.
    """

    metrics: M
    half_width: M
    runs: int
    slots: int
    method: str

    @property
    def low(self) -> M:
        """The lower ends of the intervals."""
        return self._end(-1)

    @property
    def high(self) -> M:
        """The upper ends of the intervals."""
        return self._end(1)

    def _end(self, sign: int) -> M:
        ends = {}
        for name, mean in vars(self.metrics).items():
            end = np.add(mean, sign * np.array(getattr(self.half_width, name))).tolist()
            ends[name] = tuple(end) if isinstance(mean, tuple) else end
        return type(self.metrics)(**ends)


def student_half_width(means: Floats) -> Floats:
    """Return half the width of the 95% interval of each column's mean, from a row for each run."""
    if (runs := len(means)) == 1:
        return np.full(means.shape[1], math.inf)
    return np.asarray(stdtrit(runs - 1, 0.975) * means.std(axis=0, ddof=1) / math.sqrt(runs))
