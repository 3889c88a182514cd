"""From a cell to an outcome or a sequence number."""

from collections.abc import Collection

import numpy as np

from aoi_gym.support.checks import Floats
from aoi_gym.traces.formats import cells
from aoi_gym.traces.trace import DELIVERED, LOST, MISSING

# Where a sequence log's row has no number, the one that stands for a loss, or perhaps a 0.
NO_NUMBER, LOST_NUMBER, OMITTED_NUMBER = -1, -2, -3

_READINGS_AT_EACH_END = 1_000


class Values:
    """Turns a cell into an outcome, or for a counter into its number.

    Args:
        kind: "delivered", "sequence" or "signal".
        level, sign: A reading is a delivery if `sign * reading >= sign * level`. With "delivered",
            a sign of -1 says that the column marks the losses.
        lost, arrived: The cells that stand for a lost packet, and for a delivered one.

    Attributes:
        absent: The result for a cell without a value.
        dtype: The type of an array of results.
    """

    def __init__(
        self,
        kind: str,
        level: float,
        sign: int,
        lost: Collection[str],
        arrived: Collection[str] = (),
    ) -> None:
        self.kind, self.level, self.sign = kind, level, sign
        self.lost_texts, self._arrived = set(lost), set(arrived)
        self.lost_numbers = {float(one.replace(",", ".")) for one in lost if cells.is_number(one)}
        self.absent = NO_NUMBER if kind == "sequence" else MISSING
        self.dtype: type = np.int64 if kind == "sequence" else np.uint8
        self.marks: set[str] = set()
        # Readings between these two are no longer kept.
        self._low, self._high = np.inf, -np.inf
        self._readings: set[float] = set()

    def __call__(self, cell: str) -> int:
        """Parse a cell, or raise a `ValueError` that says what is wrong with it."""
        text, is_counter = cells.tidy(cell), self.kind == "sequence"
        if self.is_lost(text):
            return LOST_NUMBER if is_counter else LOST
        if text in self._arrived:
            return DELIVERED
        if text in cells.MISSING:
            return self.absent
        if is_counter:
            return OMITTED_NUMBER if text == cells.OMITTED else cells.parse_counter(text)
        if self.kind == "delivered":
            return int(cells.parse_delivered(text) != (self.sign < 0 and cells.is_truth(text)))
        if (reading := cells.parse_signal(text)) in self.lost_numbers:
            return LOST
        self.marks.update(mark for mark in ".," if mark in text)
        if len(self.marks) > 1:
            raise ValueError("has another decimal mark than earlier rows; use one throughout")
        if not self._low <= reading <= self._high:
            self._readings.add(reading)
            if len(self._readings) > 4 * _READINGS_AT_EACH_END:
                self.readings()
        return DELIVERED if self.sign * reading >= self.sign * self.level else LOST

    def is_lost(self, text: str) -> bool:
        """Return whether a `tidy` cell is one of those that stand for a loss."""
        if self.lost_numbers and cells.is_number(text):
            return float(text.replace(",", ".")) in self.lost_numbers
        return text in self.lost_texts

    def probe(self, text: str) -> None:
        """Raise a `ValueError` unless a `tidy` cell could be data. Nothing is noted."""
        if not (self.is_lost(text) or text in self._arrived):
            getattr(cells, f"parse_{self.kind.replace('sequence', 'counter')}")(text)

    def could_be(self, text: str) -> bool:
        """Return whether a `tidy` cell would be read without an error."""
        try:
            self.probe(text)
        except ValueError:
            return text in cells.MISSING
        return True

    def note_all(self, readings: Floats) -> None:
        """Remember readings that were parsed elsewhere."""
        new = np.unique(readings[(readings < self._low) | (readings > self._high)])
        self._readings.update(new[:_READINGS_AT_EACH_END].tolist())
        self._readings.update(new[-_READINGS_AT_EACH_END:].tolist())
        self.readings()

    def readings(self) -> list[float]:
        """Return the lowest and the highest distinct readings so far, in order, and drop others."""
        kept = sorted(self._readings)
        if len(kept) >= 2 * _READINGS_AT_EACH_END:
            del kept[_READINGS_AT_EACH_END:-_READINGS_AT_EACH_END]
            self._low, self._high = kept[_READINGS_AT_EACH_END - 1], kept[_READINGS_AT_EACH_END]
            self._readings = set(kept)
        return kept
