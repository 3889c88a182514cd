"""Follows the episodes of some copies, to give each step its weight and its span."""

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.mdp.clock import Clock
from aoi_gym.support.checks import Flags, Floats


class Meter:
    """Each copy's steps since its episode began. `aoi_gym.mdp.clock` defines the terms."""

    def __init__(self, clock: Clock, copies: int) -> None:
        self.clock, self.times = clock, np.zeros(copies, np.int64)

    def restart(self, chosen: Flags | slice = slice(None)) -> None:
        """Note that these copies were reset."""
        self.times[chosen] = 0

    def step(self, terminated: ArrayLike, durations: ArrayLike) -> tuple[Floats, Floats]:
        """Return the weights and the spans of a step."""
        found = self.clock.weights(self.times), self.clock.spans(self.times, terminated, durations)
        self.times += 1
        return found
