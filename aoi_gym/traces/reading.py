"""Read a log as people save it, keeping only the column that is needed."""

import csv
import reprlib
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np

from aoi_gym.support.checks import check_choice, check_integer, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, open_text
from aoi_gym.traces import cells, counters
from aoi_gym.traces.layout import Column, Layout, find_layout, is_filler, split_rows
from aoi_gym.traces.trace import MAX_SLOTS, Trace

MAX_LINE = 100_000

_SAMPLE_LINES = 400
_MOST_COLUMNS_OF_ONE_ROW = 30


def read_trace(
    path: PathLike,
    *,
    delivered: Column | None = None,
    sequence: Column | None = None,
    signal: Column | None = None,
    above: float | None = None,
    below: float | None = None,
    where: Mapping[Column, str] | None = None,
    missing: str = "skip",
    separator: str | None = None,
    encoding: str | None = None,
    wrap: int | None = None,
    max_gap: int | None = None,
) -> Trace:
    """Read one of three kinds of log. A column is its name, or its number from 1.

    Args:
        delivered: A column of 0/1, true/false or ok/lost, with a row for each slot.
        sequence: A column of the sequence numbers that arrived. See `from_sequence`, which also
            explains `wrap` and `max_gap`.
        signal: A column of readings, with a row for each slot. A reading at or `above`, or at or
            `below`, the given level counts as a delivery.
        where: Keep only the rows with these values in these columns, in any letter case.
        missing: What a row without a value is: "skip" leaves it out, and "lost" makes it a loss.
        separator, encoding: For a file in which they cannot be told.
    """
    chosen = [column for column in (delivered, sequence, signal) if column is not None]
    if len(chosen) != 1:
        raise InputError("give exactly one of --delivered, --sequence and --signal")
    if (above is not None) + (below is not None) != (signal is not None):
        raise InputError("--signal takes one of --above and --below, and nothing else takes them")
    if sequence is None and (wrap, max_gap) != (None, None):
        raise InputError("--wrap and --max-gap go with --sequence; leave them out")
    if check_choice("--missing", missing, ("skip", "lost")) == "lost" and sequence is not None:
        raise InputError("gaps in a --sequence are losses already; leave out --missing")
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"--separator takes one character, tab or space, not {separator!r}")
    parse: Callable[[str], int] = cells.parse_delivered if sequence is None else cells.parse_counter
    if signal is not None:
        level = check_number("the signal level", below if above is None else above)
        parse = _SignalParser(level, 1 if below is None else -1)
    columns = [_column(column) for column in (*chosen, *(where or {}))]
    wanted = [cells.tidy(str(value)) for value in (where or {}).values()]

    with open_text(path, encoding) as file:
        try:
            lines = _lines(file)
            sample = list(islice(lines, _SAMPLE_LINES))
            probe = parse if signal is None else cells.parse_signal
            layout = find_layout(sample, columns, probe, separator, signal is not None)
            data = chain(sample[layout.first_line - 1 :], lines)
            values, numbers, empty = _read_column(
                data, layout, parse, wanted, wide=sequence is not None, fill=missing == "lost"
            )
            if sequence is None:
                return Trace(np.frombuffer(values, bool), empty)
            counts = np.frombuffer(values, np.int64)
            trace = counters.expand(counts, lambda row: f"line {numbers[row]}", wrap, max_gap)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return replace(trace, missing=empty)


class _SignalParser:
    """Compares readings with a level, and insists on one decimal mark throughout."""

    def __init__(self, level: float, sign: int) -> None:
        self._level, self._sign, self._marks = level, sign, set[str]()

    def __call__(self, cell: str) -> bool:
        value = cells.parse_signal(cell)
        self._marks.update(mark for mark in ".," if mark in cell)
        if len(self._marks) > 1:
            raise ValueError("has another decimal mark than earlier rows; use one throughout")
        return self._sign * value >= self._sign * self._level


def _column(column: Column) -> Column:
    if isinstance(column, str) and not column.strip().isdecimal():
        return column
    return check_integer("a column's number", int(column) if isinstance(column, str) else column)


def _lines(file: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(partial(file.readline, MAX_LINE), ""), 1):
        if len(line) == MAX_LINE:
            raise InputError(f"line {number} is past {MAX_LINE:,} characters; use a row a packet")
        yield line


def _read_column(
    lines: Iterable[str],
    layout: Layout,
    parse: Callable[[str], int],
    wanted: list[str],
    wide: bool,
    fill: bool,
) -> tuple["array[int]", "array[int]", int]:
    """Return the values, their line numbers if they are `wide`, and how many were missing.

    With `fill`, a missing value becomes a 0.
    """
    place, width, offset = layout.places[0], layout.width, layout.first_line - 1
    filters = list(zip(layout.places[1:], wanted, strict=True))
    tidy = lru_cache(4096)(cells.tidy)

    @lru_cache(4096)
    def value_of(cell: str) -> int | None:
        return None if (text := cells.tidy(cell)) in cells.MISSING else parse(text)

    values, numbers, missing = array("q" if wide else "B"), array("I"), 0
    line = offset
    rows: Any = split_rows(lines, layout.separator)
    try:
        for row in rows:
            line, previous = offset + rows.line_num, line
            if line > previous + 1 and _swallows_rows(row, layout):
                raise InputError(f"line {previous + 1} runs into the rows below; close its quotes")
            if len(row) != width or row[0].startswith("#"):
                if is_filler(row):
                    continue
                row = _fit_width(row, layout, line)
            if filters and not all(tidy(row[i]) == value for i, value in filters):
                continue
            try:
                value = value_of(row[place])
            except ValueError as error:
                if is_filler(row) or list(map(cells.tidy, row)) == layout.header:
                    continue
                cell = reprlib.repr(row[place])
                raise InputError(f"line {line}: {cell} {error}") from None
            if value is None:
                if is_filler(row):
                    continue
                missing += 1
                if not fill:
                    continue
            values.append(value or 0)
            last = line, row[0]
            if wide:
                numbers.append(line)
            if len(values) > MAX_SLOTS:
                raise InputError(f"it has more than {MAX_SLOTS:,} rows; use part of the log")
    except csv.Error as error:
        raise InputError(f"line {line + 1}: {error}; close its quotes") from None
    if not values:
        reason = "matches --where" if filters and not missing else "has a value in that column"
        raise InputError(f"no row {reason}; check the spelling, and --encoding for an old file")
    if len(values) == 1 and width > _MOST_COLUMNS_OF_ONE_ROW:
        raise InputError(f"line {last[0]} has all {width:,} values; put each on a line of its own")
    if cells.tidy(last[1]).rstrip(":") in cells.SUMMARIES:
        raise InputError(f"line {last[0]}: {last[1]!r} looks like a summary, not a slot; delete it")
    return values, numbers, missing


def _swallows_rows(row: list[str], layout: Layout) -> bool:
    """Tell an unclosed quote from a quoted note that has a line break in it."""
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(line.count(layout.separator) >= layout.width - 1 for line in later_lines)


def _fit_width(row: list[str], layout: Layout, line: int) -> list[str]:
    """Allow empty cells to be added or dropped at the end of a row, where that shifts nothing."""
    shifted = layout.separator == " " and len(row) < layout.width
    if shifted or "".join(row[layout.width :]).strip():
        raise InputError(
            f"line {line} has {len(row)} cells where {layout.width} are expected; quote cells "
            "that hold the separator, write - for a missing value, or give --separator"
        )
    return (row + [""] * layout.width)[: layout.width]
