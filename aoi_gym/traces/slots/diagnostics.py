"""Signs, in the columns that were not asked for, that a log was misread. Each names the cure."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import shell_word
from aoi_gym.traces.formats import cells
from aoi_gym.traces.formats.json_paths import with_stars
from aoi_gym.traces.formats.rows import Rows
from aoi_gym.traces.slots.collecting import GLIMPSED
from aoi_gym.traces.slots.stamps import SECOND, Stamps, show_duration
from aoi_gym.traces.slots.values import Values
from aoi_gym.traces.slots.zones import offsets_of

SIGNAL_NAME = re.compile(r"rssi|snr|sinr|rsr[pq]|cqi|lqi|noise|rtt|laten|delay|signal")
FLAG_NAME = re.compile(r"deliver|success|rec(ei)?v|arriv|status|(^|[^a-z])(ok|ack|acked|got|rx)\b")

_LOSS_NAME = re.compile(
    r"los[ts]|drop|fail|error|time_?out|timed|miss(ed|ing)|corrupt|discard|colli[ds]|erase|nack|"
    r"(^|[^a-z]|crc|bit|[rt]x|is|has)(errs?|miss|bad|bler|[bfp]er|plr)($|[^a-z])"
)
OUTCOME_NAME = re.compile(f"{FLAG_NAME.pattern}|{_LOSS_NAME.pattern}")
_NEGATED = re.compile(r"(^|[^a-z])(no|not|without|un)([^a-z]|err|los|deliv|rec|ack)|free$|less$")
_READING = re.compile(r"-\d+|-?\d*[.,]\d+")
_TIME_NAME = re.compile(r"time|stamp|date|epoch|clock|^(t|ts|secs?|seconds|ms|millis)$|^t_|_at$")
_UNIT_NAMES = {"ms": r"(\b|_)ms\b|milli", "us": r"(\b|_)us\b|micro", "ns": r"(\b|_)ns\b|nano"}
_SENDER_NAME = re.compile(
    r"(^|[^a-z])(node|sender|src|source|device|dev|mote|sensor|tag|beacon|gateway|gw|mac|host|link|"
    r"station|peer|client|user|ue|rnti|imsi|from|addr|address|id)(_?(id|eui|addr|address|name))?$"
)
_THING = re.compile(r"(.+?)[_ .]?(?:(id|eui|uid|mac|serial)|name|label|alias|addr|address)?")
_ZONE = re.compile(r"[a-z]{2,4}[tz]|utc|[+-]\d\d:?[03]0")
_SENTINELS = frozenset(
    [0, -1, 99, -99, 127, -127, -128, 255, -255, 999, -999, 9999, -9999, 99999, -99999, 32767]
) | {-32768, 65535, 2**31 - 1, 2**32 - 1}
_MOST_SENDERS = 64


class Clock(NamedTuple):
    """A column of times, and how to read it.

    Attributes:
        unit: That of stamps that are plain numbers.
        length: The usual gap.
        is_periodic: Whether that is a period, and not the resolution of the stamps.
    """

    name: str
    unit: str | None
    length: str
    is_periodic: bool

    def flags(self) -> str:
        """Return the flags that read it."""
        column = f"--time {shell_word(self.name)}" + f" --time-unit {self.unit}" * bool(self.unit)
        return f"{column} {'--period' if self.is_periodic else '--slot'} {self.length}"


def unused_columns(
    glimpse: Sequence[Sequence[str]], names: Sequence[str] | None, used: Collection[int]
) -> Iterator[tuple[str, list[str]]]:
    """Yield how a flag would name each column that none does, and its `tidy` cells."""
    counts, tidy = Counter(names or ()), lru_cache(256)(cells.tidy)
    for place in range(min(map(len, glimpse), default=0)):
        if place not in used:
            name = names[place] if names and place < len(names) else ""
            is_usable = name and counts[name] == 1 and not name.isdecimal()
            label = name if is_usable else str(place + 1)
            yield label, [tidy(row[place]) for row in glimpse]


def times_in(name: str, column: Sequence[str]) -> tuple[Integers, str | None] | None:
    """Return a column's times and a guess at their unit, if it holds times that run one way."""
    unit = None
    if cells.is_number(column[0]):
        size = abs(float(column[0].replace(",", ".")))
        epochs = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}
        unit = next((unit for unit, low in epochs.items() if low <= size < 2.5 * low), None)
        if unit is None and not _TIME_NAME.search(name):
            return None
        unit = unit or next((u for u, marks in _UNIT_NAMES.items() if re.search(marks, name)), "s")
    for order in (None, "dmy"):
        with suppress(ValueError):
            stamps = Stamps(unit, order)
            for cell in column:
                stamps.add(cell)
            times = stamps.times()
            times *= 1 if times[-1] >= 0 else -1
            is_clock = times[-1] > 0 and np.mean(np.diff(times) < 0) < 0.05
            return (times, unit) if is_clock else None
    return None


