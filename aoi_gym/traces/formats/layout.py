"""Work out how a log is laid out from its first lines: the separator, the header, the data."""

import csv
import difflib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from aoi_gym.support.errors import InputError
from aoi_gym.traces.formats.cells import MISSING, MONTHS, WORD_PAIRS, is_number, is_value, tidy
from aoi_gym.traces.formats.rows import SAMPLE_ROWS, Column, filters_of

# Where two of these fit, the earlier one is right: commas and spaces also occur inside cells.
SEPARATORS = ("\t", ";", "|", ",", " ")
SINGLE_COLUMN = "\0"

_TIME_BEFORE = re.compile(r"^[\[(]?\d[-\d:./t ]*+z?[\])]?[-> :]*+(?<=[\]) >:])(?=[^\W\d])")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+[^\d,]*")

Rows = list[tuple[int, list[str]]]


class Layout(NamedTuple):
    """Where the values are.

    Attributes:
        first_line: The number of the first line of data.
        width: The cells in a row.
        places: The index of each column that was asked for.
        header: The cells of the header, if there is one.
        doubts: What is unsure about the separator.
    """

    separator: str
    first_line: int
    width: int
    places: list[int]
    header: list[str] | None
    doubts: tuple[str, ...] = ()


def split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split lines into cells. The result's `line_num` counts the lines that were read."""
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_filler(row: Sequence[str]) -> bool:
    """Return whether a row is blank or a comment."""
    text = " ".join(row).lstrip("\x1a \t\xa0")
    return not text or f"{text} ".startswith("# ") or row[0].lstrip(" \t").startswith("##")


def repeats_header(row: Sequence[str], header: Sequence[str] | None, least: int = 1) -> bool:
    """Return whether a row is the header again, perhaps with a time before it or in its place.

    Args:
        least: How many of the names must be there.

    >>> repeats_header(["10:00:07", "Seq", "RSSI"], ["time", "seq", "rssi"])
    True
    >>> repeats_header(["7", "ok"], ["slot", "ok"])
    False
    """
    cells, names = _without_times([tidy(cell) for cell in row]), _without_times(header or [])
    same = 0
    while same < min(len(cells), len(names)) and cells[-1 - same] == names[-1 - same]:
        same += 1
    before = cells[: len(cells) - same]
    return (
        same >= least
        and not all(map(is_value, cells[len(before) :]))
        and all(re.search(r"\d|^\W*$|^[ap]m$", cell) for cell in before)
    )


def _without_times(cells: Sequence[str]) -> list[str]:
    """Drop a time that a terminal put before a line's first word, and empty cells at its end."""
    kept = [_TIME_BEFORE.sub("", cell) for cell in cells[:1]] + list(cells[1:])
    while kept and not kept[-1]:
        kept.pop()
    return kept


def find_layout(
    sample: Sequence[str],
    columns: Sequence[Column],
    wanted: Sequence[str],
    parse: Callable[[str], object],
    separator: str | None,
    has_decimals: bool,
) -> Layout:
    """Return the layout of a log that starts with the lines `sample`.

    The first of `columns` is the one that `parse` reads, and that may have decimals. The last ones
    must hold the values `wanted`, and other rows may have any width.
    """
    names = [tidy(column) for column in columns if isinstance(column, str)]
    separator, doubts = _choose_separator(sample, separator, columns, has_decimals)
    rows = _rows(sample, separator)
    if not rows:
        raise InputError("it has no rows; give a log with a row for each packet or slot")
    if names:
        line, header = _find_header(rows, names)
        places = [header.index(tidy(c)) if isinstance(c, str) else c - 1 for c in columns]
        layout = Layout(separator, line + 1, len(header), places, header)
        data = [row for row in rows if row[0] > line]
        above = (row for row in rows if row[0] < line and len(row[1]) == len(header) > 1)
        if early := next((row for row in above if _is_shaped_like(row[1], data)), None):
            raise InputError(
                f"line {early[0]} looks like data, but the header is on line {line}; "
                "move the header to the top"
            )
    else:
        rows = [(line, row) for line, row in rows if not is_filler(row)]
        places = [int(column) - 1 for column in columns]
        filters = filters_of(places, wanted)
        kept = [one for one in rows if all(one[1][i : i + 1] == [value] for i, value in filters)]
        layout = Layout(
            separator,
            kept[0][0] if kept and wanted else 1,
            _usual_width(kept or rows),
            places,
            None,
        )
    if max(places) >= layout.width:
        raise InputError(f"there is no column {max(places) + 1}: the rows have {layout.width}")
    # A title does not pass a filter, so there is nothing to skip.
    layout = layout if names or wanted else _skip_heading(layout, rows, parse)
    return layout._replace(doubts=doubts)


