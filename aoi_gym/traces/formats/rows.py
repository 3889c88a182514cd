"""A log as rows of cells, whether it is a table, JSON or text with a pattern."""

import csv
import difflib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import Any, NamedTuple, TextIO

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import MAX_DOCUMENT_CHARACTERS
from aoi_gym.traces.formats.cells import tidy
from aoi_gym.traces.formats.layout import Column, Layout, is_filler, split_rows
from aoi_gym.traces.formats.sources import MAX_LINE, lines_of

SAMPLE_ROWS = 400

# A row's number and its cells.
Row = tuple[int, list[str]]


class Rows(NamedTuple):
    """The rows that pass `--where`.

    Attributes:
        names: The columns' names, if they have any.
        places: The index of each column that was asked for.
        unit: What a row's number counts: "line" or "record".
        doubts: Filled as the rows are read.
    """

    rows: Iterator[Row]
    names: list[str] | None
    places: list[int]
    unit: str
    doubts: list[str]


def table_rows(lines: Iterable[str], layout: Layout, wanted: Sequence[str]) -> Rows:
    """Split the lines of data. The last of `layout.places` must hold the values `wanted`."""
    filters = list(zip(layout.places[len(layout.places) - len(wanted) :], wanted, strict=True))
    doubts: list[str] = []

    def rows() -> Iterator[Row]:
        line = offset = layout.first_line - 1
        reader: Any = split_rows(lines, layout.separator)
        cached, width = lru_cache(4096)(tidy), layout.width
        try:
            for row in reader:
                line, previous = offset + reader.line_num, line
                if line > previous + 1 and _swallows_rows(row, layout):
                    raise InputError(
                        f"line {previous + 1} runs into the rows below; close its quotes"
                    )
                is_odd = len(row) != width or row[0].startswith("#")
                if is_odd and is_filler(row):
                    continue
                if filters and not all(
                    cached(row[i] if i < len(row) else "") == v for i, v in filters
                ):
                    if is_odd and not doubts and set(wanted) <= set(map(tidy, row)):
                        doubts.append(
                            f"line {line} has {len(row)} cells, with the value of --where in "
                            "another column, and was left out; if it belongs, give --pattern"
                        )
                    continue
                yield line, _fit_width(row, layout, line) if is_odd else row
        except csv.Error as error:
            raise InputError(f"line {line + 1}: {error}; close its quotes") from None

    return Rows(rows(), layout.header, layout.places, "line", doubts)


def pattern_rows(
    lines: Iterable[str], pattern: re.Pattern[str], columns: Sequence[Column], wanted: Sequence[str]
) -> Rows:
    """Make a row of the groups of each line in which `pattern` is found."""
    named = {number: tidy(name) for name, number in pattern.groupindex.items()}
    names = [named.get(number, str(number)) for number in range(1, pattern.groups + 1)]
    places = [_place(column, names, "the pattern has no group") for column in columns]

    def rows() -> Iterator[Row]:
        found = False
        for line, text in enumerate(lines, 1):
            if match := pattern.search(text.rstrip("\n")):
                found = True
                yield line, [cell or "-" for cell in match.groups()]
        if not found:
            raise InputError("no line matches --pattern; try it on one line of the log")

    return Rows(_matching(rows(), places, wanted), names, places, "line", [])


def is_json(head: str) -> bool:
    """Return whether a text starts like a JSON array or object, and not like "[12:00] text"."""
    if re.match(r"\s*(\{\s*[\"}]|\[\s*\{\s*[\"}])", head):
        return True
    return bool(re.fullmatch(r"\s*\[(\s*(-?[\d.]+|true|false|null)\s*,)+\s*[-\w.]*\s*\]?\s*", head))


def json_rows(head: str, file: TextIO, columns: Sequence[Column], wanted: Sequence[str]) -> Rows:
    """Make a row of each record, with dotted paths as names. `head` was read from `file`."""
    unit, records = _records(head, file)
    flat = ((number, dict(_flatten(record, ""))) for number, record in records)
    sample = list(islice(flat, SAMPLE_ROWS))
    names = list({name: None for _, record in sample for name in record})
    paths = [re.sub(r"\[(\d+)\]", r".\1", tidy(c)) if isinstance(c, str) else c for c in columns]
    unseen = {path for path in paths if isinstance(path, str) and path not in names}
    known, names = names, [*names, *unseen]
    places = [_place(path, names, "no record has") for path in paths]

    def rows() -> Iterator[Row]:
        for number, record in chain(sample, flat):
            unseen.difference_update(record.keys() & unseen)
            yield number, [record.get(name, "null") for name in names]
        for path in unseen:
            _place(path, known, "no record has")

    return Rows(_matching(rows(), places, wanted), names, places, unit, [])


def _records(head: str, file: TextIO) -> tuple[str, Iterator[tuple[int, Any]]]:
    """Return JSON lines by their line, or else the records of a whole document by their place."""
    head += file.readline(MAX_LINE) + file.readline(MAX_LINE)
    first, newline, rest = head.lstrip().partition("\n")
    if newline and rest.strip() and first.startswith("{") and first.rstrip().endswith("}"):
        return "line", _json_lines(lines_of(head, file))
    text = head + file.read(MAX_DOCUMENT_CHARACTERS + 1 - len(head))
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        raise InputError(
            f"it is one JSON document of over {MAX_DOCUMENT_CHARACTERS:,} characters; write it as "
            "JSON lines, as `jq -c '.[]'` does"
        )
    values, end, space = [], 0, re.compile(r"[\s,]*")
    while (end := space.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        value, end = _decode(text, end, 0)
        values.append(value)
    if len(values) == 1 and isinstance(values[0], dict):  # Such as {"result": [...]}
        lists = [one for one in values[0].values() if isinstance(one, list) and one]
        values = lists if len(lists) == 1 else values
    records = (one for value in values for one in (value if isinstance(value, list) else [value]))
    return "record", enumerate(records, 1)


def _json_lines(lines: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, 1):
        if text := line.strip():
            value, end = _decode(text, 0, number - 1)
            if text[end:].strip(", "):
                raise InputError(f"line {number} goes on after its record; give each a line")
            yield number, value


# Numbers stay text, so that they keep their digits and are read like any other cell.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def _decode(text: str, start: int, lines_before: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except json.JSONDecodeError as error:
        line = lines_before + error.lineno
        raise InputError(f"line {line} is not JSON ({error.msg}); correct or delete it") from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply to be a log") from None


def _flatten(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list) and path.count(".") < 50:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flatten(item, f"{path}.{key}" if path else str(key))
    else:
        yield tidy(path) or "value", "null" if value is None else str(value)


def _place(column: Column, names: list[str], lacks: str) -> int:
    if isinstance(column, int) and column <= len(names):
        return column - 1
    if (name := tidy(str(column))) in names:
        return names.index(name)
    nearest = difflib.get_close_matches(name, names, n=1) or [
        n for n in names if n.endswith(f".{name}")
    ]
    fix = f"did you mean {nearest[0]!r}?" if nearest else f"it has: {', '.join(names[:30])}"
    raise InputError(f"{lacks} {column!r}; {fix}")


def _matching(rows: Iterator[Row], places: list[int], wanted: Sequence[str]) -> Iterator[Row]:
    filters = list(zip(places[len(places) - len(wanted) :], wanted, strict=True))
    return (row for row in rows if all(tidy(row[1][i]) == value for i, value in filters))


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
            "that hold the separator, write - for a missing value, or give --separator, --where "
            "or --pattern"
        )
    return (row + [""] * layout.width)[: layout.width]
