"""A trace: whether each slot's packet arrived."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym.support.checks import Flags
from aoi_gym.support.errors import InputError

MAX_SLOTS = 100_000_000

# What became of a slot, or of a row. `MISSING` is a row without a value.
LOST, DELIVERED, IDLE, MISSING = range(4)
Outcomes = NDArray[np.uint8]


class LogWarning(UserWarning):
    """The log may not mean what it was read as. The message names the flag that settles it."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A log, read as one flag for each slot.

    Attributes:
        delivered: Whether each slot's packet arrived, shape (slots,).
        missing: The rows or slots that had no value. They are left out, unless they were read as
            lost or idle.
        notes: What else the reader did, such as merging repeated rows.
        sent: Whether each slot had a transmission, or None if all did.
    """

    delivered: Flags
    missing: int = 0
    notes: tuple[str, ...] = ()
    sent: Flags | None = None


def as_deliveries(trace: Trace | ArrayLike) -> Flags:
    """Return the flags of a `Trace`, or of an array of zeros and ones, with no idle slot."""
    if isinstance(trace, Trace) and trace.sent is not None and not np.all(trace.sent):
        raise InputError(
            "the log has idle slots, so it cannot say whether a packet would have arrived in them; "
            "this needs a log in which every slot was tried"
        )
    return _flags(trace.delivered if isinstance(trace, Trace) else trace)


def as_outcomes(trace: Trace | ArrayLike) -> Outcomes:
    """Return `LOST`, `DELIVERED` or `IDLE` for each slot."""
    if not isinstance(trace, Trace) or trace.sent is None:
        return as_deliveries(trace).view(np.uint8)
    delivered, sent = _flags(trace.delivered), _flags(trace.sent)
    if delivered.shape != sent.shape or (delivered > sent).any():
        raise InputError("a trace's `sent` needs a flag for each slot, set wherever one delivered")
    return np.where(sent, delivered.view(np.uint8), np.uint8(IDLE))


def from_outcomes(outcomes: Outcomes, missing: str, notes: tuple[str, ...] = ()) -> Trace:
    """Return the trace, with each `MISSING` slot made what `missing` says: skip, lost or idle."""
    absent = outcomes == MISSING
    if count := int(np.count_nonzero(absent)):
        if missing == "skip":
            outcomes = outcomes[~absent]
        else:
            outcomes[absent] = LOST if missing == "lost" else IDLE
    idle = outcomes == IDLE
    return Trace(outcomes == DELIVERED, count, notes, ~idle if idle.any() else None)


def _flags(values: ArrayLike) -> Flags:
    given = np.asarray(values)
    if given.ndim != 1 or not 0 < len(given) <= MAX_SLOTS or given.dtype.kind not in "biuf":
        raise InputError(f"a trace must be a flat array of 1 to {MAX_SLOTS:,} zeros and ones")
    flags = np.ascontiguousarray(given, bool)
    if (wrong := flags != given).any():
        slot = wrong.argmax()
        raise InputError(f"slot {slot} of the trace is {given[slot]}; use 0 or 1, or drop it")
    return flags
