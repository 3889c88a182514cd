"""The steps from a file to a trace: rows, columns, slots, and the doubts about them."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, as_text
from aoi_gym.traces.formats import ping
from aoi_gym.traces.formats.layout import Column, Layout, find_layout, guess_columns
from aoi_gym.traces.formats.rows import (
    SAMPLE_ROWS,
    Rows,
    is_json,
    json_rows,
    pattern_rows,
    table_rows,
)
from aoi_gym.traces.formats.sources import lines_of, open_log
from aoi_gym.traces.slots import counters, diagnostics, suggestions
from aoi_gym.traces.slots.collecting import GLIMPSED, NO_NUMBER, Collected, Values, collect
from aoi_gym.traces.slots.stamps import Stamps
from aoi_gym.traces.slots.timing import slots_of
from aoi_gym.traces.trace import DELIVERED, IDLE, LOST, MISSING, Trace, from_outcomes

# A table with about this many rows repays loading Arrow.
BULK_ROWS = 200_000

_HEAD = 30_000


@dataclass(frozen=True, kw_only=True)
class Request:
    """Checked arguments. `columns` are the value, the time and the flag, then those of `where`."""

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


@contextmanager
def _opened(request: Request) -> Iterator[tuple[str, Any]]:
    """Yield the start of the text, and the file to read on from."""
    with open_log(request.path) as raw, as_text(raw, request.encoding, "it") as file:
        yield file.read(_HEAD), file


def read_columns(request: Request, may_use_bulk: bool) -> tuple[Trace, list[str]]:
    """Return the trace, and the doubts about it."""
    values = Values(*request.values) if request.values else None
    stamps = Stamps(*request.stamps) if request.stamps else None
    found = None
    with _opened(request) as (head, file):
        if request.pattern:
            rows = pattern_rows(
                lines_of(head, file), request.pattern, request.columns, request.wanted
            )
        elif is_json(head):
            rows = json_rows(head, file, request.columns, request.wanted)
        else:
            lines = lines_of(head, file)
            sample = list(islice(lines, SAMPLE_ROWS))
            probe = values.probe if values else Stamps(*request.stamps or ()).parse
            has_decimals = not values or values.kind == "signal"
            layout = find_layout(
                sample, request.columns, request.wanted, probe, request.separator, has_decimals
            )
            rows = table_rows(chain(sample[layout.first_line - 1 :], lines), layout, request.wanted)
            size = Path(request.path).stat().st_size * (
                5 if hasattr(file.buffer.raw, "mtime") else 1
            )
            is_long = size * len(sample) >= BULK_ROWS * sum(map(len, sample))
            is_plain = (
                file.encoding == "utf-8-sig" and len(request.columns) - len(request.wanted) == 1
            )
            if values and may_use_bulk and is_long and is_plain:
                found = _collect_in_bulk(request, rows, layout, values)
                if found is None:
                    return read_columns(request, False)
        if found is None:
            found = collect(rows, values, stamps, request.has_sent)
    try:
        trace, doubted = _assemble(request, found, rows, stamps)
    except _NeedsLinesError:
        return read_columns(request, False)
    except InputError as error:
        mixed = "".join(f" (note: {doubt})" for doubt in _mixed(found, rows, values))
        raise InputError(f"{error}{mixed}") from None
    doubted += rows.doubts + _mixed(found, rows, values)
    if values and values.kind != "sequence":
        unused = diagnostics.unused_columns(found.glimpse, rows.names, rows.places)
        holes = (diagnostics.holes(*column, len(found.values)) for column in unused if not stamps)
        doubted += filter(None, [next(filter(None, holes), None), diagnostics.sentinel(values)])
    return trace, doubted


class _NeedsLinesError(Exception):
    """A message must name a line, and the bulk reader keeps none."""


def _collect_in_bulk(
    request: Request, rows: Rows, layout: Layout, values: Values
) -> Collected | None:
    from aoi_gym.traces.slots.bulk import read_bulk  # Arrow takes a tenth of a second to load.

    first = collect(rows._replace(rows=islice(rows.rows, GLIMPSED)), values, None, False)
    with open_log(request.path) as raw:
        if (result := read_bulk(raw, layout, values, request.wanted)) is None:
            return None
    try:
        last = collect(table_rows(result[1], layout, request.wanted), values, None, False)
    except InputError:
        return None
    is_whole = len(result[0]) <= GLIMPSED
    return Collected(result[0], glimpse=first.glimpse + ([] if is_whole else last.glimpse[-1:]))


def _assemble(
    request: Request, found: Collected, rows: Rows, stamps: Stamps | None
) -> tuple[Trace, list[str]]:
    """Make slots of the collected rows."""
    values, lines = found.values, found.lines
    is_counter = values.dtype == np.int64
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
        return replace(trace, missing=empty), doubted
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
    if found.untimed:
        doubted.append(f"left out {found.untimed:,} rows without a time; give them one")
    return from_outcomes(outcomes, request.missing, (*stamps.notes, *notes)), doubted


def _mixed(found: Collected, rows: Rows, values: Values | None) -> list[str]:
    numbers = found.values[:GLIMPSED].tolist() if values and values.kind == "sequence" else []
    columns = diagnostics.unused_columns(found.glimpse, rows.names, rows.places)
    return list(
        islice(filter(None, (diagnostics.senders(*column, numbers) for column in columns)), 1)
    )


def read_unasked(request: Request) -> tuple[Trace, list[str]]:
    """Read ping's output. For any other log, show its columns and suggest a command."""
    with _opened(request) as (head, file):
        if is_json(head) and not request.pattern:
            rows = json_rows(head, file, [], [])
        else:
            lines = lines_of(head, file)
            sample = list(islice(lines, SAMPLE_ROWS))
            if request.pattern:
                rows = pattern_rows(chain(sample, lines), request.pattern, [], [])
            elif ping.is_ping(sample) and not request.wanted:
                return ping.read_ping(sample, chain(sample, lines))
            else:
                names, data = guess_columns(sample, request.separator)
                rows = Rows(iter(data), names, [], "line", [])
        glimpse = [row for _, row in islice(rows.rows, SAMPLE_ROWS)]
    listed, flags = suggestions.describe(glimpse, rows.names)
    command = f"aoi-gym fit {shlex.quote(str(request.path))} {flags}"
    if request.pattern:
        command += f" --pattern {shlex.quote(request.pattern.pattern)}"
    advice = f"Try: {command}" if flags else "If it is not a table, make columns with --pattern."
    raise InputError(
        "give exactly one of --delivered, --sequence and --signal, or --time. "
        f"The columns, each with a value: {listed or 'none'}. {advice}"
    )
