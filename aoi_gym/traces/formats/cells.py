"""The values in a log's cells, however they are spelt. Each parser takes a `tidy` cell."""

import math
import re
import unicodedata
from decimal import Decimal

_DASHES = ["", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"]
MISSING = frozenset([*_DASHES, "?", "na", "n/a", "#n/a", "nan", "null", "none"])
# What a spreadsheet calls a row that it adds below the data.
SUMMARIES = frozenset(["total", "totals", "grand total", "sum", "average", "mean"])
# The cell of a counter that a JSON record lacks, though it has the rest. It may be a 0.
OMITTED = "(left out)"
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_TRUTHS = "1/0 true/false t/f yes/no y/n"  # Each pair is delivered/lost.
_OUTCOMES = "ok/lost ok/fail ok/failed ack/nack delivered/lost received/lost"
_RESULTS = "success/failure success/timeout"
WORD_PAIRS = [pair.split("/") for pair in f"{_TRUTHS} {_OUTCOMES} {_RESULTS}".split()]

_WORDS = {word: word == pair[0] for pair in WORD_PAIRS for word in pair}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_WHOLE = re.compile(r"\+?(\d+|\d{1,3}([ ']\d{3})+)([.,]0{0,2})?")


def tidy(cell: str) -> str:
    """Drop the padding and the letter case, and use plain spaces and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        cell = cell.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").replace("\N{ZERO WIDTH SPACE}", "")
    return cell.strip().casefold()


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with a decimal point or a decimal comma."""
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Return whether the cell is more like data than like a name, as ok is and n is not."""
    return (cell in _WORDS and len(cell) > 1) or cell in MISSING or is_number(cell)


def is_truth(cell: str) -> bool:
    """Return whether the cell says yes or no, so that its column's name gives its meaning."""
    return is_number(cell) or any(cell in pair for pair in WORD_PAIRS[:5])


def parse_signal(cell: str) -> float:
    """Return a reading, which may carry its unit."""
    cell = cell.removesuffix("dbm").removesuffix("db").rstrip()
    if is_number(cell) and math.isfinite(value := float(cell.replace(",", "."))):
        return value
    raise ValueError("is not a number; correct it, or write - for a missing value")


def parse_delivered(cell: str) -> bool:
    """Return whether the cell says that the packet arrived."""
    if cell in _WORDS:
        return _WORDS[cell]
    if is_number(cell) and parse_signal(cell) in (0, 1):
        return parse_signal(cell) == 1
    raise ValueError(
        "is not 0/1, true/false or ok/lost; name it with --lost-value or --delivered-value, write "
        "- if it is missing, or for readings and rates use --signal"
    )


def parse_counter(cell: str) -> int:
    """Return a sequence number."""
    if cell.isdecimal() and len(cell) < 19:
        return int(cell)
    if re.fullmatch(r"0x[0-9a-f]{1,15}", cell):
        return int(cell, 16)
    if match := _WHOLE.fullmatch(cell):
        if len(digits := re.sub(r"\D", "", match[1])) < 19:
            return int(digits)
        raise ValueError("is too large for a sequence number; correct or delete the row")
    if re.fullmatch(r"\d\.\d+e\+?[01]?\d", cell):
        # NumPy writes every digit. A spreadsheet's 1.23457E+11 has lost some.
        number = Decimal(cell)
        if int(number.as_tuple().exponent) <= 0 and number < 10**18 and number == int(number):
            return int(number)
    if re.fullmatch(r"\d{1,3}([.,]\d{3})+", cell):
        raise ValueError("may have decimals or thousands marks; save it as a plain whole number")
    raise ValueError("is not a sequence number; correct it, or write - for a missing value")