def clock_of(name: str, times: Integers, unit: str | None) -> Clock:
    """Return how to read these times, at their usual gap."""
    gaps = np.diff(times[:GLIMPSED])
    usual = int(np.median(gaps[gaps > 0])) if (gaps > 0).any() else SECOND
    # On a poor link, most gaps are several periods.
    for periods in range(1, 11 if (gaps > 0).any() else 1):
        multiples = gaps[gaps > 0] * (periods / usual)
        whole = np.round(multiples)
        is_near = (np.abs(multiples - whole) < 0.15)[whole <= 10]
        if np.mean(whole == 1) >= 0.05 and np.mean(is_near) >= 0.9:
            usual = max(usual // periods, 1)
            break
    for longest in (1.25, 3.25, 10.25):  # Longer gaps refine a period that is roughly known.
        if (near := gaps[(gaps > 0.75 * usual) & (gaps < longest * usual)]).size:
            usual = int(near.sum() / np.round(near / usual).sum())
    return Clock(name, unit, show_duration(usual), bool(np.mean(gaps == 0) <= 0.25))


def holes(name: str, column: Sequence[str], rows: int) -> str | None:
    """Doubt a row for each slot if the times skip, among the first rows or up to the last."""
    if len(column) < 10 or (found := times_in(name, column)) is None:
        return None
    times, unit = found
    gaps = np.diff(times[:GLIMPSED])
    if not (gaps > 0).any():
        return None
    # Stamps may be coarser than the slots, so that many rows share each.
    usual = float(np.median(gaps[gaps > 0]))
    skipped = int((np.round(gaps[gaps > 1.6 * usual] / usual) - 1).sum())
    if rows > GLIMPSED and np.mean(gaps == 0) < 0.01:
        steady = gaps[gaps <= 1.6 * usual]
        beyond = times[-1] / steady.mean() - (rows - 1)
        noise = 0.5 + 3 * rows * steady.std() / steady.mean() / np.sqrt(len(steady))
        skipped = max(skipped, round(beyond) if beyond > noise else 0)
    if not skipped:
        return None
    return (
        f"the column {name} skips about {skipped:,} slots, which were left out; to count them, "
        f"give {clock_of(name, times, unit).flags()} with --missing lost or --missing idle"
    )


def zones(name: str, column: Sequence[str]) -> str | None:
    """Doubt local times if their zone is in a column of its own, and changes."""
    found = list(dict.fromkeys(column))
    if not (1 < len(found) < 5 and all(map(_ZONE.fullmatch, found))):
        return None
    if found[0].isalpha():
        try:
            if not any(offsets_of(found, [])):
                return None
        except InputError:
            return None
    return (
        f"the column {name} changes the time zone ({', '.join(found).upper()}), which the times "
        "were read without; make one column of both with --pattern or --separator, or use UTC"
    )


def marks_losses(name: str) -> bool:
    """Return whether a column's name says that more of it is worse."""
    field = name.rpartition(".")[2]
    if _LOSS_NAME.search(field):
        return not _NEGATED.search(field)
    return bool(_NEGATED.search(field) and re.search("deliv|rec|ack", field))


def upside_down(name: str, column: Sequence[str], values: Values) -> str | None:
    """Doubt a column that is read against its name."""
    is_flag = values.kind == "delivered"
    if is_flag and not any(map(cells.is_truth, column)):
        return None
    if values.sign > 0 and marks_losses(name):
        fix = f"--lost {shell_word(name)}" if is_flag else "--below"
        return (
            f"the column {name} is named for losses, but its high values were read as deliveries; "
            f"if they mark losses, give {fix}"
        )
    if is_flag and values.sign < 0 and FLAG_NAME.search(name) and not marks_losses(name):
        return (
            f"the column {name} is named for deliveries, but was read as losses; if it marks "
            f"deliveries, give --delivered {shell_word(name)}"
        )
    return None


def without_aliases(columns: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Drop the other names of a thing whose id is constant, since it was only renamed."""
    things, known = {}, set()
    for name, column in columns.items():
        if found := _THING.fullmatch(name):
            thing = found[1].rpartition(".")[2].replace("gateway", "gw").replace("device", "dev")
            things[name] = thing
            if found[2] and len(set(column) - cells.MISSING) == 1:
                known.add(thing)
    return {name: one for name, one in columns.items() if things.get(name) not in known}


def sender_names(
    name: str, column: Sequence[str], numbers: Sequence[int], is_eager: bool = False
) -> list[str]:
    """Return a column's values, most common first, if it names senders or sorts the counters."""
    counts = Counter(cell for cell in column if cell not in cells.MISSING)
    if sum(count >= 3 for count in counts.values()) < 2:
        return []
    is_named = _SENDER_NAME.search(name) is not None and len(counts) <= len(column) / 3
    # The copies of a packet differ in their readings, so those sort the counters too.
    is_reading = SIGNAL_NAME.search(name) or any(map(_READING.fullmatch, counts))
    may_sort = len(counts) <= _MOST_SENDERS and not is_reading
    if not (is_named or (may_sort and _untangles(column, numbers, is_eager))):
        return []
    return [cell for cell, _ in counts.most_common()]


def filter_name(name: str, rows: Rows) -> str | None:
    """Return how --where picks a column's value. A place in a list is no sender, as they move."""
    if rows.has_paths:
        return with_stars(name)
    alike = [one for one in rows.names or () if with_stars(one) == with_stars(name)]
    return None if len(alike) > 1 else name


def senders(name: str, column: Sequence[str], numbers: Sequence[int], rows: Rows) -> str | None:
    """Doubt one link if a column names several, or if it sorts the counters into tidy runs."""
    if not (found := sender_names(name, column, numbers)):
        return None
    some, picked = ", ".join(found[:4]) + ", ..." * (len(found) > 4), filter_name(name, rows)
    fix = f"pick one with --where {shell_word(f'{picked}={found[0]}')}"
    return (
        f"the column {picked or name} has {len(found)} values ({some}), so the log may mix several "
        f"links; {fix if picked else 'keep the rows that have one in any of those columns'}"
    )


def _untangles(column: Sequence[str], numbers: Sequence[int], is_eager: bool) -> bool:
    def stumbles(run: Sequence[int]) -> int:
        steps = np.diff(run)
        return int(min(np.count_nonzero(steps <= 0), np.count_nonzero(steps >= 0)))

    groups = defaultdict(list)
    for cell, number in zip(column, numbers, strict=False):
        groups[cell].append(number)
    together, apart = stumbles(numbers), sum(map(stumbles, groups.values()))
    if is_eager and len(numbers) - len(set(numbers)) >= 3:  # Then a few repeats will do.
        return apart < together / 4
    return together >= max(5, len(numbers) / 10) and apart < together / 20


def odd_ones(readings: Floats) -> list[float]:
    """Return the readings that may stand for a loss: far from the rest, or far more common."""
    values, counts = np.unique(readings, return_counts=True)
    is_code, is_odd = np.isin(values, [*_SENTINELS]), counts > 3 * np.sort(counts)[-2:][0]
    is_odd &= is_code | np.isin(values, values[[0, -1]])
    for end, rest in ((0, values[1:]), (-1, values[-2::-1])):
        is_odd[end] |= (is_code[end] or counts[end] > 2) and _stands_apart(values[end], rest)
    return [*values[is_odd]]


def _stands_apart(odd: float, rest: Floats) -> bool:
    gap, spacing = abs(odd - rest[0]), np.median(np.abs(np.diff(rest))) if len(rest) > 1 else 1.0
    is_apart = gap > 8 * spacing and (odd == 0 or gap > np.ptp(rest) / 4)
    return bool(is_apart or odd < 0 < rest.min() or (odd < 0 == rest.min() and np.ptp(rest) > 40))


def sentinel(values: Values) -> str | None:
    """Doubt a reading that counted as a delivery, is a usual code, and stands apart."""
    readings = values.readings()[:: -values.sign]
    if len(readings) < 2 or readings[0] not in _SENTINELS:
        return None
    odd, rest = readings[0], np.array(readings[1:])
    if values.sign * odd < values.sign * values.level or not _stands_apart(odd, rest):
        return None
    return (
        f"the reading {odd:.0f} stands apart from the others ({rest.min():g} to {rest.max():g}) "
        f"and counted as a delivery; if it marks a lost packet, give --lost-value {odd:.0f}"
    )
