"""A trace: whether each slot's packet arrived."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.support.checks import Flags
from aoi_gym.support.errors import InputError

MAX_SLOTS = 100_000_000


@dataclass(frozen=True, eq=False)
class Trace:
    """A log, read as one flag for each slot.

    Attributes:
        delivered: Shape (slots,).
        missing: The rows that had no value. They are left out, unless they were read as lost.
        notes: What else the reader did, such as merging repeated rows.
    """

    delivered: Flags
    missing: int = 0
    notes: tuple[str, ...] = ()


def as_deliveries(trace: Trace | ArrayLike) -> Flags:
    """Return the flags of a `Trace`, or of an array of zeros and ones."""
    given = np.asarray(trace.delivered if isinstance(trace, Trace) else trace)
    if given.ndim != 1 or not 0 < len(given) <= MAX_SLOTS or given.dtype.kind not in "biuf":
        raise InputError(f"a trace must be a flat array of 1 to {MAX_SLOTS:,} zeros and ones")
    flags = np.ascontiguousarray(given, bool)
    if (wrong := flags != given).any():
        slot = wrong.argmax()
        raise InputError(f"slot {slot} of the trace is {given[slot]}; use 0 or 1, or drop it")
    return flags
