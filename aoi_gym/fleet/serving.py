"""Who is served: the `capacity` highest positive priorities, with ties going to the lower index."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.support.checks import Flags, Floats, as_array
from aoi_gym.support.errors import InputError
from aoi_gym.support.jit import jit


def served(priorities: Any, shape: tuple[int, int], capacity: int) -> Flags:
    """Check a batch of priorities against `shape`, (B, N), and return who transmits."""
    try:
        given = as_array(priorities)
    except ValueError:
        raise InputError("the rows of priorities have different lengths; make them equal") from None
    if given.shape != shape or given.dtype.kind not in "biuf":
        found = f"shape {given.shape}" if given.dtype.kind in "biuf" else f"{given.dtype} values"
        raise InputError(f"priorities must be numbers of shape {shape}, not {found}")
    chosen = np.empty(shape, bool)
    numbers = np.ascontiguousarray(given, np.float32 if given.dtype == np.float32 else np.float64)
    if serve(numbers, capacity, chosen):
        sensor = np.argwhere(np.isnan(numbers))[0, 1]
        raise InputError(f"the priority of sensor {sensor} is NaN; give a number, or 0 to skip it")
    return chosen


@jit
def serve(priorities: NDArray[Any], capacity: int, chosen: Flags) -> int:
    """Fill `chosen`. Return the number of NaNs."""
    rows, size = priorities.shape
    work, nans = np.empty((3, size + 1)), 0
    for row in range(rows):
        count = 0
        for i in range(size):
            work[0, count] = value = priorities[row, i]
            count += value > 0
            nans += value != value
        level, ties = (0.0, 0) if count <= capacity else _cut(work, count, capacity)
        for i in range(size):
            tied = (priorities[row, i] == level) & (ties > 0)
            chosen[row, i] = (priorities[row, i] > level) | tied
            ties -= tied
    return nans


@jit
def _cut(work: Floats, count: int, wanted: int) -> tuple[float, int]:
    """Return the `wanted`-th highest of `work[0, :count]`, and how many equal to it get in.

    This is quickselect. Each value is written to both sides and kept on one, since a branch on
    random priorities would mostly be mispredicted.
    """
    here, above, below = 0, 1, 2
    while True:
        a, b, c = work[here, 0], work[here, count >> 1], work[here, count - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        higher = lower = 0
        for i in range(count):
            work[above, higher] = work[below, lower] = value = work[here, i]
            higher += value > pivot
            lower += value < pivot
        if higher >= wanted:
            here, above, count = above, here, higher
        elif count - lower >= wanted:
            return pivot, wanted - higher
        else:
            here, below, count, wanted = below, here, lower, wanted - (count - lower)
