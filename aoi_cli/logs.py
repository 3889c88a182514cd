"""The flags that say how to read a log, which `fit` and `replay` share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from aoi_cli import display, options
from aoi_gym import InputError
from aoi_gym.traces import Trace, read_trace

TraceArgument = Annotated[Path, typer.Argument(help="The log: a table saved as text.")]

log_flags = options.flag_group(
    "reading",
    {
        "delivered": (str, "The column of 0/1, true/false or ok/lost: a name, or a number from 1."),
        "sequence": (str, "The column of sequence numbers. Gaps are losses."),
        "signal": (str, "The column of readings. Give --above or --below with it."),
        "above": (float, "A reading of this or more is a delivery."),
        "below": (float, "A reading of this or less is a delivery."),
        "where": (list[str], "Keep the rows with NAME=VALUE. Repeat it for more columns."),
        "missing": (str, "What a row without a value is: skip (the default) or lost."),
        "separator": (str, "The separator, if it cannot be told: a character, tab or space."),
        "encoding": (str, "The code page, if it is not Unicode or Windows-1252."),
        "wrap": (int, "How many values the sequence counter takes, if it cannot be told."),
        "max_gap": (int, "The longest outage to believe in a sequence."),
    },
)


def read_log(path: Path, reading: dict[str, Any]) -> Trace:
    """Read the log as the flags say, and warn of missing values."""
    where: dict[str, str] = {}
    for condition in reading.get("where", ()):
        name, equals, value = condition.partition("=")
        if not equals or not name or name in where:
            raise InputError(f"--where takes NAME=VALUE, once for each column, not {condition!r}")
        where[name] = value
    trace = read_trace(path, **{**reading, "where": where})
    if trace.missing and reading.get("missing") != "lost":
        effect = "if they stand for lost packets, give --missing lost"
        effect = "their packets count as lost" if "sequence" in reading else effect
        display.say("warning", f"left out {trace.missing:,} rows with a missing value; {effect}")
    return trace


def counts(trace: Trace) -> dict[str, Any]:
    """Return what was read, for JSON."""
    return {
        "slots": len(trace.delivered),
        "deliveries": int(trace.delivered.sum()),
        "missing": trace.missing,
        "notes": trace.notes,
    }


def summary(trace: Trace) -> str:
    """Return what was read, in words."""
    text = "Read {slots:,} slots with {deliveries:,} deliveries, and {missing:,} missing values."
    notes = f"\nNote: {'; '.join(trace.notes)}." if trace.notes else ""
    return text.format(**counts(trace)) + notes
