"""Read the columns that were asked for, row by row. This is the reader that names a faulty line."""

import reprlib
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile
from typing import Any

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.traces.formats import cells
from aoi_gym.traces.formats.layout import is_filler, repeats_header
from aoi_gym.traces.formats.rows import Row, Rows
from aoi_gym.traces.slots.stamps import Stamps
from aoi_gym.traces.slots.values import Values
from aoi_gym.traces.trace import DELIVERED, IDLE, MAX_SLOTS, MISSING

# So many of the first rows are kept whole for a look at the other columns, and then ever fewer.
GLIMPSED = 1000

# Past those, the gap between them is this many times smaller than the rows so far.
_THINNING = 300
_LONGEST_GLIMPSED_CELL = 80
_MOST_COLUMNS_OF_ONE_ROW = 30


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
    glimpse: list[tuple[str, ...]] = field(default_factory=list)


def glimpsed_rows() -> Iterator[int]:
    """Yield the rows to keep whole. Their gaps grow, so that no rhythm of senders hides one."""
    row = 0
    while True:
        yield row
        row += 1 if row < GLIMPSED else row // _THINNING


def shortened(row: list[str]) -> tuple[str, ...]:
    """Return a row as the glimpse keeps it. Equal cells share their memory."""
    return tuple([_shared(cell[:_LONGEST_GLIMPSED_CELL]) for cell in row])


@lru_cache(256)
def _shared(cell: str) -> str:
    return cell


def check_count(rows: int) -> None:
    """Refuse a log that is too long."""
    if rows > MAX_SLOTS:
        raise InputError(f"it has more than {MAX_SLOTS:,} rows; use part of the log")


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
    result, absent = Collected(found), values.absent if values else MISSING
    last: Row = (0, [])
    marks = glimpsed_rows()
    mark = next(marks)
    header = None if rows.has_paths else rows.names
    # A repeated header fails to parse, unless only times are read or its name is a value, as ok is.
    watched = -1 if value_at is None else value_at
    name = header[watched] if header and watched < len(header) else None
    is_watching = name is not None and (values is None or values.could_be(name))
    tidied = lru_cache(64)(cells.tidy)
    for line, row in rows.rows:
        if is_watching and tidied(row[watched]) == name and repeats_header(row, header, 2):
            continue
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
            if is_filler(row) or list(map(tidied, row)) == header or repeats_header(row, header):
                continue
            raise InputError(f"{rows.unit} {line}: {reprlib.repr(cell)} {error}") from None
        if len(found) == mark:
            result.glimpse.append(shortened(row))
            mark = next(marks)
            check_count(len(found))
        found.append(value)
        last = line, row
        if is_counter or stamps:
            lines.append(line)
    result.values, result.lines = np.frombuffer(found, np.int64 if is_counter else np.uint8), lines
    return finish(result, last, rows.names)


def finish(result: Collected, last: Row, names: list[str] | None) -> Collected:
    """Check the last row, and complete the glimpse with it."""
    (line, row), count = last, len(result.values)
    check_count(count)
    if count == 1 and len(row) > _MOST_COLUMNS_OF_ONE_ROW and names is None:
        raise InputError(f"line {line} has all {len(row):,} values; put each on a line of its own")
    if count and cells.tidy(row[0]).rstrip(":") in cells.SUMMARIES:
        raise InputError(f"line {line}: {row[0]!r} looks like a summary, not a slot; delete it")
    if count and count - 1 not in takewhile(count.__gt__, glimpsed_rows()):
        result.glimpse.append(shortened(row))
    return result
