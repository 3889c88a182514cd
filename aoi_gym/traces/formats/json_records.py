"""From JSON text to records: a line each, or the rows of a table inside one document."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TextIO

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import MAX_DOCUMENT_CHARACTERS
from aoi_gym.traces.formats.cells import tidy
from aoi_gym.traces.formats.rows import SAMPLE_ROWS
from aoi_gym.traces.formats.sources import MAX_LINE, lines_of

_MOST_TITLE_LINES = 50
_MOST_LEVELS = 50
# An object with more keys than this is a table whose rows have names.
_MOST_FIELDS = 100

_OBJECTS = re.compile(r'\s*(\[\s*)?\{\s*["}]')
_VALUES = re.compile(r'\s*(\[\s*)+("[^"\n]*"|[-+.\w]+)\s*,')
_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*+"?')
_COMMENTS = ("#", "//")
# Numbers stay text, so that they keep their digits and are read like any other cell.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class Records(NamedTuple):
    """Numbered records.

    Attributes:
        unit: What the numbers count: "line" or "record".
        path: Where the records are in their document. A column's path may start with it.
    """

    records: Iterator[tuple[int, Any]]
    unit: str
    path: str = ""


class _Table(NamedTuple):
    path: str
    records: Sequence[Any]


def json_start(head: str) -> int | None:
    """Return how many lines of title stand above the JSON in a text, or None if it is no JSON."""
    if _is_json(head):
        return 0
    lines = head.split("\n")
    for title, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if line.lstrip().startswith(("{", "[")) and _is_json("\n".join(rest := lines[title:])):
            # A table may have a cell of JSON, or a line of it.
            whole = [one.strip() for one in rest[:-1] if one.strip()]
            is_alike = sum(bool(re.fullmatch(r'[{}"].*[]{}[,]|".*|[]{}[],?', one)) for one in whole)
            return title if line.lstrip()[0] == "[" or 2 * is_alike >= len(whole) else None
    return None


def _is_json(text: str) -> bool:
    """Tell the start of an array or an object from a line such as "[12:00] text"."""
    if _OBJECTS.match(text):
        return True
    return bool(_VALUES.match(text)) and not re.search(r"\] *[^\s,\]}]", _STRING.sub('"', text))


def read_records(head: str, file: TextIO, title: int, paths: Sequence[str]) -> Records:
    """Return JSON lines by their line, or else a document's records by their place.

    Args:
        head: What was read from `file` so far.
        title: The lines to skip.
        paths: The columns that were asked for. They pick one of a document's tables.
    """
    head = "\n" * title + head.split("\n", title)[-1] + file.readline(MAX_LINE)
    head += file.readline(MAX_LINE)
    first, newline, rest = head.lstrip().partition("\n")
    if newline and rest.strip() and first.startswith("{") and first.rstrip().endswith("}"):
        return Records(_json_lines(lines_of(head, file)), "line")
    text = head + file.read(MAX_DOCUMENT_CHARACTERS + 1 - len(head))
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        raise InputError(
            f"it is one JSON document of over {MAX_DOCUMENT_CHARACTERS:,} characters; write it as "
            "JSON lines, as `jq -c '.[]'` does"
        )
    values, end, space = [], 0, re.compile(r"(?:[\s,]++|(?:#|//).*+)*+")
    while (end := space.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        value, end = _decode(text, end, 0)
        values.append(value)
    if len(values) == 1 and isinstance(values[0], dict):
        table = _pick(list(_tables(values[0], "")) or [_Table("", values)], paths)
        return Records(enumerate(table.records, 1), "record", table.path)
    if len(values) > 1 and all(isinstance(one, list) and _is_plain(one) for one in values):
        if len(set(map(len, values))) > 1 or len(values[0]) > _MOST_FIELDS:
            raise InputError("it has several arrays of values, which are not rows; join them")
        return Records(enumerate(values, 1), "record")
    records = (one for value in values for one in (value if isinstance(value, list) else [value]))
    return Records(enumerate(records, 1), "record")


def flatten(record: Any) -> dict[str, str]:
    """Return a record's cells by their dotted paths.

    >>> flatten({"Up": {"rx": [-90, None]}})
    {'up.rx.0': '-90', 'up.rx.1': 'null'}
    """
    cells: dict[str, str] = {}
    _add_cells(cells, record, "", 0)
    return cells


def _add_cells(cells: dict[str, str], value: Any, path: str, level: int) -> None:
    if isinstance(value, dict | list) and level <= _MOST_LEVELS:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _add_cells(cells, item, f"{path}.{key}" if path else str(key), level + 1)
    else:
        cells[tidy(path) or "value"] = "null" if value is None else str(value)


def _json_lines(lines: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, 1):
        if (text := line.strip()) and not text.startswith(_COMMENTS):
            value, end = _decode(text, 0, number - 1)
            if text[end:].strip(", "):
                raise InputError(f"line {number} goes on after its record; give each a line")
            yield number, value


def _decode(text: str, start: int, lines_before: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except json.JSONDecodeError as error:
        line = lines_before + error.lineno
        raise InputError(f"line {line} is not JSON ({error.msg}); correct or delete it") from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply to be a log") from None


def _is_plain(values: Iterable[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _has_row_keys(value: Any) -> bool:
    """Return whether an object's keys label rows, as numbers and times do, and name no fields."""
    if not isinstance(value, dict) or len(value) < 2:
        return False
    if len(value) > _MOST_FIELDS or all(re.match(r"-?\d", key) for key in value):
        return True
    return len({re.sub(r"\d+", "9", key) for key in value}) == 1