def _rows(sample: Sequence[str], separator: str) -> Rows:
    # Line by line, so that a stray quote in a title cannot swallow the lines below it.
    rows = ([tidy(cell) for cell in next(split_rows([line], separator), [])] for line in sample)
    return [(line, row) for line, row in enumerate(rows, 1) if any(row)]


def _usual_width(rows: Rows) -> int:
    """The most common width in the later rows, which are past any title."""
    rows = [one for one in rows if not is_filler(one[1])] or rows
    widths = Counter(len(row) for _, row in reversed(rows[len(rows) // 2 :]))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _choose_separator(
    sample: Sequence[str], given: str | None, columns: Sequence[Column], has_decimals: bool
) -> tuple[str, tuple[str, ...]]:
    """Return the separator, and a doubt if commas could be separators or decimal marks."""
    separator = given or _find_separator(sample, columns, has_decimals)
    if given or separator != "," or sample[0].lower().startswith(("sep=", '"sep=')):
        return separator, ()
    rows = [(line, row) for line, row in _rows(sample, " ") if not is_filler(row)]
    width, later = _usual_width(rows), [row for _, row in rows[len(rows) // 2 :]]
    commas = [cell for row in later for cell in row if "," in cell]
    if (
        width < 2
        or not any(map(_DECIMAL_COMMA.fullmatch, commas))
        or not all(re.fullmatch(r"[^,]*\d,\d[^,]*", cell) for cell in commas)
    ):
        return ",", ()
    start = next(i for i, (_, row) in enumerate(rows) if any(map(_DECIMAL_COMMA.fullmatch, row)))
    above = rows[start - 1][1] if start else []
    if above and not any(re.match(r"[-+]?\d", cell) for cell in above):  # A header settles it.
        if len(above) == width and "," not in "".join(above):
            return " ", ()
        if "".join(above).count(",") == "".join(rows[start][1]).count(","):
            return ",", ()
    line, row = rows[start]
    cell = next(filter(_DECIMAL_COMMA.fullmatch, row))
    # Split at its commas, such a row has cells of several numbers, and only a date is like that.
    if re.search(r"\d [-+]?\d", " ".join(row)) and not re.search(MONTHS, " ".join(row)):
        return " ", (
            f"line {line} was split at its spaces, with {cell!r} as one number; if that is right "
            "give --separator space, and if not give --separator ','",
        )
    return ",", (
        f"line {line} was split at its commas, but {cell!r} may be one number; if it is give "
        "--separator space, and if not give --separator ','",
    )


def _find_separator(sample: Sequence[str], columns: Sequence[Column], has_decimals: bool) -> str:
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE)):
        return declared[1]
    whole = _rows(sample, SINGLE_COLUMN)
    separator = next((one for one in SEPARATORS if _usual_width(_rows(sample, one)) > 1), None)
    # A line that is just the column's name is its header, unless it is a title above one.
    if isinstance(name := columns[0], str) and [tidy(name)] in (row for _, row in whole):
        split = _rows(sample, separator or SINGLE_COLUMN)
        if not any(len(row) > 1 and tidy(name) in row for _, row in split):
            return SINGLE_COLUMN
    if separator == "," and has_decimals and list(columns) == [1]:
        cells = [(line, row[0]) for line, row in whole if row[0] not in MISSING]
        start = next((i for i, (_, cell) in enumerate(cells) if is_number(cell)), len(cells))
        numbers = cells[start:]
        header_has_comma = start > 0 and "," in cells[start - 1][1]
        if numbers and all(is_number(cell) for _, cell in numbers) and not header_has_comma:
            if start > 0 or any("," not in cell for _, cell in numbers):
                return SINGLE_COLUMN
            line, cell = numbers[0]
            raise InputError(
                f"line {line}: {cell!r} may be one number or two columns; give --separator ';' "
                "for a decimal comma, or --separator ',' for columns"
            )
    return separator or SINGLE_COLUMN


def _find_header(rows: Rows, names: Sequence[str]) -> tuple[int, list[str]]:
    width = _usual_width(rows)
    named = []
    for line, row in rows:
        # A header may be written as a comment.
        if row[0].startswith("#") and row[0] not in names:
            row = row[1:] if row[0] == "#" and len(row) > width else [row[0][1:].strip(), *row[1:]]
        if not set(names) <= set(row):
            row = [_TIME_BEFORE.sub("", row[0]), *row[1:]] if row else row
        if set(names) <= set(row):
            named.append((line, row))
    if named:
        line, header = next((pair for pair in named if len(pair[1]) >= width), named[0])
        if twice := [name for name in names if header.count(name) > 1]:
            raise InputError(f"line {line} has two columns {twice[0]!r}; give the column's number")
        return line, header
    cells = list(
        {cell: None for _, row in rows[:20] for cell in row if cell and not is_number(cell)}
    )
    name = next((name for name in names if name not in cells), names[0])
    nearest = difflib.get_close_matches(name, cells, n=1)
    fix = f"did you mean {nearest[0]!r}?" if nearest else "give its name or its number from 1"
    if not name.isascii():
        fix += " (a file in a legacy code page may need --encoding)"
    raise InputError(f"no header has a column {name!r}; {fix}")


def _skip_heading(layout: Layout, rows: Rows, parse: Callable[[str], object]) -> Layout:
    """Find the first line of data when no column's name marks the header."""
    place = layout.places[0]

    def holds_data(row: list[str]) -> bool:
        if len(row) <= place or (layout.separator == " " and len(row) != layout.width):
            return False
        if row[place] in MISSING:  # A spreadsheet pads a title with empty cells.
            return bool(row[place]) or any(map(is_number, row))
        try:
            parse(row[place])
        except ValueError:
            return is_number(row[place])
        return True

    start = next((i for i, (_, row) in enumerate(rows) if holds_data(row)), None)
    if start is None:
        # Start below what may be a header, so that the reader says what is wrong with the value.
        full = [line for line, row in rows if len(row) == layout.width]
        return layout._replace(first_line=full[:2][-1])
    if start + 1 < len(rows) and _names_columns(rows[start][1], rows[start + 1 :], place):
        start += 1
    # A row above that is shaped like the data is data, and the reader must say what is wrong.
    data = rows[start:]
    start = next((i for i in range(start) if _is_data(rows[i][1], data, place)), start)
    return layout._replace(first_line=rows[start][0], header=rows[start - 1][1] if start else None)


def _is_data(row: list[str], data: Rows, place: int) -> bool:
    """Return whether a row without a good value at `place` is nonetheless like those of `data`."""
    if len(row) == 1 and sum(row == other for _, other in data) > 1:
        return True
    numeric = [i for i, cell in enumerate(data[0][1]) if i != place and is_number(cell)]
    if numeric and len(row) == len(data[0][1]) and all(is_number(row[i]) for i in numeric):
        return True
    return _is_shaped_like(row, data)


def _is_shaped_like(row: list[str], data: Rows) -> bool:
    """Return whether a row is one of `data` with other digits, and perhaps with parts left out."""

    def shape(cells: list[str]) -> list[str]:
        return re.findall(r"[^\W\d]+|\S", re.sub(r"\d+", "9", " ".join(cells)))

    def is_within(marks: list[str], other: list[str]) -> bool:
        remaining = iter(other)
        return all(mark in remaining for mark in marks)

    own = shape(row)
    return "9" in own and any(is_within(own, shape(other)) for _, other in data)


def guess_columns(sample: Sequence[str], separator: str | None) -> tuple[list[str] | None, Rows]:
    """Return the likely header and the rows of data, when no column was asked for."""
    rows = _rows(sample, _choose_separator(sample[:SAMPLE_ROWS], separator, [0], False)[0])
    width = _usual_width(rows)
    rows = [one for one in rows if len(one[1]) == width]
    words = {word for pair in WORD_PAIRS for word in pair}
    for i, (_, row) in enumerate(rows):
        has_digits = any(re.match(r"[-+\[]?\d", cell) for cell in row)
        if (has_digits and not _heads_numbers(row, rows[i + 1 : i + 6])) or (
            i and words & set(row)
        ):
            header = rows[i - 1][1] if i else None
            return header, [one for one in rows[i:] if not repeats_header(one[1], header, 2)]
    return None, rows


def _heads_numbers(row: list[str], later: Rows) -> bool:
    """Return whether a row has no number, and a word above a column of them, as "1st,size" has."""
    columns = zip(row, *(own for _, own in later), strict=True)
    return (
        bool(later)
        and not any(map(is_number, row))
        and any(
            name[:1].isalpha() and not is_value(name) and all(map(is_number, below))
            for name, *below in columns
        )
    )


def _names_columns(first: list[str], later: Rows, place: int) -> bool:
    """Tell a header such as "slot,ok" from a row of data such as "1,ok"."""
    partners = {word for pair in WORD_PAIRS if first[place] in pair for word in pair}
    if is_number(first[place]) or not partners:
        return False
    later = [(line, row) for line, row in later if not repeats_header(row, first, 2)]
    below = [
        [row[i] for _, row in later if i < len(row) and row[i] not in MISSING]
        for i in range(len(first))
    ]
    for cell, column in zip(first, below, strict=True):
        if column and cell not in MISSING and not is_number(cell) and all(map(is_number, column)):
            return True
    return not set(below[place]) <= partners and first[place] not in below[place]
