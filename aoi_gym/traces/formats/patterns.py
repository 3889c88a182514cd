"""Rows from any text: the groups of a regular expression in each line."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any

from aoi_gym.support.errors import InputError
from aoi_gym.traces.formats.cells import tidy
from aoi_gym.traces.formats.rows import Column, Row, Rows, filters_of, place_of

# One search may take this many seconds. In the long run they get far less, but still a hundred
# times what a plain pattern needs.
MOST_SECONDS, _SECONDS_A_LINE = 1.0, 0.0005


def pattern_rows(
    lines: Iterable[str], pattern: re.Pattern[str], columns: Sequence[Column], wanted: Sequence[str]
) -> Rows:
    """Make a row of the groups of each line in which `pattern` is found."""
    named = {number: tidy(name) for name, number in pattern.groupindex.items()}
    names = [named.get(number, str(number)) for number in range(1, pattern.groups + 1)]
    places = [place_of(column, names, "the pattern has no group") for column in columns]
    filters, search = filters_of(places, wanted), _limited_search(pattern)

    def rows() -> Iterator[Row]:
        found = False
        for line, text in enumerate(lines, 1):
            if match := search(text.rstrip("\n"), line):
                found, row = True, [cell or "-" for cell in match.groups()]
                if not filters or all(tidy(row[i]) == value for i, value in filters):
                    yield line, row
        if not found:
            raise InputError("no line matches --pattern; try it on one line of the log")

    return Rows(rows(), names, places, "line", [])


def _limited_search(pattern: re.Pattern[str]) -> Callable[[str, int], Any]:
    """Return a search of a line that gives up if the pattern backtracks, which `re` cannot do."""
    import regex  # Only a log with a pattern pays for loading it.

    names = ("ASCII", "DOTALL", "IGNORECASE", "MULTILINE", "VERBOSE")
    flags = sum(getattr(regex, name) for name in names if pattern.flags & getattr(re, name))
    try:
        compiled = regex.compile(pattern.pattern, flags)
    except (regex.error, RecursionError) as error:
        raise InputError(f"--pattern is not a regular expression ({error}); correct it") from None
    overdue = 0.0

    def search(text: str, line: int) -> Any:
        nonlocal overdue
        start = perf_counter()
        with suppress(TimeoutError, MemoryError):
            match = compiled.search(text, timeout=MOST_SECONDS)
            # The timeout is in processor time, so anything longer was a pause of the process.
            overdue = max(overdue + min(perf_counter() - start, MOST_SECONDS) - _SECONDS_A_LINE, 0)
            if overdue < 3 * MOST_SECONDS:
                return match
        raise InputError(
            f"line {line}: --pattern backtracks for too long; avoid a repeat inside a repeat, as "
            r"in (\w+ ?)+, and write \S+ or [^,]* for .*"
        )

    return search
