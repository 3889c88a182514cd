"""Read a long, clean table with Arrow's parser, a block of lines at a time.

The result is that of `collecting`, warnings included. Any line on which the two parsers could
differ ends the attempt, and `collecting` then reads the file. Where a column has few distinct
cells, they go through the same parser as there, and so do the rows that are kept whole.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from aoi_gym.support.checks import Integers
from aoi_gym.support.files import decode
from aoi_gym.traces.formats.cells import is_value, tidy
from aoi_gym.traces.formats.layout import SINGLE_COLUMN, Layout, split_rows
from aoi_gym.traces.formats.rows import Row, filters_of
from aoi_gym.traces.formats.sources import MAX_BLANK_LINES, MAX_LINE
from aoi_gym.traces.slots.collecting import Collected, check_count, finish, glimpsed_rows, shortened
from aoi_gym.traces.slots.values import Values

_BLOCK = 1 << 22
_MOST_DISTINCT = 2_000
_COMMENT = re.compile(rb'\n[ \t"]*#')


class _UnusualError(Exception):
    pass


def read_bulk(
    file: io.BufferedReader, layout: Layout, values: Values, wanted: Sequence[str]
) -> Collected | None:
    """Return the first place's values in the rows that pass the filters, or None if unusual."""
    for _ in range(layout.first_line - 1):
        line = file.readline(_BLOCK)
        if not line.endswith(b"\n") or b"\r" in line[:-2]:
            return None
    glimpse: list[tuple[str, ...]] = []
    parse = lru_cache(2 * _MOST_DISTINCT)(values)
    parts, count, lines, blank = [], 0, layout.first_line - 1, 0
    last: Row = (0, [])
    marks = glimpsed_rows()
    mark = next(marks)
    try:
        for block in _blocks(file):
            split = _Lines(block)
            blank += split.count - split.filled
            if blank > MAX_BLANK_LINES:
                return None
            found, kept = _read_block(split, layout, values, parse, wanted)
            chosen = []
            while mark < count + len(found):
                chosen.append(mark - count)
                mark = next(marks)
            if len(found):
                places = kept(np.array([*chosen, len(found) - 1]))
                *rows, row = split.rows(places, layout.separator)
                glimpse += map(shortened, rows)
                last = lines + int(split.indices(places)[-1]) + 1, row
            parts.append(found)
            count, lines = count + len(found), lines + split.count
            check_count(count)
    except _UnusualError:
        return None
    pa.default_memory_pool().release_unused()
    if not count:
        return None
    return finish(Collected(np.concatenate(parts), glimpse=glimpse), last, layout.header)


def _blocks(file: io.BufferedReader) -> Iterator[bytes]:
    if file.tell() == 0 and file.peek(3).startswith(codecs.BOM_UTF8):
        file.read(3)
    while block := file.read(_BLOCK):
        block += file.readline(MAX_LINE)
        if not block.endswith(b"\n"):
            if file.peek(1):
                raise _UnusualError
            block += b"\n"
        yield block


class _Lines:
    """Where the lines of a block are.

    Attributes:
        count: The number of lines.
        filled: The number of those that are not empty, which are Arrow's rows.
    """

    def __init__(self, block: bytes) -> None:
        self.block, self.data = block, np.frombuffer(block, np.uint8)
        self._breaks = breaks = np.flatnonzero(self.data == ord("\n"))
        lengths = np.empty(len(breaks), np.int32)  # Each counts its line feed.
        lengths[0] = breaks[0] + 1
        np.subtract(breaks[1:], breaks[:-1], out=lengths[1:], casting="unsafe")
        if lengths.max() >= MAX_LINE or (b"#" in block and _COMMENT.search(b"\n" + block)):
            raise _UnusualError
        if b"\r" in block:
            has_return = self.data[breaks - 1] == ord("\r")
            if np.count_nonzero(has_return) != np.count_nonzero(self.data == ord("\r")):
                raise _UnusualError
            lengths -= has_return
        self._filled = None if lengths.min() > 1 else np.flatnonzero(lengths > 1)
        self.count = len(breaks)
        self.filled = self.count if self._filled is None else len(self._filled)

    def indices(self, rows: Integers) -> Integers:
        """Return the line of each row, from 0."""
        return rows if self._filled is None else self._filled[rows]

    def bounds(self, rows: Integers) -> tuple[Integers, Integers]:
        """Return where each row starts, and where its line end does."""
        lines = self.indices(rows)
        ends = self._breaks[lines]
        starts = np.where(lines > 0, self._breaks[lines - 1] + 1, 0)
        return starts, ends - (self.data[ends - 1] == ord("\r"))

    def rows(self, chosen: Integers, separator: str) -> list[list[str]]:
        """Return the cells of these rows, as the line-by-line reader splits them."""
        bounds = zip(*(one.tolist() for one in self.bounds(chosen)), strict=True)
        lines = (decode(self.block[start:end]) + "\n" for start, end in bounds)
        rows = list(split_rows(lines, separator))
        if len(rows) != len(chosen) or "\n" in "".join(rows[-1]):  # A quote is open.
            raise _UnusualError
        return rows

    def are_visible(self, places: Integers, but: str) -> bool:
        """Return whether the bytes at these places are visible ASCII, and none is one of `but`."""
        is_allowed = np.zeros(256, bool)
        is_allowed[ord("!") : ord("~") + 1] = True
        is_allowed[list(but.encode())] = False
        return bool(is_allowed[self.data[places]].all())


