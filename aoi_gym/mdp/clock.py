"""How much of a problem's time each step stands for, so that all criteria are ratios of sums.

A step has a *weight*, which is its discount, and a *span*. A metric is the weighted sum of its
signal over the weighted sum of the spans, times `length`. A step spans its duration, or else 1, but
one that ends an episode also spans the steps that it cuts off. So the spans of a whole episode add
up to `length`, and an episode that was cut short counts for what was played of it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.support.checks import Floats


class Clock(NamedTuple):
    """A problem's discount and horizon. With neither it is that of a long-run mean."""

    discount: float | None = None
    horizon: int | None = None

    @property
    def has_episodes(self) -> bool:
        """Whether the metrics are sums from the start."""
        return self.discount is not None or self.horizon is not None

    @property
    def length(self) -> float:
        """The discounted steps of an episode that never terminates early, or else 1."""
        return float(self.remaining(0)) if self.has_episodes else 1.0

    def remaining(self, times: ArrayLike) -> Floats:
        """Return the discounted steps that are left of such an episode at these times."""
        left = (math.inf if self.horizon is None else self.horizon) - np.asarray(times, float)
        if self.discount in (None, 1):
            return np.asarray(left)
        return np.asarray(np.expm1(left * math.log(self.discount)) / (self.discount - 1))

    def steps_until(self, weight: float) -> int | None:
        """Return when the discount has fallen to this weight, if no horizon ends an episode."""
        if self.discount is None or self.horizon is not None:
            return None
        return math.ceil(math.log(weight) / math.log(self.discount))

    def weights(self, times: ArrayLike) -> Floats:
        """Return the weight of a step at each of these times since its episode began."""
        return np.asarray((self.discount or 1.0) ** np.asarray(times, float))

    def spans(self, times: ArrayLike, terminated: ArrayLike, durations: ArrayLike = 1.0) -> Floats:
        """Return the span of each step."""
        last = self.remaining(times) if self.has_episodes else np.ones(np.shape(times))
        return np.where(terminated, last, durations)
