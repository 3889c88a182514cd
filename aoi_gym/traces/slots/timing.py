"""From the times of rows to slots."""

from collections.abc import Callable

import numpy as np

from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.errors import InputError
from aoi_gym.traces.slots.counters import LATE, is_newest_first, longest_gap
from aoi_gym.traces.slots.stamps import SECOND, show_duration
from aoi_gym.traces.trace import MAX_SLOTS

# A period does not fit if over this share of the gaps is nearer to half of it than to a multiple.
_MISFIT = 0.25


def slots_of(
    times: Integers, length: int, periodic: bool, max_gap: int | None, place: Callable[[int], str]
) -> tuple[Integers, list[str], list[str]]:
    """Return each row's slot, then notes and doubts.

    Args:
        length: The period, or the length of a slot.
        periodic: Round each gap between consecutive rows, so that a drifting clock does not add
            up. Otherwise the slots are fixed bins, from the earliest row on.
    """
    notes, doubts = [], []
    gaps = np.diff(times)
    if is_newest_first(times):
        gaps = -gaps
        notes.append("the newest row is first")
    if len(back := np.flatnonzero(gaps < -max(LATE * length, 5 * SECOND))):
        raise InputError(
            f"{place(back[0] + 1)}: the time goes back by {show_duration(-gaps[back[0]])}; sort "
            "the rows, use UTC if the clocks changed, or pick one link with --where"
        )
    if len(wild := np.flatnonzero(gaps // length > longest_gap(max_gap, len(times)) + 1)):
        raise InputError(
            f"{place(wild[0] + 1)}: the time jumps by {gaps[wild[0]] // length:,} slots; check the "
            "row and the units, or give --max-gap if the outage is real"
        )
    if late := np.count_nonzero(gaps < 0):
        notes.append(f"{late:,} rows are out of order")
    slots = (times - times.min()) // length
    if periodic:
        order = np.argsort(times, kind="stable")
        periods = np.diff(times[order], prepend=times.min()) / length
        whole = np.floor(periods + 0.5)
        slots[order] = np.cumsum(whole)
        if len(times) > LATE and (misfit := _misfit(periods[1:], whole[1:])):
            doubts.append(
                f"the rows do not fit a period of {show_duration(length)}: {misfit}; check "
                "--period, pick one sender with --where, or give --slot for fixed bins"
            )
    if slots.max() >= MAX_SLOTS:
        raise InputError(f"the times span more than {MAX_SLOTS:,} slots; use longer slots")
    return slots, notes, doubts


def _misfit(periods: Floats, whole: Floats) -> str | None:
    if np.mean(np.abs(periods - whole) > 0.25) > _MISFIT:
        return "many gaps are far from any multiple of it"
    if np.mean(whole == 0) > _MISFIT:
        return "many rows fall in the same slot as the one before"
    if (stride := np.gcd.reduce(whole.astype(np.int64))) > 1:
        return f"every gap is a multiple of {stride} of it"
    return None
