"""Signs, in the columns that were not asked for, that a log was misread. Each names the cure."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import numpy as np

from aoi_gym.support.checks import Integers
from aoi_gym.traces.formats import cells
from aoi_gym.traces.slots.collecting import GLIMPSED, Values
from aoi_gym.traces.slots.stamps import SECOND, Stamps, show_duration

_TIME_NAME = re.compile(r"time|stamp|date|epoch|clock|^(t|ts|secs?|seconds|ms|millis)$|^t_|_at$")
_SENDER_NAME = re.compile(
    r"(^|[^a-z])(node|sender|src|source|device|dev|mote|sensor|tag|beacon|gateway|gw|mac|host|link|"
    r"station|peer|client|from|addr|address|id)(_?(id|eui|addr|address|name))?$"
)
_SENTINELS = frozenset(
    [0, -1, 99, -99, 127, -127, -128, 255, -255, 999, -999, 9999, -9999, 99999, -99999, 32767]
) | {-32768, 65535, 2**31 - 1, 2**32 - 1}
_MOST_SENDERS = 64

Glimpse = Sequence[Sequence[str]]


def label(names: Sequence[str] | None, place: int) -> str:
    """Return how a flag names a column."""
    is_named = names and place < len(names) and names[place] and names.count(names[place]) == 1
    return names[place] if names and is_named else str(place + 1)


def unused_columns(
    glimpse: Glimpse, names: Sequence[str] | None, used: Collection[int]
) -> Iterator[tuple[str, list[str]]]:
    """Yield the label and the `tidy` cells of each column that no flag names."""
    for place in range(min(map(len, glimpse), default=0)):
        if place not in used:
            yield label(names, place), [cells.tidy(row[place]) for row in glimpse]


def times_in(name: str, column: Sequence[str]) -> tuple[Integers, str | None] | None:
    """Return a column's times and a guess at their unit, if it holds times that run one way."""
    unit = None
    if cells.is_number(column[0]):
        size = abs(float(column[0].replace(",", ".")))
        epochs = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}
        unit = next((unit for unit, low in epochs.items() if low <= size < 2.5 * low), None)
        if unit is None and not _TIME_NAME.search(name):
            return None
        unit = unit or next(
            (u for u in ("ms", "us", "ns") if re.search(rf"(\b|_){u}\b", name)), "s"
        )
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


def time_flags(name: str, times: Integers, unit: str | None) -> str:
    """Return the flags that would read these times, at their usual gap."""
    gaps = np.diff(times[:GLIMPSED])
    usual = int(np.median(gaps[gaps > 0])) if (gaps > 0).any() else SECOND
    for longest in (1.25, 3.25, 10.25):  # Longer gaps refine a period that is roughly known.
        if (near := gaps[(gaps > 0.75 * usual) & (gaps < longest * usual)]).size:
            usual = int(near.sum() / np.round(near / usual).sum())
    kind = "--slot" if np.mean(gaps == 0) > 0.25 else "--period"
    column = f"--time {shlex.quote(name)}" + f" --time-unit {unit}" * bool(unit)
    return f"{column} {kind} {show_duration(usual)}"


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
        f"give {time_flags(name, times, unit)} with --missing lost or --missing idle"
    )


def senders(name: str, column: Sequence[str], numbers: Sequence[int]) -> str | None:
    """Doubt one link if a column names several, or if it sorts the counters into tidy runs."""
    counts = Counter(cell for cell in column if cell not in cells.MISSING)
    common = [cell for cell, count in counts.most_common() if count >= 3]
    if len(common) < 2:
        return None
    is_named = _SENDER_NAME.search(name) is not None and len(counts) <= len(column) / 3
    if not (is_named or (len(counts) <= _MOST_SENDERS and _untangles(column, numbers))):
        return None
    some = ", ".join(common[:4]) + ", ..." * (len(counts) > 4)
    return (
        f"the column {name} has {len(counts)} values ({some}), so the log may mix several links; "
        f"pick one with --where {shlex.quote(f'{name}={common[0]}')}"
    )


def _untangles(column: Sequence[str], numbers: Sequence[int]) -> bool:
    def stumbles(run: Sequence[int]) -> int:
        steps = np.diff(run)
        return int(min(np.count_nonzero(steps <= 0), np.count_nonzero(steps >= 0)))

    groups = defaultdict(list)
    for cell, number in zip(column, numbers, strict=False):
        groups[cell].append(number)
    together = stumbles(numbers)
    return (
        together >= max(5, len(numbers) / 10)
        and sum(map(stumbles, groups.values())) < together / 20
    )


def sentinel(values: Values) -> str | None:
    """Doubt a reading that counted as a delivery, is a usual code, and stands apart."""
    readings = sorted(values.readings, key=lambda reading: -values.sign * reading)
    if len(readings) < 2 or readings[0] not in _SENTINELS:
        return None
    odd, rest = readings[0], np.array(readings[1:])
    if values.sign * odd < values.sign * values.level:
        return None
    gap, spacing = abs(odd - rest[0]), np.median(np.abs(np.diff(rest))) if len(rest) > 1 else 1.0
    is_apart = gap > 8 * spacing and (odd == 0 or gap > np.ptp(rest) / 4)
    if not (is_apart or (odd < 0 < rest.min()) or (odd < 0 == rest.min() and np.ptp(rest) > 40)):
        return None
    return (
        f"the reading {odd:.0f} stands apart from the others ({rest.min():g} to {rest.max():g}) "
        f"and counted as a delivery; if it marks a lost packet, give --lost-value {odd:.0f}"
    )
