"""From JSON records to rows, with dotted paths as columns. `*` in a path matches any element."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import TextIO

from aoi_gym.support.errors import InputError
from aoi_gym.support.files import shell_word
from aoi_gym.traces.formats.cells import OMITTED, tidy
from aoi_gym.traces.formats.json_records import flatten, read_records
from aoi_gym.traces.formats.rows import SAMPLE_ROWS, Column, Row, Rows, filters_of, place_of

# Of the columns that were not asked for, only so many are looked at.
_MOST_NAMES = 300
_STAR = re.compile(r"(?<![^.])\*(?![^.])")
_LACKS = "no record has"

Cells = dict[str, str]


def with_stars(path: str) -> str:
    """Return a path with `*` for each place in a list.

    >>> with_stars("rx.0.gateway")
    'rx.*.gateway'
    """
    return re.sub(r"(?<=\.)\d+(?![^.])", "*", path)


def json_rows(
    head: str,
    file: TextIO,
    title: int,
    columns: Sequence[Column],
    wanted: Sequence[str],
    is_slot: bool,
    is_counter: bool = False,
) -> Rows:
    """Make rows of the records. The last of `columns` must hold the values `wanted`.

    Args:
        head, file, title: See `read_records`.
        is_slot: Each record is one slot. Otherwise it has a row for each element that `*` matches.
        is_counter: The first column is a counter, whose 0 a record may leave out.
    """
    spelt = [_dotted(column) if isinstance(column, str) else column for column in columns]
    found = read_records(head, file, title, [path for path in spelt if isinstance(path, str)])
    flat = ((number, flatten(record)) for number, record in found.records)
    sample = list(islice(flat, SAMPLE_ROWS))
    known = list({name: None for _, record in sample for name in record})
    paths = [_resolve(column, known, found.path) for column in spelt]
    # A list that `*` goes through has no columns by place, since those would be other elements.
    lists = tuple(path[: star.start()] for path in paths if (star := _STAR.search(path)))
    picked = set(map(with_stars, paths[len(paths) - len(wanted) :]))
    others = [
        name
        for name in known[:_MOST_NAMES]
        if not name.startswith(lists) and with_stars(name) not in picked
    ]
    names = list(dict.fromkeys([*others, *paths]))
    places = [names.index(path) for path in paths]
    asked, unseen = len(paths) - len(wanted), set(paths)
    doubts = _by_place(paths, asked, wanted, lists, [record for _, record in sample])
    if title:
        lines = "line 1" + f" to line {title}" * (title > 1)
        doubts.append(f"left out {lines} as a title, since it is not JSON; delete or correct it")

    filters = filters_of(places, wanted)
    usual = _usual_keys(paths[0], [record for _, record in sample]) if is_counter else None

    def plain_rows(number: int, record: Cells) -> list[tuple[list[str], bool]]:
        if unseen:
            unseen.difference_update(record)
        row = [record.get(name, "null") for name in names]
        if usual and paths[0] not in record and usual <= record.keys():
            row[places[0]] = OMITTED
        return [] if filters and any(tidy(row[i]) != v for i, v in filters) else [(row, True)]

    def starred_rows(number: int, record: Cells) -> list[tuple[list[str], bool]]:
        """Return the rows of the elements that pass the filters, each with whether it did."""
        matches, fallback = {}, []
        for own in _expand(paths, record):
            unseen.difference_update(p for p, one in zip(paths, own, strict=True) if one in record)
            cells = dict(zip(paths, (record.get(one, "null") for one in own), strict=True))
            row = [cells[name] if name in cells else record.get(name, "null") for name in names]
            if usual and own[0] not in record and usual <= record.keys():
                row[places[0]] = OMITTED
            if not (failed := [names[i] for i, value in filters if tidy(row[i]) != value]):
                matches[tuple(own[:asked])] = row, True
            elif is_slot and all(_share_a_list(paths[0], path) for path in failed):
                row[places[0]] = "null"  # The slot is there, but that element is not.
                fallback = [(row, False)]
        if is_slot and len(matches) > 1:
            raise InputError(
                f"{found.unit} {number} has {len(matches)} values of {paths[0]} for one slot; "
                "pick an element with --where, or give --time"
            )
        return list(matches.values()) or fallback

    def rows() -> Iterator[Row]:
        has_match, rows_of = False, starred_rows if lists else plain_rows
        for number, record in chain(sample, flat):
            for row, is_match in rows_of(number, record):
                has_match |= is_match
                yield number, row
        for path in filter(unseen.__contains__, paths):
            near = list(dict.fromkeys(map(with_stars, known[:_MOST_NAMES]))) if lists else known
            place_of(path, near[:_MOST_NAMES], _LACKS)
        if wanted and not has_match:
            raise InputError("no row matches --where; check the spelling")

    return Rows(rows(), names, places, found.unit, doubts, has_paths=True)


def _usual_keys(counter: str, sample: list[Cells]) -> set[str]:
    """Return the other keys that all records with a counter have, unless one spells out its 0."""
    counted = [record for record in sample if counter in record]
    if not counted or any(record[counter] == "0" for record in counted):
        return set()
    return set(counted[0]).intersection(*counted) - {counter}


def _dotted(path: str) -> str:
    return re.sub(r"\[(\d+|\*?)\]", lambda match: f".{match[1] or '*'}", tidy(path)).lstrip(".")


def _resolve(column: Column, known: list[str], prefix: str) -> str:
    """Return a column's path within a record."""
    if isinstance(column, int):
        return known[place_of(column, known, _LACKS)]
    if column in known:
        return column
    if column == "value" and len(known) == 1:
        return known[0]
    return column.removeprefix(prefix + "*.").removeprefix(prefix) if prefix else column


def _expand(paths: list[str], record: Cells) -> Iterator[list[str]]:
    """Yield the paths for each element. Those through one list go through the same element."""
    star = next(filter(None, map(_STAR.search, paths)), None)
    if star is None:
        yield paths
        return
    prefix = star.string[: star.start()]
    keys = {name[len(prefix) :].partition(".")[0]: 0 for name in record if name.startswith(prefix)}
    keys.pop("*", None)
    for key in keys or ["0"]:
        own = [
            prefix + key + path[len(prefix) + 1 :] if path.startswith(f"{prefix}*") else path
            for path in paths
        ]
        yield from _expand(own, record)


def _share_a_list(path: str, other: str) -> bool:
    star = _STAR.search(path)
    return star is not None and other.startswith(path[: star.end()])


def _by_place(
    paths: list[str], asked: int, wanted: Sequence[str], lists: tuple[str, ...], sample: list[Cells]
) -> list[str]:
    """Doubt a path to one place in a list whose elements change their places."""
    for i, path in enumerate(paths):
        if (starred := with_stars(path)) == path:
            continue
        if path.startswith(lists):
            return [
                f"{path} is one place in its list, whichever element `*` matched; for that "
                f"element, give {shell_word(starred)}"
            ]
        if i >= asked and any(
            name != path and tidy(cell) == wanted[i - asked] and with_stars(name) == starred
            for record in sample
            for name, cell in record.items()
        ):
            condition = shell_word(f"{starred}={wanted[i - asked]}")
            return [
                f"{wanted[i - asked]} is also at other places than {path}, and those rows were "
                f"left out; to match any place, give --where {condition}"
            ]
    return []
