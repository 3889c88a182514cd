"""A unit for the penalty, so that one set of step sizes serves penalties of any size."""

import numpy as np

from aoi_gym.support.checks import Floats

# The learners' step sizes suit a mean penalty in this range.
_USUAL = 0.025, 1.0
# The running mean starts after the first of these many slots, and spans about the second.
_FIRST, _SPAN = 2_000, 40_000


class PenaltyScale:
    """Brings the mean size of the observed penalties into the usual range.

    Attributes:
        scale: What to multiply a penalty by. It is 1 within that range.
        mean: That mean size, lately.
    """

    def __init__(self) -> None:
        self.scale = 1.0
        self.mean = self._total = self._slots = self._events = 0.0

    def add(self, penalties: Floats) -> None:
        """Take the penalties of some more slots."""
        # The span holds at least one penalty. Between rare ones the mean would otherwise fade to
        # zero, and the scale would grow without end.
        kept = _SPAN / (_SPAN + len(penalties)) if self._events > 1 else 1.0
        self._total = kept * self._total + np.abs(penalties).sum()
        self._slots = kept * self._slots + len(penalties)
        self._events = kept * self._events + np.count_nonzero(penalties)
        self.mean = self._total / self._slots
        if self._slots >= _FIRST and self._total > 0:
            self.scale = min(max(self.mean, _USUAL[0]), _USUAL[1]) / self.mean
