"""Read a log as people save it, keeping only the columns that are needed."""

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path

from aoi_gym.support.checks import check_choice, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike
from aoi_gym.traces.formats import cells
from aoi_gym.traces.formats.rows import Column, as_column
from aoi_gym.traces.pipeline import Request, read_columns
from aoi_gym.traces.slots import counters
from aoi_gym.traces.slots.stamps import check_duration
from aoi_gym.traces.suggestions import read_unasked
from aoi_gym.traces.trace import LogWarning, Trace


def read_trace(
    path: PathLike,
    *,
    delivered: Column | None = None,
    sequence: Column | None = None,
    signal: Column | None = None,
    above: float | None = None,
    below: float | None = None,
    where: Mapping[Column, str] | None = None,
    missing: str = "skip",
    separator: str | None = None,
    encoding: str | None = None,
    wrap: int | None = None,
    max_gap: int | None = None,
    first: int | None = None,
    last: int | None = None,
    step: int = 1,
    restarts: str = "refuse",
    time: Column | None = None,
    period: str | timedelta | None = None,
    slot: str | timedelta | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    lost_value: str | float | Sequence[str | float] = (),
    pattern: str | re.Pattern[str] | None = None,
    sent: Column | None = None,
    lost: Column | None = None,
    delivered_value: str | float | Sequence[str | float] = (),
) -> Trace:
    """Read a table, JSON, text with a `pattern`, or ping's output, which needs no argument.

    A column is its name, its number from 1, or in JSON a dotted path, in which `*` matches any
    element of a list. The file may be gzipped.

    Args:
        delivered: A column of 0/1, true/false or ok/lost, with a row for each slot.
        lost: The same, where 1, true or yes marks a loss.
        sequence: A column of the sequence numbers that arrived. See `from_sequence`, which also
            explains `wrap`, `max_gap`, `first`, `last`, `step` and `restarts`.
        signal: A column of readings, with a row for each slot. A reading at or `above`, or at or
            `below`, the given level counts as a delivery.
        time: A column of time stamps. Alone, each row is a delivery. With `delivered` or `signal`
            it puts the rows in their slots.
        period: The sender's period, such as "2s". Each gap between rows is rounded to it.
        slot: Instead, the length of fixed bins. A bin with any delivery counts as one.
        time_unit: For stamps that are plain numbers: "ns", "us", "ms", "s", "min", "h" or "d".
        date_order: For stamps whose dates are ambiguous: "dmy", "mdy" or "ymd".
        sent: A column that says whether the slot had a transmission at all.
        lost_value: One or more values that stand for a lost packet, such as -1.
        delivered_value: The same for a delivery, in a `delivered` column of other words.
        pattern: A regular expression. Each line with a match is a row of its groups.
        where: Keep only the rows with these values in these columns, in any letter case.
        missing: What a row or a slot without a value is: "skip" leaves it out, "lost" makes it a
            loss, and "idle" a slot without a transmission.
        separator, encoding: For a file in which they cannot be told.

    Warns:
        LogWarning: If the log shows signs of meaning something else.
    """
    counter = counters.Counter(
        wrap=wrap, max_gap=max_gap, first=first, last=last, step=step, restarts=restarts
    )
    kinds = {"delivered": delivered, "lost": lost, "sequence": sequence, "signal": signal}
    given = {kind: column for kind, column in kinds.items() if column is not None}
    if len(given) > 1:
        raise InputError("give exactly one of --delivered, --lost, --sequence and --signal")
    kind = "delivered" if lost is not None else next(iter(given), None)
    codes, arrived = _cells(lost_value), _cells(delivered_value)
    check_choice("--missing", missing, ("skip", "lost", "idle"))
    for faulty, message in (
        (
            (above is not None) + (below is not None) != (signal is not None),
            "--signal takes one of --above and --below, and nothing else takes them",
        ),
        (
            sequence is None and counter != counters.Counter(max_gap=max_gap),
            "--wrap, --first, --last, --step and --restarts go with --sequence; leave them out",
        ),
        (
            sequence is None and time is None and max_gap is not None,
            "--max-gap goes with --sequence or --time; leave it out",
        ),
        (
            sequence is not None and (missing != "skip" or time is not None or sent is not None),
            "a --sequence gives the slots, and its gaps are losses; leave out --missing, --time "
            "and --sent",
        ),
        (
            (period is not None) + (slot is not None) != (time is not None),
            "--time takes one of --period and --slot, and nothing else takes them",
        ),
        (time is None and (time_unit or date_order), "--time-unit and --date-order go with --time"),
        (
            kind is None and (codes or sent is not None or missing == "idle"),
            "--lost-value, --sent and --missing idle go with a column of values; give --delivered "
            "or --signal",
        ),
        (arrived and delivered is None, "--delivered-value goes with --delivered"),
        (pattern is not None and separator, "--pattern makes the columns; leave out --separator"),
    ):
        if faulty:
            raise InputError(message)
    level = check_number("the signal level", next(x for x in (above, below, 0) if x is not None))
    columns = [*given.values(), *(column for column in (time, sent) if column is not None)]
    request = Request(
        path=path,
        encoding=encoding,
        separator=_check_separator(separator),
        pattern=None if pattern is None else _check_pattern(pattern),
        columns=[as_column(column) for column in (*columns, *(where or {}))],
        wanted=[cells.tidy(str(value)) for value in (where or {}).values()],
        values=kind and (kind, level, 1 if below is None and lost is None else -1, codes, arrived),
        stamps=None if time is None else (time_unit, date_order),
        length=0 if time is None else check_duration("--period or --slot", period or slot),
        periodic=period is not None,
        has_sent=sent is not None,
        counter=counter,
        missing=missing,
    )
    try:  # A pipe can be read only once, and the bulk reader may have to start again.
        trace, doubted = (
            read_columns(request, Path(path).is_file()) if columns else read_unasked(request)
        )
    except InputError as error:
        if str(error).startswith("cannot read"):
            raise
        raise type(error)(f"{path}: {error}") from None
    # Rows of several senders also cause the other doubts, so that one comes first.
    for doubt in sorted(doubted, key=lambda text: "--where" not in text):
        warnings.warn(f"{path}: {doubt}", LogWarning, stacklevel=2)
    return trace


def _cells(values: str | float | Sequence[str | float]) -> list[str]:
    return [
        cells.tidy(str(x)) for x in ([values] if isinstance(values, str | int | float) else values)
    ]


def _check_separator(separator: str | None) -> str | None:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"--separator takes one character, tab or space, not {separator!r}")
    return separator


def _check_pattern(pattern: str | re.Pattern[str]) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"--pattern is not a regular expression ({error}); correct it") from None
    if not compiled.groups:
        raise InputError(r"--pattern has no group; name one, as in seq=(?P<n>\d+)")
    return compiled
