"""A unit for the penalty, so that one set of step sizes serves penalties of any size."""

# The learners' step sizes suit a mean penalty in this range.
_USUAL = 0.025, 1.0
# The running mean starts after the first of these many slots, and spans about the second.
_FIRST, _SPAN = 2_000, 40_000


class PenaltyUnit:
    """Brings the running mean of the observed penalties into the usual range.

    Attributes:
        scale: What to multiply a penalty by. It is 1 within that range.
        mean: The running mean itself.
    """

    def __init__(self) -> None:
        self.scale = 1.0
        self.mean = self._total = self._slots = 0.0

    def add(self, total: float, slots: int) -> None:
        """Take the total penalty of some more slots."""
        kept = _SPAN / (_SPAN + slots)
        self._total, self._slots = kept * self._total + total, kept * self._slots + slots
        self.mean = self._total / self._slots
        if self._slots >= _FIRST and self._total > 0:
            self.scale = min(max(self.mean, _USUAL[0]), _USUAL[1]) / self.mean
