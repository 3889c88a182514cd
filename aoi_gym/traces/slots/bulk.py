"""Read a long, clean table with Arrow's parser, a block of lines at a time.

Anything unusual ends the attempt, and `collecting` then reads the file and names the line. Where a
column has few distinct cells, they go through the same parser as there.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from aoi_gym.support.files import decode
from aoi_gym.traces.formats.cells import tidy
from aoi_gym.traces.formats.layout import SINGLE_COLUMN, Layout
from aoi_gym.traces.slots.collecting import NO_NUMBER, Values
from aoi_gym.traces.trace import MAX_SLOTS, MISSING

_BLOCK = 1 << 22
_MOST_DISTINCT = 2_000


class _UnusualError(Exception):
    pass


def read_bulk(
    file: io.BufferedReader, layout: Layout, values: Values, wanted: Sequence[str]
) -> tuple[Any, list[str]] | None:
    """Return the first place's values in the rows that pass the filters, and the last lines."""
    parts, tail = [], b""
    try:
        for _ in range(layout.first_line - 1):
            if b"\r" in file.readline().rstrip(b"\r\n"):
                return None
        for block in _blocks(file):
            parts.append(_read_block(block, layout, values, wanted))
            tail = block
            if sum(map(len, parts)) > MAX_SLOTS:
                return None
    except (_UnusualError, ValueError, OverflowError):  # Arrow's own errors are among these.
        return None
    pa.default_memory_pool().release_unused()
    return np.concatenate(parts), decode(tail[-100_000:]).splitlines(keepends=True)[1:]


def _blocks(file: io.BufferedReader) -> Iterator[bytes]:
    while block := file.read(_BLOCK):
        block += file.readline(_BLOCK)
        if not block.endswith(b"\n") and file.peek(1):
            raise _UnusualError
        if block.strip():
            yield block


def _read_block(block: bytes, layout: Layout, values: Values, wanted: Sequence[str]) -> Any:
    separator, names = layout.separator, [str(i) for i in range(layout.width)]
    if b"#" in block and (block.startswith(b"#") or b"\n#" in block):
        raise _UnusualError
    # Spaces may be padding, which would shift the columns, so then all of them are looked at.
    needed = names if separator == " " else list({str(place): None for place in layout.places})
    table = csv.read_csv(
        pa.py_buffer(block),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(delimiter="\x1f" if separator == SINGLE_COLUMN else separator),
        csv.ConvertOptions(include_columns=needed, column_types=dict.fromkeys(needed, pa.binary())),
    )
    if b'"' in block and (b' "' in block or len(table) != block.rstrip().count(b"\n") + 1):
        raise _UnusualError
    if separator == " " and not all(compute.min(compute.binary_length(c)).as_py() for c in table):
        raise _UnusualError
    column = table[str(layout.places[0])].combine_chunks()
    if wanted:
        keep = np.ones(len(table), bool)
        for place, value in zip(layout.places[1:], wanted, strict=True):
            cells = table[str(place)].combine_chunks()
            keep &= _by_distinct(cells, lambda cell, value=value: tidy(cell) == value, bool)  # type: ignore[misc]
        column = column.filter(pa.array(keep))
    found = _parse(column, values)
    # A row of empty cells is no slot, and telling it from a missing value takes the whole row.
    absent = NO_NUMBER if values.kind == "sequence" else MISSING
    if (found == absent).any() and any(
        b"\n" + start in block or block.startswith(start)
        for start in (separator.encode(), b" ", b'""')
    ):
        raise _UnusualError
    return found


def _parse(column: Any, values: Values) -> Any:
    kind = np.int64 if values.kind == "sequence" else np.uint8
    if len(column[: 2 * _MOST_DISTINCT].unique()) <= _MOST_DISTINCT:
        return _by_distinct(column, values, kind)
    text = column.cast(pa.string())
    if values.kind == "sequence":
        numbers = text.cast(pa.int64()).to_numpy()
        if numbers.min() < 0 or numbers.max() >= 10**18 or values.lost_texts:
            raise _UnusualError
        return numbers
    readings = text.cast(pa.float64()).to_numpy()
    if values.kind != "signal" or "," in values.marks or not np.isfinite(readings).all():
        raise _UnusualError
    real = ~np.isin(readings, list(values.lost_numbers))
    for reading in (*readings[real][:_MOST_DISTINCT], readings[real].min(), readings[real].max()):
        values.note(float(reading))
    values.marks.add(".")
    return (real & (values.sign * readings >= values.sign * values.level)).view(np.uint8)


def _by_distinct(column: Any, parse: Callable[[str], Any], kind: Any) -> Any:
    encoded = column.dictionary_encode()
    parsed = np.array([parse(decode(cell)) for cell in encoded.dictionary.to_pylist()], kind)
    return parsed[encoded.indices.to_numpy()]
