"""From the sequence numbers that arrived to a flag for each slot."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.support.checks import Integers, check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.traces.trace import MAX_SLOTS, Trace

# A row this few numbers behind the one before it arrived late. One further back needs a reason.
_LATE = 16


def from_sequence(
    numbers: ArrayLike, *, wrap: int | None = None, max_gap: int | None = None
) -> Trace:
    """Return the trace in which these sequence numbers arrived and those between were lost.

    They may be repeated, a little out of order, or newest first.

    Args:
        wrap: The number of values that the counter takes. By default a wrap is recognised at a
            power of two or of ten, if few packets are lost across it.
        max_gap: The longest outage to believe. The default is the number of rows, but at least
            1,000 and at most 100,000.

    >>> from_sequence([254, 255, 255, 1, 2]).delivered.astype(int)
    array([1, 1, 0, 1, 1])
    """
    given = np.asarray(numbers)
    valid = given.ndim == 1 and given.size and given.dtype.kind in "iuf"
    if not (valid and np.all((given >= 0) & (given < 2**62)) and np.all(given % 1 == 0)):
        raise InputError("sequence numbers must be a flat array of whole numbers from 0")
    return expand(given.astype(np.int64), lambda row: f"entry {row}", wrap, max_gap)


def expand(
    numbers: Integers, place: Callable[[int], str], wrap: int | None, max_gap: int | None
) -> Trace:
    """`from_sequence` on checked numbers. `place` names a row in errors."""
    if max_gap is None:
        max_gap = min(max(len(numbers), 1_000), 100_000)
    check_integer("max_gap", max_gap, 1, MAX_SLOTS)
    notes = []
    newest_first = np.sum(numbers[1:] < numbers[:-1]) > np.sum(numbers[1:] > numbers[:-1])
    if newest_first:
        numbers = numbers[::-1]
        notes.append("the newest row is first")

    def jump(step: int) -> str:
        row = len(numbers) - 2 - step if newest_first else step + 1
        return f"{place(row)}: the sequence goes from {numbers[step]} to {numbers[step + 1]}"

    steps = np.diff(numbers)
    size, wraps = _unwrap(steps, int(numbers.max()), wrap)
    if wraps:
        notes.append(f"the counter wraps at {size:,} (wraps: {wraps:,})")
    if (wild := np.flatnonzero(np.abs(steps) > max_gap + 1)).size and steps[wild[0]] > 0:
        raise InputError(
            f"{jump(wild[0])}; correct or delete that row, or give --max-gap if the outage is real"
        )
    slots = np.zeros(len(numbers), np.int64)
    np.cumsum(steps, out=slots[1:])
    for step in np.flatnonzero(steps < -_LATE).tolist():
        # One stray row from the recorded past, with the sequence going on after it, is a repeat.
        goes_on = step + 2 < len(slots) and slots[step + 2] >= slots[step]
        if slots[step + 1] < 0 or not goes_on or steps[step] < -max_gap:
            raise InputError(
                f"{jump(step)}; if the counter wraps give --wrap, if the log mixes links pick "
                "one with --where, and if the sender restarted cut the log there"
            )
    slots -= slots.min()
    if slots.max() >= MAX_SLOTS:
        raise InputError(f"the sequence spans more than {MAX_SLOTS:,} slots; use part of the log")
    delivered = np.zeros(slots.max() + 1, bool)
    delivered[slots] = True
    if repeats := len(numbers) - np.count_nonzero(delivered):
        notes.append(
            f"{repeats:,} rows repeat a number, and count once (if the log mixes links, pick one "
            "with --where)"
        )
    if len(numbers) > _LATE and (stride := int(np.gcd.reduce(steps))) > 1:
        notes.append(f"the counter moves in multiples of {stride}, and all between count as lost")
    if late := np.count_nonzero(steps < 0):
        notes.append(f"{late:,} rows are out of order")
    return Trace(delivered, notes=tuple(notes))


def _unwrap(steps: Integers, largest: int, wrap: int | None) -> tuple[int, int]:
    """Correct the steps that cross a wrap, in place. Return the counter's size and its wraps."""
    if wrap is not None:
        size = check_integer("wrap", wrap, largest + 1, 2**62)
        forward, backward = steps < -min(_LATE, size // 4), steps > size - min(_LATE, size // 4)
    else:
        size = min(2 ** largest.bit_length(), 10 ** len(str(largest)))
        # A wrap must look like the log's other gaps, or it may be a restart. Once one does, the
        # others get more room.
        usual = int(steps.max(where=steps < size // 2, initial=1))
        room = 4 * usual if steps.min(initial=0) + size <= max(_LATE, usual) else usual
        forward = steps + size <= min(max(_LATE, room), size // 2 - 1)
        backward = size - steps <= min(_LATE, size // 4)
    # Only a row that arrives late can step back across a wrap, so the wrap must come first.
    backward &= np.logical_or.accumulate(forward)
    steps[forward] += size
    steps[backward] -= size
    return size, int(forward.sum() - backward.sum())
