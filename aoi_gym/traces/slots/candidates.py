"""The ways in which a log might be read, going by its columns' values and names."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from aoi_gym.support.checks import Floats
from aoi_gym.support.files import shell_word
from aoi_gym.traces.formats import cells
from aoi_gym.traces.slots import diagnostics
from aoi_gym.traces.slots.counters import LATE, is_newest_first

_MOST_OF_A_KIND = 3
_COUNTER_NAME = re.compile(r"seq|cnt|count|frame|packet|pkt|index|idx|(^|[^a-z])(n|nr|no|num|id)$")
_SETTING_NAME = re.compile(r"port$|chan|chain|antenna")
_WORSE_IF_HIGH = re.compile("noise|rtt|laten|delay")


class Candidate(NamedTuple):
    """One way to read a log.

    Attributes:
        kind: "sequence", "delivered", "signal" or "time".
        is_named: Whether the column's name, or its words, say that it is of that kind.
        level, sign: A reading is a delivery if `sign * reading >= sign * level`. With "delivered",
            a sign of -1 says that the column marks the losses.
        is_flag: Whether the column has just two values, which say what became of the packet.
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

    def flags(self) -> str:
        """Return the flags of the command."""
        if self.clock:
            return self.clock.flags()
        if self.kind == "delivered" and self.sign < 0:
            return f"--lost {shell_word(self.column)}"
        side = "above" if self.sign > 0 else "below"
        return (
            f"--{self.kind} {shell_word(self.column)}"
            + f" --{side} {self.level:g}" * (self.kind == "signal")
            + f" --step {self.step}" * (self.step > 1)
            + " --restarts join" * (self.restarts == "join")
        )


def candidates(columns: Mapping[str, Sequence[str]]) -> list[Candidate]:
    """Return the likeliest few of each kind. `columns` holds `tidy` cells."""
    found: list[Candidate] = []
    for name, column in columns.items():
        if filled := [cell for cell in column if cell not in cells.MISSING]:
            found += filter(None, [_candidate(name, filled)])
    found.sort(key=lambda one: not one.is_named)
    return [
        one
        for kind in ("sequence", "delivered", "time", "signal")
        for one in [one for one in found if one.kind == kind][:_MOST_OF_A_KIND]
    ]


def named_counter(columns: Mapping[str, Sequence[str]]) -> list[int]:
    """Return the numbers of the first column that is named like a counter, if there is one."""
    for name, column in columns.items():
        if _COUNTER_NAME.search(name) and len(set(column)) > LATE:
            with suppress(ValueError):
                return list(map(cells.parse_counter, column))
    return []


def _candidate(name: str, column: list[str]) -> Candidate | None:
    if times := diagnostics.times_in(name, column):
        return Candidate("time", name, True, clock=diagnostics.clock_of(name, *times))
    field = name.rpartition(".")[2]
    if (
        _SETTING_NAME.search(field)
        and not diagnostics.FLAG_NAME.search(field)
        and len(set(column)) < 3
    ):
        return None
    is_named = bool(_COUNTER_NAME.search(field))
    readings = _parsed(cells.parse_signal, column)
    if diagnostics.marks_losses(field) and readings and not set(readings) <= {0, 1}:
        return _loss_reading(name, np.array(readings))
    if flags := set(_parsed(cells.parse_delivered, column)):
        return _flag(name, field, column, len(flags))
    numbers = np.array(_parsed(cells.parse_counter, column), np.int64)
    steps = np.diff(numbers[::-1] if is_newest_first(numbers) else numbers)
    rises = steps[steps > 0]
    if len(rises) > max(min(len(steps) / 8, 8), 4 * len(steps[steps < 0])):
        # A rise that is no multiple of the usual one may follow a restart, or a late row.
        sizes, counts = np.unique(rises, return_counts=True)
        step = int(np.gcd.reduce(sizes[counts >= counts.max() / 4]))
        step = step if len(numbers) > LATE and np.mean(rises % step == 0) > 0.95 else 1
        # A sum of bytes or an uptime rises too, but seldom by its least step.
        if is_named or np.mean(rises == step) > 0.1:
            return Candidate("sequence", name, is_named, step=step)
        return None
    if len(set(readings)) < 2 or (is_named and not diagnostics.SIGNAL_NAME.search(field)):
        return None
    if diagnostics.sender_names(name, column, []):
        return None
    if (is_named := bool(diagnostics.SIGNAL_NAME.search(field))) or np.any(np.diff(readings) < 0):
        sign = -1 if _WORSE_IF_HIGH.search(field) else 1
        # The median, unless that would make every row a delivery.
        signed = sign * np.array(readings)
        level = max(np.median(signed), signed[signed > signed.min()].min())
        return Candidate("signal", name, is_named, level=float(f"{sign * level:g}"), sign=sign)
    return None


def _flag(name: str, field: str, column: list[str], values: int) -> Candidate | None:
    if values < 2 or diagnostics.sender_names(name, column, []):
        return None
    is_plain = all(map(cells.is_truth, column))
    is_loss = is_plain and diagnostics.marks_losses(field)
    is_named = is_loss or not is_plain or bool(diagnostics.FLAG_NAME.search(field))
    return Candidate("delivered", name, is_named, sign=-1 if is_loss else 1, is_flag=True)


def _loss_reading(name: str, readings: Floats) -> Candidate | None:
    """Return the reading of a rate or a count of losses. A running total has none."""
    if (np.diff(readings) >= 0).all():
        return None
    level = {1: 0.5, 100: 50}.get(readings.max(), 0 if readings.min() == 0 else np.median(readings))
    level = np.median(readings) if 0 < readings.max() < 1 else level
    return Candidate("signal", name, True, level=float(f"{level:g}"), sign=-1)


def _parsed(parse: Callable[[str], float], column: Sequence[str]) -> list[float]:
    """Return the cells that parse, if nearly all do."""
    values = []
    for cell in column:
        try:
            values.append(parse(cell))
        except ValueError:
            continue
    return values if len(values) >= 0.9 * len(column) else []