def _in_order(keys: Iterable[str]) -> list[str]:
    """Undo a writer's sorting of keys as text, which puts 10 before 2."""
    given = list(keys)
    if given != sorted(given) or len({re.sub(r"\d+", "9", key) for key in given}) > 1:
        return given
    return sorted(given, key=lambda key: (len(key), key))


def _tables(document: dict[str, Any], path: str) -> Iterator[_Table]:
    """Yield the tables in an object, which may hold them by row or by column."""
    parts = {key: one for key, one in document.items() if isinstance(one, dict | list) and one}
    if isinstance(names := parts.get("columns"), list) and _is_plain(names):
        rows: Any = parts.get("data", parts.get("values"))
        if rows and all(isinstance(row, list) and len(row) == len(names) for row in rows):
            index = parts.get("index", ())
            labels = (
                [{"index": one} for one in index] if len(index) == len(rows) else [{}] * len(rows)
            )
            pairs = zip(labels, rows, strict=True)
            yield _Table(path, [one | dict(zip(names, row, strict=True)) for one, row in pairs])
            return
    if _has_row_keys(document) and len(document) > max(map(len, parts.values()), default=0):
        yield _Table(path, [_with_index(key, document[key]) for key in _in_order(document)])
        return
    lists: dict[int, dict[str, Any]] = defaultdict(dict)
    keyed = {}
    for key, part in parts.items():
        if isinstance(part, list):
            lists[len(part)][key] = part
        elif _has_row_keys(part):
            keyed[key] = part
    columns: dict[str, Any] = {}
    for group in lists.values():
        if any(map(_is_plain, group.values())):
            columns |= group
            rows = zip(*group.values(), strict=True)
            yield _Table(path, [dict(zip(group, row, strict=True)) for row in rows])
    if any(_is_plain(part.values()) for part in keyed.values()):
        columns |= keyed
        by_key: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, part in keyed.items():
            for key, cell in part.items():
                by_key[key][name] = cell
        yield _Table(path, [_with_index(key, by_key[key]) for key in _in_order(by_key)])
    for key, part in parts.items():
        if key not in columns and (inner := f"{path}{tidy(key)}.").count(".") <= _MOST_LEVELS:
            yield from _tables(part, inner) if isinstance(part, dict) else [_Table(inner, part)]


def _with_index(key: str, record: Any) -> dict[str, Any]:
    """Keep a row's key as the column `index`, since it may be a time or a counter."""
    fields: Any = dict(enumerate(record)) if isinstance(record, list) else record
    fields = fields if isinstance(fields, dict) else {"value": record}
    return {**fields, "index": fields.get("index", key)}


def _pick(tables: list[_Table], paths: Sequence[str]) -> _Table:
    """Return the table that has the first of `paths`, or else the longest."""

    def has(table: _Table) -> bool:
        field = paths[0].removeprefix(table.path).partition(".")[0]
        cells = (flatten(record) for record in islice(table.records, SAMPLE_ROWS))
        return any(name.partition(".")[0] == field for row in cells for name in row)

    if len(tables) == 1:
        return tables[0]
    longest = max(len(table.records) for table in tables)
    found = [table for table in tables if paths and has(table)]
    found = [table for table in found if paths[0].startswith(table.path)] or found
    found = found or [table for table in tables if len(table.records) == longest]
    if len(found) > 1:
        names = [table.path.rstrip(".") for table in found[:5]]
        raise InputError(
            f"it has several lists of records ({', '.join(names)}); put one's name before the "
            f"column, as in {names[-1]}.{paths[0] if paths else 'COLUMN'}"
        )
    return found[0]
