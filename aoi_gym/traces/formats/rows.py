"""A log as rows of cells, whether it is a table, JSON or text with a pattern."""

import difflib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from aoi_gym.support.checks import check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.traces.formats.cells import tidy

SAMPLE_ROWS = 400

# A column's name, or its number from 1.
Column = str | int
# A row's number and its cells.
Row = tuple[int, list[str]]


class Rows(NamedTuple):
    """The rows that pass `--where`.

    Attributes:
        names: The columns' names, if they have any.
        places: The index of each column that was asked for.
        unit: What a row's number counts: "line" or "record".
        doubts: Filled as the rows are read.
        has_paths: Whether the names are JSON's paths, which take a `*`.
    """

    rows: Iterator[Row]
    names: list[str] | None
    places: list[int]
    unit: str
    doubts: list[str]
    has_paths: bool = False


def as_column(column: Column) -> Column:
    """Return a name as it is, or a checked number."""
    if isinstance(column, str) and not column.strip().isdecimal():
        return column
    return check_integer("a column's number", int(column) if isinstance(column, str) else column)


def place_of(column: Column, names: list[str], lacks: str) -> int:
    """Return a column's index, or raise an error that starts with `lacks`."""
    if isinstance(column, int) and column <= len(names):
        return column - 1
    if (name := tidy(str(column))) in names:
        return names.index(name)
    nearest = difflib.get_close_matches(name, names, n=1) or [
        n for n in names if n.endswith(f".{name}")
    ]
    fix = f"did you mean {nearest[0]!r}?" if nearest else f"it has: {', '.join(names[:30])}"
    raise InputError(f"{lacks} {column!r}; {fix}")


def filters_of(places: Sequence[int], wanted: Sequence[str]) -> list[tuple[int, str]]:
    """Pair the last places with the values that they must hold."""
    return list(zip(places[len(places) - len(wanted) :], wanted, strict=True))
