"""From the sequence numbers that arrived to a flag for each slot."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.support.checks import Flags, Integers, check_choice, check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.traces.trace import MAX_SLOTS, LogWarning, Trace

# A row this few slots behind the one before it arrived late. One further back needs a reason.
LATE = 16
# So many rows in a row may repeat old numbers, if the counter then resumes where it left off.
_MOST_REPEATS = 64
# More repeats of its first numbers than this are likelier to be a restart and then an outage.
_MOST_REPEATS_OF_START = 4
# So many leaps back, with this share of the rows far behind, are more like a second sender.
_MANY_LEAPS, _MOST_LATE_SHARE = 3, 0.1
# The search for late rows may take some seconds. Its effort is in rows that are compared.
_MOST_EFFORT, _EFFORT_OF_A_STEP = 500_000_000, 2_000


@dataclass(frozen=True, kw_only=True)
class Counter:
    """How a sequence counter behaves. See `from_sequence`."""

    wrap: int | None = None
    max_gap: int | None = None
    first: int | None = None
    last: int | None = None
    step: int = 1
    restarts: str = "refuse"

    def __post_init__(self) -> None:
        for name, low in (("wrap", 1), ("first", 0), ("last", 0), ("step", 1)):
            if (value := getattr(self, name)) is not None:
                check_integer(name, value, low, 2**62)
        check_choice("--restarts", self.restarts, ("refuse", "join"))


def from_sequence(
    numbers: ArrayLike,
    *,
    wrap: int | None = None,
    max_gap: int | None = None,
    first: int | None = None,
    last: int | None = None,
    step: int = 1,
    restarts: str = "refuse",
) -> Trace:
    """Return the trace in which these sequence numbers arrived and those between were lost.

    They may be repeated, late, or newest first. A counter that resumes where it left off did not
    restart.

    Args:
        wrap: The number of values that the counter takes. By default a wrap is recognised at a
            power of two or of ten, if few packets are lost across it.
        max_gap: The longest outage to believe. The default is the number of rows, but at least
            1,000 and at most 100,000.
        first, last: The first and the last number that were sent, to count losses at the ends.
        step: How far the counter moves from one packet to the next.
        restarts: "join" puts the packets after a restart of the counter straight after those
            before it. If `first` is given, the counter restarts from there. Without `wrap`, a wrap
            then counts as a restart. With "refuse", a restart is an error.

    Warns:
        LogWarning: If a wrap or some late rows could be a restart.

    >>> from_sequence([254, 255, 255, 1, 2]).delivered.astype(int)
    array([1, 1, 0, 1, 1])
    """
    given = np.asarray(numbers)
    valid = given.ndim == 1 and given.size and given.dtype.kind in "iuf"
    if not (valid and np.all((given >= 0) & (given < 2**62)) and np.all(given % 1 == 0)):
        raise InputError("sequence numbers must be a flat array of whole numbers from 0")
    counter = Counter(
        wrap=wrap, max_gap=max_gap, first=first, last=last, step=step, restarts=restarts
    )
    trace, doubts = expand(given.astype(np.int64), lambda row: f"entry {row}", counter)
    for doubt in doubts:
        warnings.warn(doubt, LogWarning, stacklevel=2)
    return trace


def longest_gap(max_gap: int | None, rows: int) -> int:
    """Return the longest outage to believe."""
    if max_gap is None:
        return min(max(rows, 1_000), 100_000)
    return check_integer("max_gap", max_gap, 1, MAX_SLOTS)


def is_newest_first(values: Integers) -> bool:
    """Return whether the values mostly fall."""
    return bool(
        np.count_nonzero(values[1:] < values[:-1]) > np.count_nonzero(values[1:] > values[:-1])
    )


def expand(
    numbers: Integers, place: Callable[[int], str], counter: Counter
) -> tuple[Trace, list[str]]:
    """`from_sequence` on checked numbers, with its doubts. `place` names a row in errors."""
    max_gap, notes, doubts = longest_gap(counter.max_gap, len(numbers)), [], []
    if newest_first := is_newest_first(numbers):
        numbers = numbers[::-1]
        notes.append("the newest row is first")

    def jump(step: int) -> str:
        row = len(numbers) - 2 - step if newest_first else step + 1
        return f"{place(row)}: the sequence goes from {numbers[step]} to {numbers[step + 1]}"

    # The slots are the running sum of the steps, and share their memory.
    slots = np.zeros(len(numbers), np.int64)
    steps = np.subtract(numbers[1:], numbers[:-1], out=slots[1:])
    size, wraps = _unwrap(steps, int(numbers.max()), counter)
    if len(wraps):
        notes.append(f"the counter wraps at {size:,} (wraps: {len(wraps):,})")
    if counter.wrap is None and len(wide := wraps[steps[wraps] > (LATE + 1) * counter.step]):
        doubts.append(
            f"{jump(wide[0])}, which was read as a wrap at {size:,} that lost "
            f"{steps[wide[0]] // counter.step - 1:,} packets; if the sender restarted give "
            f"--restarts join, and if not give --wrap {size}"
        )
    restarts, unsure = _find_restarts(steps, counter, max_gap)
    doubts += [
        f"{jump(step)} and later resumes, which may be late repeats or a restart, and was read as "
        f"{'a restart' if step in restarts else 'repeats'}; if that is wrong, split the log there"
        for step in unsure[:1]
    ]
    if counter.restarts == "join" and restarts:
        _join(numbers, steps, restarts, counter, jump)
        notes.append(
            f"the counter restarts, and its runs were joined (restarts: {len(restarts):,})"
        )
    if counter.step > 1:
        if len(odd := np.flatnonzero(steps % counter.step)):
            raise InputError(f"{jump(odd[0])}, which is not a multiple of --step {counter.step}")
        steps //= counter.step
    if steps.max(initial=0) > max_gap + 1:
        wild = int(np.argmax(np.abs(steps) > max_gap + 1))
        if steps[wild] > 0:
            raise InputError(
                f"{jump(wild)}; correct or delete that row, or give --max-gap if the outage is real"
            )
    if counter.restarts != "join" and restarts:
        raise InputError(
            f"{jump(restarts[0])}; if the counter wraps give --wrap, if the log mixes links pick "
            "one with --where, and if the sender restarted give --restarts join"
        )
    backward = np.flatnonzero(steps < 0)
    far_back = backward[steps[backward] < -LATE]
    stride = int(np.gcd.reduce(steps[:1000]))
    stride = stride if stride == 1 else int(np.gcd.reduce(steps))
    np.cumsum(slots, out=slots)
    landings = slots[far_back + 1]
    if len(stray := far_back[(landings < -LATE) | (slots[far_back] - landings > max_gap)]):
        raise InputError(
            f"{jump(stray[0])} and later resumes, but that is too far back for a late packet; "
            "correct or delete such rows, or if the log mixes links pick one with --where"
        )
    if len(far_back) >= _MANY_LEAPS and (
        np.mean(slots < np.maximum.accumulate(slots) - LATE) > _MOST_LATE_SHARE
    ):
        doubts.append(
            f"the sequence leaps back {len(far_back):,} times, and those rows were read as late; "
            "if the log mixes links, pick one with --where"
        )
    delivered = _fill(numbers, slots, counter, size if len(wraps) or counter.wrap else 0)
    if repeats := len(numbers) - np.count_nonzero(delivered):
        notes.append(
            f"{repeats:,} rows repeat a number, and count once (if the log mixes links, pick one "
            "with --where COLUMN=VALUE)"
        )
    if len(numbers) > LATE and stride > 1:
        notes.append(
            f"the counter moves in multiples of {stride * counter.step}, and all between count as "
            f"lost (if they were never sent, give --step {stride * counter.step})"
        )
    if len(backward):
        notes.append(f"{len(backward):,} rows are out of order")
    return Trace(delivered, notes=tuple(notes)), doubts


def _unwrap(steps: Integers, largest: int, counter: Counter) -> tuple[int, Integers]:
    """Correct the steps that cross a wrap, in place. Return the counter's size and those steps."""
    late, lowest = LATE * counter.step, int(steps.min(initial=0))
    size = min(2 ** largest.bit_length(), 10 ** len(str(largest)))
    if counter.wrap is not None:
        size = check_integer("wrap", counter.wrap, largest + 1, 2**62)
    if lowest >= 0 or (counter.restarts == "join" and counter.wrap is None):
        return size, np.empty(0, np.int64)
    if counter.wrap is not None:
        forward, backward = steps < -min(late, size // 4), steps > size - min(late, size // 4)
        if counter.restarts == "join":  # Half a turn of the counter is no outage, but a restart.
            forward &= steps < -size // 2
    else:
        # A wrap must look like the log's other gaps, or it may be a restart. Once one does, the
        # others get more room.
        usual = int(steps.max(where=steps < size // 2, initial=1))
        room = 4 * usual if lowest + size <= max(late, usual) else usual
        forward = steps <= min(max(late, room), size // 2 - 1) - size
        backward = steps >= size - min(late, size // 4)
    # Only a row that arrives late can step back across a wrap, so the wrap must come first.
    backward &= np.logical_or.accumulate(forward)
    steps[forward] += size
    steps[backward] -= size
    wraps = np.flatnonzero(forward)
    wraps = np.delete(wraps, np.searchsorted(wraps, np.flatnonzero(backward)) - 1)
    return size, _undo_false_turns(steps, wraps, size, late)


def _undo_false_turns(steps: Integers, wraps: Integers, size: int, late: int) -> Integers:
    """Mend late rows that passed for a whole turn of the counter, in place. Return the true wraps.

    Such a turn is a leap away and a leap back within a few rows, to where the counter left off.
    """
    if not len(wraps) or size <= 4 * late:
        return wraps
    wides = np.flatnonzero(steps > size // 2)
    _check_effort(len(wides) * (LATE + 1) * _EFFORT_OF_A_STEP)
    is_true = np.ones(len(wraps), bool)
    for wide in wides.tolist():
        near = slice(*np.searchsorted(wraps, [wide - LATE, wide]))
        for away in (wide, *wraps[near].tolist()):
            ahead = steps[away : away + LATE + 1]
            turns, beyond = np.divmod(np.cumsum(ahead), size)
            is_leap = ahead > min(late, (size - steps[wide]) // 2)
            resumes = 1 + np.flatnonzero(((turns > 0) & (beyond <= size // 4) & is_leap)[1:])
            if steps[wide] <= size // 2 or size - steps[away] <= late or not len(resumes):
                continue
            end, seen = (
                resumes[0],
                -np.cumsum(steps[max(away - min(size // 2, 1000), 0) : away][::-1]) % size,
            )
            back = [away, *(away + 1 + np.flatnonzero(ahead[1:end] > size // 2))]
            # After an outage, only rows that fill holes show that the counter resumed.
            is_near = beyond[end] <= late or not np.isin(beyond[:end], seen).any()
            if is_near and len(back) == turns[end]:
                steps[back] -= size
                is_true[np.minimum(np.searchsorted(wraps, back), len(wraps) - 1)] = False
    return wraps[is_true]


def _find_restarts(steps: Integers, counter: Counter, max_gap: int) -> tuple[list[int], list[int]]:
    """Return the far steps back that are restarts, and those that could be either.

    Rows are late if they fill holes, or if the counter soon leaps back to where it left off.
    """
    late = LATE * counter.step
    far_back = np.flatnonzero(steps < -late)
    next_steps = steps[np.minimum(far_back + 1, len(steps) - 1)]
    far_back = far_back[steps[far_back] + next_steps < 0]  # The others are single stray rows.
    restarts: list[int] = []
    unsure: list[int] = []
    if not len(far_back):
        return restarts, unsure
    places = np.concatenate([[0], np.cumsum(steps)])
    start = resumed = effort = 0
    for step in far_back.tolist():
        if step < resumed:
            continue
        reach = min(-int(steps[step]) // counter.step, max_gap) + _MOST_REPEATS
        before, after = places[max(start, step - reach) : step + 1], places[step + 1 :][:reach]
        count = int(np.argmax(np.append(after >= places[step], True)))
        behind, resumes = after[:count], count < len(after)
        is_near_start = behind.min() <= places[start] + late
        is_whole = resumes or (step + 1 + count == len(places) and not is_near_start)
        fills_holes = is_whole and behind.min() >= places[start]
        fills_holes = fills_holes and not np.isin(behind, before).any()
        if not fills_holes:
            leaps = steps[step + 1 : step + 1 + count]
            # A counter that restarts may also get there, but by steps like its others.
            usual = max(late, int(np.diff(before).max(initial=0)))
            is_back = resumes and after[count] - places[step] <= usual
            is_leap = leaps.max(initial=0) > max(late, -steps[step] // 2)
            is_late = is_back and is_leap and count <= _MOST_REPEATS
            unsure += [step] * bool(is_late and is_near_start)
            if not is_late or (is_near_start and count > _MOST_REPEATS_OF_START):
                restarts.append(step)
                start = step + 1
                if counter.restarts == "join":
                    continue
                break
        resumed = step + 1 + count
        _check_effort(effort := effort + len(before) + len(after) + _EFFORT_OF_A_STEP)
    return restarts, unsure


def _check_effort(effort: int) -> None:
    if effort > _MOST_EFFORT:
        raise InputError(
            "the sequence leaps back and forth too often for late packets; if the log mixes links, "
            "pick one with --where"
        )


def _join(
    numbers: Integers,
    steps: Integers,
    restarts: list[int],
    counter: Counter,
    jump: Callable[[int], str],
) -> None:
    """Make each restart a step forward, in place."""
    for step in restarts:
        lost = 0 if counter.first is None else numbers[step + 1] - counter.first
        if lost < 0:
            raise InputError(f"{jump(step)}, which is before --first {counter.first}")
        steps[step] = counter.step + lost


def _fill(numbers: Integers, slots: Integers, counter: Counter, size: int) -> Flags:
    """Return the flags from `first` to `last`. `size` is that of a counter that wraps, or 0."""
    low, high = int(slots.argmin()), int(slots.argmax())
    before = after = 0
    if counter.first is not None:
        before = _margin("--first", int(numbers[low]) - counter.first, numbers[low], counter, size)
    if counter.last is not None:
        distance = counter.last - int(numbers[high])
        if size and counter.last >= size:  # It counts on through the wraps.
            distance = (
                counter.last - int(numbers[low]) - int(slots[high] - slots[low]) * counter.step
            )
        after = _margin("--last", distance, numbers[high], counter, size * (counter.last < size))
    if (length := before + int(slots[high] - slots[low]) + 1 + after) > MAX_SLOTS:
        raise InputError(f"the sequence spans more than {MAX_SLOTS:,} slots; use part of the log")
    if shift := before - int(slots[low]):
        slots += shift
    delivered = np.zeros(length, bool)
    delivered[slots] = True
    return delivered


def _margin(flag: str, distance: int, number: object, counter: Counter, size: int) -> int:
    if distance < -size // 2 and size:
        distance += size
    if distance < 0 or distance % counter.step:
        fault = "does not cover" if distance < 0 else "is not a whole number of steps from"
        raise InputError(f"{flag} {fault} the log's number {number}; correct it, or leave it out")
    return distance // counter.step
