"""Read the columns that were asked for, row by row. This is the reader that names a faulty line."""

import reprlib
from array import array
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.traces.formats import cells
from aoi_gym.traces.formats.layout import is_filler
from aoi_gym.traces.formats.rows import Rows
from aoi_gym.traces.slots.stamps import Stamps
from aoi_gym.traces.trace import DELIVERED, IDLE, LOST, MAX_SLOTS, MISSING

# Where a sequence log's row has no number, or the one that stands for a loss.
NO_NUMBER, LOST_NUMBER = -1, -2
# The first rows, and then one in this many, are kept whole for a look at the other columns.
GLIMPSED = 1000

_MOST_COLUMNS_OF_ONE_ROW = 30
_MOST_READINGS_KEPT = 10_000


class Values:
    """Turns a cell into an outcome, or for a counter into its number.

    Args:
        kind: "delivered", "sequence" or "signal".
        level, sign: A reading is a delivery if `sign * reading >= sign * level`.
        lost: The cells that stand for a lost packet.

    Attributes:
        readings: The distinct readings so far. Past a limit, only new extremes are added.
    """

    def __init__(self, kind: str, level: float, sign: int, lost: Collection[str]) -> None:
        self.kind, self.level, self.sign = kind, level, sign
        self.lost_texts = set(lost)
        self.lost_numbers = {cells.parse_signal(one) for one in lost if cells.is_number(one)}
        self.readings: set[float] = set()
        self.marks: set[str] = set()
        self._low, self._high = np.inf, -np.inf

    def __call__(self, cell: str) -> int:
        """Parse a cell, or raise a `ValueError` that says what is wrong with it."""
        text, is_counter = cells.tidy(cell), self.kind == "sequence"
        if self.is_lost(text):
            return LOST_NUMBER if is_counter else LOST
        if text in cells.MISSING:
            return NO_NUMBER if is_counter else MISSING
        if self.kind != "signal":
            return cells.parse_counter(text) if is_counter else int(cells.parse_delivered(text))
        if (reading := cells.parse_signal(text)) in self.lost_numbers:
            return LOST
        self.marks.update(mark for mark in ".," if mark in text)
        if len(self.marks) > 1:
            raise ValueError("has another decimal mark than earlier rows; use one throughout")
        self.note(reading)
        return DELIVERED if self.sign * reading >= self.sign * self.level else LOST

    def is_lost(self, text: str) -> bool:
        """Return whether a `tidy` cell is one of those that stand for a loss."""
        if self.lost_numbers and cells.is_number(text):
            return float(text.replace(",", ".")) in self.lost_numbers
        return text in self.lost_texts

    def probe(self, text: str) -> None:
        """Raise a `ValueError` unless a `tidy` cell could be data. Nothing is noted."""
        if not self.is_lost(text):
            getattr(cells, f"parse_{self.kind.replace('sequence', 'counter')}")(text)

    def note(self, reading: float) -> None:
        """Remember a reading."""
        if len(self.readings) < _MOST_READINGS_KEPT or not self._low <= reading <= self._high:
            self.readings.add(reading)
            self._low, self._high = min(self._low, reading), max(self._high, reading)


@dataclass
class Collected:
    """A log's columns.

    Attributes:
        values: For each row, its outcome or its sequence number.
        lines: The number of each row, if it is a counter's or has a time.
        untimed: The rows that were left out for having no time.
        glimpse: Some whole rows: the first ones, a few of the later ones, and the last.
    """

    values: Any
    lines: Any = None
    untimed: int = 0
    glimpse: list[list[str]] = field(default_factory=list)


def collect(rows: Rows, values: Values | None, stamps: Stamps | None, has_sent: bool) -> Collected:
    """Read the rows. Their places are those of the value, the time and the sent flag, if asked."""
    places = iter(rows.places)
    value_at, time_at, sent_at = (
        next(places) if one else None for one in (values, stamps, has_sent)
    )
    is_counter = values is not None and values.kind == "sequence"
    value_of: Callable[[str], int] = lru_cache(1024)(values) if values else lambda _: DELIVERED
    sent_of = lru_cache(64)(lambda cell: cells.parse_delivered(cells.tidy(cell)))
    found, lines = array("q" if is_counter else "B"), array("I")
    result, absent = Collected(found), NO_NUMBER if is_counter else MISSING
    last: list[str] = []
    for line, row in rows.rows:
        try:
            value = value_of(cell := row[value_at or 0])
            if value == absent and is_filler(row):
                continue
            if sent_at is not None and not sent_of(cell := row[sent_at]):
                if value == DELIVERED and values and values.kind == "delivered":
                    raise ValueError("says that nothing was sent, yet the row has a delivery")
                value = IDLE
            if stamps is not None:
                if (text := cells.tidy(cell := row[time_at or 0])) in cells.MISSING:
                    result.untimed += not is_filler(row)
                    continue
                stamps.add(text)
        except ValueError as error:
            if is_filler(row) or list(map(cells.tidy, row)) == rows.names:
                continue
            raise InputError(f"{rows.unit} {line}: {reprlib.repr(cell)} {error}") from None
        if len(found) < GLIMPSED or len(found) % GLIMPSED == 0:
            result.glimpse.append([cell[:40] for cell in row])
            if len(found) >= MAX_SLOTS:
                raise InputError(f"it has more than {MAX_SLOTS:,} rows; use part of the log")
        found.append(value)
        last, last_line = row, line
        if is_counter or stamps:
            lines.append(line)
    if len(found) == 1 and len(last) > _MOST_COLUMNS_OF_ONE_ROW and rows.names is None:
        raise InputError(
            f"line {last_line} has all {len(last):,} values; put each on a line of its own"
        )
    if found and cells.tidy(last[0]).rstrip(":") in cells.SUMMARIES:
        raise InputError(
            f"line {last_line}: {last[0]!r} looks like a summary, not a slot; delete it"
        )
    if len(found) > GLIMPSED:
        result.glimpse.append(last)
    result.values, result.lines = np.frombuffer(found, np.int64 if is_counter else np.uint8), lines
    return result
