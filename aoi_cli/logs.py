"""The flags that say how to read a log, which `fit`, `design` and `replay` share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from aoi_cli import display, options
from aoi_gym import InputError
from aoi_gym.support.checks import check_integer
from aoi_gym.support.files import printable
from aoi_gym.traces import Trace, read_trace
from aoi_gym.traces.fitting import MAX_STATES, MOST_STATES_TRIED

TraceArgument = Annotated[
    Path, typer.Argument(help="The log: a table, JSON, text or ping's output. It may be gzipped.")
]
States = Annotated[int | None, typer.Option(help="The channel's states. Default: chosen by BIC.")]

log_flags = options.flag_group(
    "reading",
    {
        "delivered": (str, "The column of 0/1, true/false or ok/lost: a name, or a number from 1."),
        "lost": (str, "The column in which 1, true or yes marks a lost packet."),
        "sequence": (str, "The column of sequence numbers. Gaps are losses."),
        "signal": (str, "The column of readings. Give --above or --below with it."),
        "above": (float, "A reading of this or more is a delivery."),
        "below": (float, "A reading of this or less is a delivery."),
        "time": (str, "The column of time stamps. Give --period or --slot with it."),
        "period": (str, "The sender's period, such as 2s. Each gap is rounded to it."),
        "slot": (str, "The length of fixed bins, such as 10ms."),
        "time_unit": (str, "The unit of stamps that are numbers: ns, us, ms, s, min, h or d."),
        "date_order": (str, "dmy, mdy or ymd, if the dates are ambiguous."),
        "sent": (str, "The column that says whether the slot had a transmission at all."),
        "lost_value": (list[str], "A value that stands for a lost packet, such as -1. Repeat it."),
        "delivered_value": (
            list[str],
            "A word of a --delivered column that stands for a delivery.",
        ),
        "pattern": (str, "A regular expression whose named groups are a text log's columns."),
        "where": (list[str], "Keep the rows with NAME=VALUE. Repeat it for more columns."),
        "missing": (str, "What a row without a value is: skip (the default), lost or idle."),
        "separator": (str, "The separator, if it cannot be told: a character, tab or space."),
        "encoding": (str, "The code page, if it is not Unicode or Windows-1252."),
        "wrap": (int, "How many values the sequence counter takes, if it cannot be told."),
        "first": (int, "The first sequence number that was sent."),
        "last": (int, "The last sequence number that was sent."),
        "step": (int, "How far the sequence counter moves for each packet."),
        "restarts": (str, "What to do if the counter restarts: refuse (the default) or join."),
        "max_gap": (int, "The longest outage to believe, in slots."),
    },
)


def read_log(path: Path, reading: dict[str, Any], command: str = "fit") -> Trace:
    """Read the log as the flags say, and warn of missing values. Suggestions name `command`."""
    where: dict[str, str] = {}
    for condition in reading.get("where", ()):
        name, equals, value = condition.partition("=")
        if not equals or not name or name in where:
            raise InputError(f"--where takes NAME=VALUE, once for each column, not {condition!r}")
        where[name] = value
    try:
        trace = read_trace(path, **{**reading, "where": where})
    except InputError as error:
        raise type(error)(str(error).replace("aoi-gym fit ", f"aoi-gym {command} ")) from None
    if trace.missing and reading.get("missing", "skip") == "skip":
        effect = (
            "if they stand for lost packets, give --missing lost, or for idle slots --missing idle"
        )
        effect = "their packets count as lost" if "sequence" in reading else effect
        what = "slots without a value" if "time" in reading else "rows with a missing value"
        display.say("warning", f"left out {trace.missing:,} {what}; {effect}")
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
    if trace.sent is not None:
        text += f" {int((~trace.sent).sum()):,} slots were idle."
    notes = f"\nNote: {printable('; '.join(trace.notes))}." if trace.notes else ""
    return text.format(**counts(trace)) + notes


@contextmanager
def fit_progress(trace: Trace, states: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a fit's `on_progress`, which shows a bar unless the log is too short to need one."""
    if len(trace.delivered) < 10_000:
        yield lambda size: None
        return
    largest = (
        MOST_STATES_TRIED if states is None else check_integer("states", states, 1, MAX_STATES)
    )
    with display.progress_bar("fitting", largest) as advance:
        yield lambda size: advance(size, f"{size} states")
        advance(largest, "")
