"""What a log's columns hold, and the flags that would probably read it."""

import re
import shlex
from collections.abc import Callable, Sequence

import numpy as np

from aoi_gym.traces.formats import cells
from aoi_gym.traces.slots import diagnostics

_MOST_SHOWN = 20
_COUNTER_NAME = re.compile(r"seq|cnt|count|frame|packet|^n$")
_SIGNAL_NAME = re.compile(r"rssi|snr|sinr|rsr[pq]|cqi|lqi|noise|rtt|laten|delay|signal")


def describe(glimpse: diagnostics.Glimpse, names: Sequence[str] | None) -> tuple[str, str | None]:
    """Return the columns with a value of each, and flags to try."""
    columns = dict(diagnostics.unused_columns(glimpse, names, ()))
    filled = {
        name: [c for c in column if c not in cells.MISSING] for name, column in columns.items()
    }
    shown = [f"{name} ({(column or ['empty'])[0][:24]})" for name, column in filled.items()]
    listed = ", ".join(shown[:_MOST_SHOWN]) + ", ..." * (len(shown) > _MOST_SHOWN)
    flags = _flags({name: column for name, column in filled.items() if column})
    for name, column in columns.items():
        if flags and (doubt := diagnostics.senders(name, column, [])):
            return listed, f"{flags} --where{doubt.rpartition('--where')[2]}"
    return listed, flags


def _flags(columns: dict[str, list[str]]) -> str | None:
    times = {name: found for name, c in columns.items() if (found := diagnostics.times_in(name, c))}
    others = {name: column for name, column in columns.items() if name not in times}
    counters = [name for name, column in others.items() if _rises(column)]
    for name, column in others.items():
        is_flag = len(set(_parsed(cells.parse_delivered, column))) == 2
        if is_flag and not diagnostics.senders(name, column, []):
            return f"--delivered {shlex.quote(name)}"
    counters += [name for name, c in others.items() if _parsed(cells.parse_counter, c)]
    gapped = [
        n
        for n in counters
        if _rises(others[n])
        and (np.abs(np.diff(_parsed(cells.parse_counter, others[n]))) > 1).any()
    ]
    for name in [name for name in counters if _COUNTER_NAME.search(name)] + gapped:
        return f"--sequence {shlex.quote(name)}"
    for name, found in times.items():
        return diagnostics.time_flags(name, *found)
    readings = {name: one for name, c in others.items() if (one := _parsed(cells.parse_signal, c))}
    for name in sorted(
        readings,
        key=lambda name: (not _SIGNAL_NAME.search(name), name in gapped or _rises(others[name])),
    ):
        side = "below" if re.search("noise|rtt|laten|delay", name) else "above"
        return f"--signal {shlex.quote(name)} --{side} {np.median(readings[name]):g}"
    return None


def _parsed(parse: Callable[[str], float], column: Sequence[str]) -> list[float]:
    """Return the cells that parse, if nearly all do."""
    values = []
    for cell in column:
        try:
            values.append(parse(cell))
        except ValueError:
            continue
    return values if len(values) >= 0.9 * len(column) else []


def _rises(column: Sequence[str]) -> bool:
    steps = np.diff(_parsed(cells.parse_counter, column))
    return (
        bool(steps.any())
        and bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9)
        and len(set(column)) > len(column) / 4
    )
