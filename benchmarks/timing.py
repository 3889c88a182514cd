"""How the benchmarks take times."""

import time
from collections.abc import Callable

# A function to time, and the units of work (steps, solves) in one call of it.
Work = tuple[Callable[[], object], int]


def seconds_each(*works: Work, rounds: int = 9) -> list[float]:
    """Return the least time for one unit of each work, after one round of warm-up.

    The works take turns. A busy machine only ever adds time, so the least is steadier than a mean.
    """
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for (function, units), own in zip(works, times, strict=True):
            started = time.perf_counter()
            function()
            own.append((time.perf_counter() - started) / units)
    return [min(own[1:]) for own in times]


def duration(seconds: float) -> str:
    unit, scale = next(
        u for u in (("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 0)) if seconds >= u[1]
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"
