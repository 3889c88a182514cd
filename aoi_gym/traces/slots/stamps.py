"""Time stamps and durations, however they are spelt, as whole nanoseconds."""

import re
from array import array
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
from dateutil import parser as date_parser

from aoi_gym.support.checks import Integers, check_choice
from aoi_gym.support.errors import InputError
from aoi_gym.traces.formats.cells import MONTHS, is_number, tidy
from aoi_gym.traces.slots.zones import offsets_of

SECOND = 10**9
DAY = 86_400 * SECOND
UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND}
UNITS |= {"d": DAY}
DATE_ORDERS = ("dmy", "mdy", "ymd")

_ZONE = r"(?:\s?(?:z|utc|gmt)?\s?(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?|\s?(?P<utc>z|utc|gmt))?"
_FRACTION = r"(?:[.,:](?P<fraction>\d+))?"
# A clock with colons may stand anywhere. One with other marks, or none, must follow its date.
_FORMS = [
    re.compile(form + _ZONE + r"(?P<after>(?:\s.*|[a-z]{3,5})?)")
    for form in (
        r"(?P<date>|.*?(?:\d{4}:|[\st_,]|\d-))(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?"
        + _FRACTION
        + r"(?:\s?(?P<half>[ap])\.?m\.?)?",
        r"(?P<date>\d+[-./]\d+[-./]\d+[\st_-])(?P<h>\d\d?)[-._](?P<m>\d\d)[-._](?P<s>\d\d)"
        + _FRACTION,
        r"(?P<date>\d{8}[\st_-])(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)" + _FRACTION,
    )
]
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-./ ](\d\d?)[-./ ](\d{1,4})|(\d{4})(\d\d)(\d\d)")
_MONTH = re.compile(MONTHS)
_ZONE_NAME = re.compile(
    r"\s(?:\((?P<long>[^()]+)\)"
    rf"|(?!{MONTHS}|mon|tue|wed|thu|fri|sat|sun)(?P<short>[a-z]{{2,5}})(?!\S))"
)
_NOT_A_STAMP = "is not a time stamp that can be read; write it as 2024-03-30T23:58:40.5"


def check_duration(flag: str, duration: object) -> int:
    """Return a duration such as "2s", "10 ms" or a `timedelta`."""
    length = 0
    if isinstance(duration, timedelta):
        length = duration // timedelta(microseconds=1) * 1000
    elif match := re.fullmatch(r"([\d.,]+(?:e-?\d)?) ?(\w+)", tidy(str(duration))):
        unit = {"μs": "us", "sec": "s", "m": "min"}.get(match[2], match[2])
        if unit in UNITS and is_number(match[1]):
            length = int(Decimal(match[1].replace(",", ".")) * UNITS[unit])
    if not 0 < length < 2**62:
        raise InputError(
            f"{flag} takes a length with its unit, such as 2s or 10ms, not {duration!r}"
        )
    return length


def show_duration(length: int) -> str:
    """Return a duration as `check_duration` takes it, to three digits."""
    unit = next(unit for unit in ("s", "ms", "us", "ns") if length >= UNITS[unit] or unit == "ns")
    return f"{float(f'{length / UNITS[unit]:.3g}'):g}{unit}"


