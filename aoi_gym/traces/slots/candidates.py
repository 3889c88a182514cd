"""The ways in which a log might be read, going by its columns' values and names."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from aoi_gym.support.files import shell_word
from aoi_gym.traces.formats import cells
from aoi_gym.traces.formats.rows import SAMPLE_ROWS
from aoi_gym.traces.slots import diagnostics
from aoi_gym.traces.slots.counters import LATE, is_newest_first

_MOST_OF_A_KIND = 4
_COUNTER_NAME = re.compile(r"seq|cnt|count|frame|packet|pkt|index|idx|(^|[^a-z])(n|nr|no|num|id)$")
_SETTING_NAME = re.compile(r"f?_?port|chan(nel)?|(rf_?)?chain|antenna")
_PAST_ANY_READING = 1e99


class Candidate(NamedTuple):
    """One way to read a log. `level`, `sign`, `lost` and `arrived` are as for `Values`.

    Attributes:
        kind: "sequence", "delivered", "signal" or "time".
        is_named: Whether the column's name, or its words, say that it is of that kind.
        is_flag: Whether the column has at most two values, or one that stands apart.
    """

    kind: str
    column: str
    is_named: bool
    step: int = 1
    restarts: str = "refuse"
    level: float = 0
    sign: int = 1
    is_flag: bool = False
    clock: diagnostics.Clock | None = None
    lost: tuple[str, ...] = ()
    arrived: tuple[str, ...] = ()

    def flags(self) -> str:
        """Return the flags of the command."""
        if self.clock:
            return self.clock.flags()
        kind = "lost" if self.kind == "delivered" and self.sign < 0 else self.kind
        return (
            f"--{kind} {shell_word(self.column)}"
            + f" --{'above' if self.sign > 0 else 'below'} {self.level:.12g}" * (kind == "signal")
            + "".join(f" --delivered-value {shell_word(cell)}" for cell in self.arrived)
            + "".join(f" --lost-value {shell_word(cell)}" for cell in self.lost)
            + f" --step {self.step}" * (self.step > 1)
            + " --restarts join" * (self.restarts == "join")
        )


def candidates(columns: Mapping[str, Sequence[str]]) -> list[Candidate]:
    """Return the likeliest few of each kind. `columns` holds `tidy` cells."""
    found = [one for name, column in columns.items() for one in _readings(name, column)]
    found.sort(key=lambda one: (not one.is_named, len(set(columns[one.column])) == 1))
    kinds = ("sequence", "delivered", "time", "signal")
    return [x for kind in kinds for x in [x for x in found if x.kind == kind][:_MOST_OF_A_KIND]]


def counter_numbers(columns: Mapping[str, Sequence[str]]) -> list[int]:
    """Return the numbers of the column that is likeliest to be the counter, if there is one."""
    for name, column in sorted(columns.items(), key=lambda item: not _COUNTER_NAME.search(item[0])):
        if len(set(column)) > LATE and (_COUNTER_NAME.search(name) or _counter(name, column)):
            with suppress(ValueError):
                return [-1 if x in cells.MISSING else cells.parse_counter(x) for x in column]
    return []


def _readings(name: str, column: Sequence[str]) -> list[Candidate]:
    filled, field = [cell for cell in column if cell not in cells.MISSING], name.rpartition(".")[2]
    if len(counts := Counter(filled)) <= 2:
        values = [cell for cell, _ in counts.most_common()]
        return [] if _SETTING_NAME.fullmatch(field) else _outcomes(name, field, values)
    if times := diagnostics.times_in(name, filled[:SAMPLE_ROWS]):
        return [Candidate("time", name, True, clock=diagnostics.clock_of(name, *times))]
    found, numbers = _counter(name, filled), _parsed(cells.parse_signal, counts)
    if _COUNTER_NAME.search(field) and not diagnostics.SIGNAL_NAME.search(field):
        return found
    readings = np.array([numbers[cell] for cell in filled if cell in numbers])
    # A running total of losses has no reading.
    if diagnostics.marks_losses(field) and (np.diff(readings) < 0).any():
        level = {1: 0.5, 100: 50}.get(readings.max(), 0)
        return [Candidate("signal", name, True, level=level, sign=-1)]
    if not len(odd := [*set(column) - numbers.keys()]) < 2 < len(numbers):
        return found
    codes = [f"{value:.12g}" for value in diagnostics.odd_ones(readings)]
    only = Candidate("signal", name, True, level=_PAST_ANY_READING, sign=-1)
    if not codes and diagnostics.SIGNAL_NAME.search(field):
        sign = -1 if re.search("noise|rtt|laten|delay", field) else 1
        found.append(only._replace(level=float(f"{np.median(readings):g}"), sign=sign))
    return found + [only._replace(lost=(x,), is_flag=x not in cells.MISSING) for x in codes + odd]


def _outcomes(name: str, field: str, values: list[str]) -> list[Candidate]:
    """Return the readings of a column with these few values, of which the first is commonest."""
    is_loss = diagnostics.marks_losses(field)
    is_named = is_loss or bool(diagnostics.OUTCOME_NAME.search(field))
    flag = Candidate("delivered", name, is_named, is_flag=True)
    known, numbers = _parsed(cells.parse_delivered, values), _parsed(cells.parse_signal, values)
    if values and len(known) == len(values):
        if not all(map(cells.is_truth, values)):
            return [flag._replace(is_named=True)]
        # Without a telling name, either of two values may mark a loss.
        marks = [not is_loss] if is_named else [known[cell] for cell in values]
        return [flag._replace(sign=1 if is_arrival else -1) for is_arrival in marks]
    if len(numbers) == 2:
        ends = (max(numbers.values()), 1), (min(numbers.values()), -1)
        return [flag._replace(kind="signal", level=level, sign=sign) for level, sign in ends]
    orders = [values, values[::-1]] if len(values) == 2 else [values] * len(values) * is_named
    orders = [own for own in orders if known.get(own[0], True) and not known.get(own[-1])]
    return [flag._replace(arrived=(first,), lost=tuple(rest)) for first, *rest in orders]


def _counter(name: str, column: Sequence[str]) -> list[Candidate]:
    parsed = _parsed(cells.parse_counter, sample := column[:SAMPLE_ROWS])
    numbers = np.array([parsed[cell] for cell in sample if cell in parsed], np.int64)
    steps = np.diff(numbers[::-1] if is_newest_first(numbers) else numbers)
    rises, is_named = steps[steps > 0], bool(_COUNTER_NAME.search(name.rpartition(".")[2]))
    is_rising = len(rises) > max(min(len(steps) / 8, 8), 4 * len(steps[steps < 0]))
    if not is_rising or len(numbers) < 0.9 * len(sample):
        return []
    # A rise that is no multiple of the usual one may follow a restart, or a late row.
    sizes, counts = np.unique(rises, return_counts=True)
    step = int(np.gcd.reduce(sizes[counts >= counts.max() / 4]))
    step = step if len(numbers) > LATE and np.mean(rises % step == 0) > 0.95 else 1
    # A sum of bytes or an uptime rises too, but seldom by its least step.
    is_counter = is_named or (np.mean(rises == step) > 0.1 and len(parsed) > len(sample) / 10)
    return [Candidate("sequence", name, is_named, step=step)] if is_counter else []


def _parsed(parse: Callable[[str], float], column: Iterable[str]) -> dict[str, float]:
    """Return the value of each distinct cell that parses."""
    values = {}
    for cell in set(column):
        with suppress(ValueError):
            values[cell] = parse(cell)
    return values
