"""The ways in which a log might be read, going by its columns' values and names."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from aoi_gym.support.files import shell_word
from aoi_gym.traces.formats import cells
from aoi_gym.traces.slots import diagnostics
from aoi_gym.traces.slots.counters import LATE, is_newest_first

_MOST_OF_A_KIND = 3
_COUNTER_NAME = re.compile(r"seq|cnt|count|frame|packet|pkt|index|idx|(^|[^a-z])(n|nr|no|num|id)$")
_FLAG_NAME = re.compile(r"deliver|success|rec(ei)?v|arriv|status|(^|[^a-z])(ok|ack|acked|got|rx)\b")
_LOSS_NAME = re.compile(r"los[ts]|drop|fail|err|time_?out|miss")
_SETTING_NAME = re.compile(r"port$|chan|chain|antenna")
_WORSE_IF_HIGH = re.compile("noise|rtt|laten|delay")


class Candidate(NamedTuple):
    """One way to read a log.

    Attributes:
        kind: "sequence", "delivered", "signal" or "time".
        is_named: Whether the column's name, or its words, say that it is of that kind.
        level, sign: A reading is a delivery if `sign * reading >= sign * level`.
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
    if _SETTING_NAME.search(field) and not _FLAG_NAME.search(field) and len(set(column)) < 3:
        return None
    is_named = bool(_COUNTER_NAME.search(field))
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
    readings = _parsed(cells.parse_signal, column)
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
    is_plain = all(cells.is_number(cell) or cell[0] in "tfyn" for cell in column)
    is_plain = is_plain and not {"nack", "timeout", "fail", "failed", "failure"} & set(column)
    if is_plain and _LOSS_NAME.search(field):  # Here 1 is a loss.
        is_numeric = bool(_parsed(cells.parse_signal, column))
        return Candidate("signal", name, True, sign=-1, is_flag=True) if is_numeric else None
    return Candidate(
        "delivered", name, not is_plain or bool(_FLAG_NAME.search(field)), is_flag=True
    )


def _parsed(parse: Callable[[str], float], column: Sequence[str]) -> list[float]:
    """Return the cells that parse, if nearly all do."""
    values = []
    for cell in column:
        try:
            values.append(parse(cell))
        except ValueError:
            continue
    return values if len(values) >= 0.9 * len(column) else []
