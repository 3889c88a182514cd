"""The steps from a file to a trace: rows, columns, slots, and the doubts about them."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.support.checks import Integers
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, as_text
from aoi_gym.traces.formats.cells import tidy
from aoi_gym.traces.formats.json_paths import json_rows
from aoi_gym.traces.formats.json_records import json_start
from aoi_gym.traces.formats.layout import Layout, find_layout, guess_columns
from aoi_gym.traces.formats.patterns import pattern_rows
from aoi_gym.traces.formats.rows import SAMPLE_ROWS, Column, Rows
from aoi_gym.traces.formats.sources import lines_of, open_log
from aoi_gym.traces.formats.tables import table_rows
from aoi_gym.traces.slots import counters, diagnostics
from aoi_gym.traces.slots.collecting import GLIMPSED, Collected, collect
from aoi_gym.traces.slots.stamps import Stamps
from aoi_gym.traces.slots.timing import slots_of
from aoi_gym.traces.slots.values import NO_NUMBER, OMITTED_NUMBER, Values
from aoi_gym.traces.trace import DELIVERED, IDLE, LOST, MISSING, Trace, from_outcomes

# A table with about this many rows repays loading Arrow.
BULK_ROWS = 200_000
_HEAD = 30_000


@dataclass(frozen=True, kw_only=True)
class Request:
    """Checked arguments.

    Attributes:
        columns: The value, the time and the flag, then those of `where`.
        text: What to read in place of the file.
    """

    path: PathLike
    encoding: str | None
    separator: str | None
    pattern: re.Pattern[str] | None
    columns: list[Column]
    wanted: list[str]
    values: Any
    stamps: tuple[str | None, str | None] | None
    length: int
    periodic: bool
    has_sent: bool
    counter: counters.Counter
    missing: str
    text: str | None = None


@contextmanager
def opened(request: Request) -> Iterator[tuple[str, Any]]:
    """Yield the start of the text, and the file to read on from."""
    if request.text is not None:
        yield request.text[:_HEAD], io.StringIO(request.text[_HEAD:])
        return
    with open_log(request.path) as raw, as_text(raw, request.encoding, "it") as file:
        yield file.read(_HEAD), file


def rows_of(request: Request, head: str, file: Any) -> tuple[Rows, Layout | None, float]:
    """Return the rows, and for a table its layout and the mean length of its first lines."""
    columns, wanted = request.columns, request.wanted
    if request.pattern:
        return pattern_rows(lines_of(head, file), request.pattern, columns, wanted), None, 0
    kind = request.values and request.values[0]
    if (title := json_start(head)) is not None:
        is_slot = kind in ("delivered", "signal") and not request.stamps
        return json_rows(head, file, title, columns, wanted, is_slot, kind == "sequence"), None, 0
    lines = lines_of(head, file)
    sample = list(islice(lines, SAMPLE_ROWS))
    if not columns:
        names, data = guess_columns([*sample, *lines], request.separator)
        return Rows(iter(data), names, [], "line", []), None, 0
    probe = Values(*request.values).probe if kind else Stamps(*request.stamps or ()).parse
    layout = find_layout(
        sample, columns, wanted, probe, request.separator, kind in (None, "signal")
    )
    rows = table_rows(chain(sample[layout.first_line - 1 :], lines), layout, wanted)
    return rows, layout, sum(map(len, sample)) / len(sample)


def read_columns(request: Request, may_use_bulk: bool) -> tuple[Trace, list[str]]:
    """Return the trace, and the doubts about it."""
    values = Values(*request.values) if request.values else None
    stamps = Stamps(*request.stamps) if request.stamps else None
    with opened(request) as (head, file):
        rows, layout, line_length = rows_of(request, head, file)
        if values and layout and may_use_bulk and _suits_bulk(request, file, line_length):
            from aoi_gym.traces.slots.bulk import read_bulk  # Arrow takes 0.1 s to load.

            with open_log(request.path) as raw:
                found = read_bulk(raw, layout, values, request.wanted)
        else:
            found = collect(rows, values, stamps, request.has_sent)
    if found is None:
        return read_columns(request, False)
    unused = list(diagnostics.unused_columns(found.glimpse, rows.names, rows.places))
    numbers = found.values[:GLIMPSED].tolist() if values and values.kind == "sequence" else []
    others = diagnostics.without_aliases(dict(unused)).items()
    signs = _first(diagnostics.senders(*column, numbers, rows) for column in others)
    if stamps:
        signs += _first(diagnostics.zones(*column) for column in unused)
    try:
        trace, doubted = _assemble(request, found, rows, stamps)
    except _NeedsLinesError:
        return read_columns(request, False)
    except InputError as error:
        notes = "".join(f" (note: {doubt})" for doubt in rows.doubts + signs)
        raise InputError(f"{error}{notes}") from None
    doubted += rows.doubts + signs
    if values and values.kind != "sequence":
        if not stamps:
            doubted += _first(diagnostics.holes(*column, len(found.values)) for column in unused)
        name = "".join((rows.names or [])[(place := rows.places[0]) : place + 1])
        own = [tidy(row[place]) for row in found.glimpse]
        odd = diagnostics.sentinel(values), diagnostics.upside_down(name, own, values)
        doubted += filter(None, odd)
    return trace, doubted


class _NeedsLinesError(Exception):
    """A message must name a line, and the bulk reader keeps none."""


def _first(doubts: Iterator[str | None]) -> list[str]:
    return list(islice(filter(None, doubts), 1))


def _suits_bulk(request: Request, file: Any, line_length: float) -> bool:
    size = Path(request.path).stat().st_size * (5 if hasattr(file.buffer.raw, "mtime") else 1)
    is_plain = file.encoding == "utf-8-sig" and len(request.columns) - len(request.wanted) == 1
    return is_plain and size >= BULK_ROWS * line_length


def _assemble(
    request: Request, found: Collected, rows: Rows, stamps: Stamps | None
) -> tuple[Trace, list[str]]:
    """Make slots of the collected rows."""
    values, lines = found.values, found.lines
    is_counter = values.dtype == np.int64
    zeros = _restore_zeros(values) if is_counter else 0
    empty = int(np.count_nonzero(values == (NO_NUMBER if is_counter else MISSING)))
    if is_counter and values.min(initial=0) < 0:
        values, lines = values[values >= 0], lines and np.array(lines)[values >= 0]
    if not len(values) or (empty == len(values) and request.missing == "skip" and not is_counter):
        reason = "matches --where" if request.wanted and not empty else "has a value in that column"
        raise InputError(f"no row {reason}; check the spelling, and --encoding for an old file")

    def place(row: int) -> str:
        if lines is None:
            raise _NeedsLinesError
        return f"{rows.unit} {lines[row]}"

    if is_counter:
        trace, doubted = counters.expand(values, place, request.counter)
        said = [f"a counter that is left out where it starts was read as 0 (records: {zeros:,})"]
        return replace(trace, missing=empty, notes=(*trace.notes, *said * bool(zeros))), doubted
    if stamps is None:
        return from_outcomes(values, request.missing), []
    slots, notes, doubted = slots_of(
        stamps.times(), request.length, request.periodic, request.counter.max_gap, place
    )
    outcomes = np.full(slots.max() + 1, MISSING if request.values else LOST, np.uint8)
    for outcome in (IDLE, LOST, DELIVERED):  # A slot is the best of its rows.
        outcomes[slots[values == outcome]] = outcome
    if shared := len(slots) - np.count_nonzero(np.bincount(slots)):
        notes.append(f"{shared:,} rows share a slot with another, and count once")
    doubted += stamps.doubts
    if found.untimed:
        doubted.append(f"left out {found.untimed:,} rows without a time; give them one")
    return from_outcomes(outcomes, request.missing, (*stamps.notes, *notes)), doubted


def _restore_zeros(numbers: Integers) -> int:
    """Protocol buffers leave a 0 out of their JSON. Put it back where a counter starts."""
    if numbers.min(initial=0) > OMITTED_NUMBER:
        return 0
    if counters.is_newest_first(numbers[numbers >= 0]):
        numbers = numbers[::-1]
    known, omitted = np.flatnonzero(numbers >= 0), np.flatnonzero(numbers == OMITTED_NUMBER)
    around = np.concatenate([[counters.LATE], numbers[known], [2**62]])
    place = np.searchsorted(known, omitted)
    before, after = around[place], around[place + 1]
    is_start = (after <= before) & ((after <= counters.LATE) | (after < before - counters.LATE))
    numbers[omitted] = np.where(is_start, 0, NO_NUMBER)
    return int(is_start.sum())