class Stamps:
    """Collects a column of stamps. Dates wait for `times`, since all of them decide their order."""

    def __init__(self, unit: str | None = None, date_order: str | None = None) -> None:
        self._unit = unit and UNITS[check_choice("--time-unit", unit, UNITS)]
        self._order = date_order and check_choice("--date-order", date_order, DATE_ORDERS)
        self._dates: dict[str, int] = {}
        self._zones: dict[str, int] = {}
        self._date_of, self._zone_of, self._clock = array("I"), array("B"), array("q")
        self._turn = DAY
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def parse(self, cell: str) -> tuple[str, str, int]:
        """Return a `tidy` cell's date and zone as text, which may be empty, and the rest."""
        cell = cell.strip("[]")
        if self._unit:
            if not (cell.isdecimal() or is_number(cell)):
                raise ValueError("is not a number; correct it, or leave out --time-unit")
            # A float takes any exponent, and a Decimal keeps every digit.
            size = abs(float(cell := cell.replace(",", ".")))
            if size >= 2**62:
                raise ValueError("is too large to be a time; correct or delete the row")
            if size >= 2**62 / self._unit:
                raise ValueError("is too large for that --time-unit; give a smaller unit")
            exact: Any = size and (int(cell) if cell.isdecimal() else Decimal(cell))
            return "", "", round(exact * self._unit)
        if is_number(cell):
            raise ValueError("is a plain number; give its unit with --time-unit, such as s or ms")
        if (match := next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)) is None:
            if ":" in cell:  # It has a clock, which reading it as a date would drop.
                raise ValueError(_NOT_A_STAMP)
            day, zone, clock = cell, "", 0
        else:
            after, zone = match["after"] and " " + match["after"].lstrip(), ""
            if name := after and _ZONE_NAME.search(after):
                after, zone = after.replace(name[0], "", 1), name[name.lastgroup or 0]
            zone = "utc" if match["sign"] else (match["utc"] or zone)
            day = (re.sub(r"(?<=\d)t$|[\s_,:-]+$", "", match["date"]) + after).strip()
            clock = self._read(match)
        if day not in self._dates and (day or not match) and not _readings(day):
            raise ValueError(_NOT_A_STAMP)
        return day, zone, clock

    def add(self, cell: str) -> None:
        """Take one more `tidy` cell."""
        day, zone, clock = self.parse(cell)
        if self._dates and bool(day) == ("" in self._dates):
            raise ValueError("has a date where other rows have none, or the reverse; correct it")
        if self._zones.setdefault(zone, len(self._zones)) > 255:
            raise ValueError(_NOT_A_STAMP)
        self._date_of.append(self._dates.setdefault(day, len(self._dates)))
        self._zone_of.append(self._zones[zone])
        self._clock.append(clock)

    def times(self) -> Integers:
        """Return the time of each stamp since the first."""
        times = np.array(self._clock)
        is_time_of_day = "" in self._dates and not self._unit and times.max() < self._turn
        if len(self._zones) > 1:
            days = _readings(next(iter(self._dates))).values()
            offsets = offsets_of(list(self._zones), [date.fromordinal(day).year for day in days])
            times -= np.array(offsets)[np.frombuffer(self._zone_of, np.uint8)] * SECOND
        if "" not in self._dates:
            times += self._days()[np.frombuffer(self._date_of, np.uint32)] * DAY
            if list(self._zones) == [""]:
                self._doubt_summer_time(times)
        elif is_time_of_day:  # It takes the shorter way round the clock.
            steps = (np.diff(times, prepend=times[0]) + self._turn // 2) % self._turn
            times = np.cumsum(steps - self._turn // 2)
        return np.asarray(times - times[0])

    def _doubt_summer_time(self, times: Integers) -> None:
        """Doubt a gap over just the hour that clocks skip, early on a Sunday in spring."""
        hour, gaps, dates = UNITS["h"], np.abs(np.diff(times)), list(self._dates)
        rows = np.flatnonzero((gaps >= hour) & (gaps < 1.5 * hour))
        for row in rows.tolist() if len(rows) < len(gaps) / 4 else ():
            later = row + int(times[row + 1] > times[row])
            text, clock = dates[self._date_of[later]], self._clock[later]
            days = map(date.fromordinal, _readings(text).values())
            if (
                clock // hour in (2, 3, 4)
                and clock % hour < gaps[row] - hour + 1
                and any(
                    day.month in (3, 9, 10) and (day.weekday() == 6 or day.year == _LEAP_YEAR)
                    for day in days
                )
            ):
                self.doubts.append(
                    f"an hour is missing before {clock // hour}:00 on {text!r}, and counts as an "
                    "outage; if the clocks changed, write the stamps with their zone, or in UTC"
                )
                return

    def _read(self, match: re.Match[str]) -> int:
        hours, minutes, fraction = int(match["h"]), int(match["m"]), match["fraction"] or ""
        seconds = int(match["s"] or 0)
        if fraction and match["s"] is None:  # A stopwatch's 02:28.180
            hours, minutes, seconds, self._turn = 0, hours, minutes, 3600 * SECOND
        elif minutes > 59 or (match["date"] and hours > 24):
            raise ValueError(_NOT_A_STAMP)
        if half := match.groupdict().get("half"):
            hours = hours % 12 + 12 * (half == "p")
        if match["sign"]:
            minutes -= int(match["sign"] + "1") * (60 * int(match["zh"]) + int(match["zm"] or 0))
        if seconds > 60 or hours + minutes > 10**6:
            raise ValueError(_NOT_A_STAMP)
        return ((hours * 60 + minutes) * 60 + seconds) * SECOND + int(fraction[:9].ljust(9, "0"))

    def _days(self) -> Integers:
        """Return each distinct date as days since the first, in the order that fits them all."""
        readings = [_readings(text) for text in self._dates]
        found = {
            order: tuple(one[order] - readings[0][order] for one in readings)
            for order in ([self._order] if self._order else DATE_ORDERS)
            if all(order in one for one in readings)
        }
        some = " and ".join(map(repr, list(self._dates)[:2]))
        if not found:
            raise InputError(f"no order of day, month and year fits its dates, such as {some}")
        if len(set(found.values())) > 1:
            raise InputError(
                f"the day and the month of {some} are ambiguous; give --date-order "
                f"{' or '.join(found)}"
            )
        if len({readings[0][order] for order in found}) > 1:
            self.notes.append(f"the day and month of {some} are ambiguous, which changes no gap")
        days = np.array(next(iter(found.values())))
        if any(
            _MONTH.search(text) and not re.search(r"\d.*\D.*\d|\d\D+\d", text)
            for text in self._dates
        ):
            days = _without_years(days, [one["dmy"] for one in readings])
        if np.abs(days).max() > 2**62 // DAY:
            raise InputError("its dates are over a century apart; correct them")
        return days


def _readings(text: str) -> dict[str, int]:
    """Return the number of the day that a date means in each order in which it is a date."""
    if match := _NUMERIC_DATE.fullmatch(text):
        parts, found = [part for part in match.groups() if part], {}
        for order in DATE_ORDERS:
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            try:
                if len(year) in (2, 4) and len(day) <= 2:
                    century = 2000 * (len(year) == 2)
                    found[order] = date(int(year) + century, int(month), int(day)).toordinal()
            except ValueError:
                continue
        # A year of four digits at the front settles the order, whatever was asked for.
        return dict.fromkeys(DATE_ORDERS, found["ymd"]) if len(parts[0]) == 4 and found else found
    if not (_MONTH.search(text) and re.search(r"\d", text)):
        return {}
    try:
        named = date_parser.parse(text, default=datetime(_LEAP_YEAR, 1, 1), ignoretz=True)
    except (ValueError, OverflowError):
        return {}
    return dict.fromkeys(DATE_ORDERS, named.toordinal())


_LEAP_YEAR = 2000


def _without_years(days: Integers, ordinals: list[int]) -> Integers:
    """Mend dates such as syslog's, which were read in a leap year: new years, and 29 February."""
    leap_day = date(_LEAP_YEAR, 2, 29).toordinal()
    length = 366 if leap_day in ordinals else 365
    days = days - (length == 365) * (np.array(ordinals) > leap_day)
    steps = (np.diff(days, prepend=days[0]) + length // 2) % length - length // 2
    return np.asarray(np.cumsum(steps))
