"""The rows of a table, once its layout is known."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from aoi_gym.support.errors import InputError
from aoi_gym.traces.formats.cells import tidy
from aoi_gym.traces.formats.layout import Layout, is_filler, repeats_header, split_rows
from aoi_gym.traces.formats.rows import Row, Rows, filters_of


def table_rows(lines: Iterable[str], layout: Layout, wanted: Sequence[str]) -> Rows:
    """Split the lines of data. The last of `layout.places` must hold the values `wanted`."""
    filters = filters_of(layout.places, wanted)
    doubts = list(layout.doubts)

    def rows() -> Iterator[Row]:
        line = offset = layout.first_line - 1
        reader: Any = split_rows(lines, layout.separator)
        cached, width, has_warned = lru_cache(4096)(tidy), layout.width, False
        try:
            for row in reader:
                line, previous = offset + reader.line_num, line
                if line > previous + 1 and _swallows_rows(row, layout):
                    raise InputError(
                        f"line {previous + 1} runs into the rows below; close its quotes"
                    )
                is_odd = len(row) != width or "#" in row[0]
                if is_odd and is_filler(row):
                    continue
                if filters and not all(
                    cached(row[i] if i < len(row) else "") == v for i, v in filters
                ):
                    if len(row) != width and not has_warned and set(wanted) <= set(map(tidy, row)):
                        has_warned = True
                        doubts.append(
                            f"line {line} has {len(row)} cells, with the value of --where in "
                            "another column, and was left out; if it belongs, give --pattern"
                        )
                    continue
                if len(row) == width:
                    yield line, row
                elif not repeats_header(row, layout.header):
                    yield line, _fit_width(row, layout, line)
        except csv.Error as error:
            raise InputError(f"line {line + 1}: {error}; close its quotes") from None

    return Rows(rows(), layout.header, layout.places, "line", doubts)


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