def _read_block(
    lines: _Lines,
    layout: Layout,
    values: Values,
    parse: Callable[[str], int],
    wanted: Sequence[str],
) -> tuple[Any, Callable[[Any], Any]]:
    """Return the values of the rows that pass the filters, and a map from those to all rows."""
    kept: Callable[[Any], Any] = np.asarray
    if not lines.filled:
        return np.empty(0, values.dtype), kept
    try:
        telling = _telling_column(layout, values)
        table = _table(lines, layout, [*layout.places, *telling])
        if wanted:
            keep = np.ones(len(table), bool)
            for place, value in filters_of(layout.places, wanted):
                cells = table[str(place)].combine_chunks()
                keep &= _by_distinct(cells, lambda cell, value=value: tidy(cell) == value, bool)  # type: ignore[misc]
            table, kept = table.filter(pa.array(keep)), np.flatnonzero(keep).take
        found = _parse(table[str(layout.places[0])].combine_chunks(), values, parse)
        for place, name in telling.items():
            if compute.any(
                compute.match_substring(table[str(place)], name, ignore_case=True)
            ).as_py():
                raise _UnusualError
    except (ValueError, OverflowError):  # Arrow's own errors are among these.
        raise _UnusualError from None
    # A row of empty cells is no slot, and telling it from a missing value takes the whole row.
    starts, _ = lines.bounds(kept(np.flatnonzero(found == values.absent)))
    if not lines.are_visible(starts, f'"{layout.separator}'):
        raise _UnusualError
    return found, kept


def _telling_column(layout: Layout, values: Values) -> dict[int, str]:
    """Return a column that shows a repeated header, if the name of the values could be a value."""
    names = layout.header or []
    if len(names) != layout.width or not values.could_be(names[layout.places[0]]):
        return {}
    return dict([(place, name) for place, name in enumerate(names) if not is_value(name)][-1:])


def _table(lines: _Lines, layout: Layout, places: list[int]) -> Any:
    block, separator, names = lines.block, layout.separator, [str(i) for i in range(layout.width)]
    # Spaces may be padding, which would shift the columns, so then all of them are looked at.
    needed = names if separator == " " else list({str(place): None for place in places})
    table = csv.read_csv(
        pa.py_buffer(block),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(delimiter="\x1f" if separator == SINGLE_COLUMN else separator),
        csv.ConvertOptions(include_columns=needed, column_types=dict.fromkeys(needed, pa.binary())),
    )
    if len(table) != lines.filled:
        raise _UnusualError
    if b'"' in block:
        lines.rows(np.array([lines.filled - 1]), separator)
        if b' "' in block:
            raise _UnusualError
    if separator == " ":
        starts, ends = lines.bounds(np.arange(lines.filled))
        is_padded = not all(compute.min(compute.binary_length(one)).as_py() for one in table)
        if is_padded or b"\t" in block or not lines.are_visible(np.append(starts, ends - 1), ""):
            raise _UnusualError
    return table


def _parse(column: Any, values: Values, parse: Callable[[str], int]) -> Any:
    if len(column[: 2 * _MOST_DISTINCT].unique()) <= _MOST_DISTINCT:
        return _by_distinct(column, parse, values.dtype)
    text = column.view(pa.string())  # A cell that is not UTF-8 is no number either.
    if values.kind == "sequence":
        numbers = text.cast(pa.int64()).to_numpy()
        if numbers.min() < 0 or numbers.max() >= 10**18 or values.lost_texts:
            raise _UnusualError
        return numbers
    readings = text.cast(pa.float64()).to_numpy()
    if values.kind != "signal" or "," in values.marks or not np.isfinite(readings).all():
        raise _UnusualError
    real = ~np.isin(readings, list(values.lost_numbers))
    values.note_all(readings[real])
    values.marks.add(".")
    return (real & (values.sign * readings >= values.sign * values.level)).view(np.uint8)


def _by_distinct(column: Any, parse: Callable[[str], Any], kind: Any) -> Any:
    encoded = column.dictionary_encode()
    parsed = np.array([parse(decode(cell)) for cell in encoded.dictionary.to_pylist()], kind)
    return parsed[encoded.indices.to_numpy()]
