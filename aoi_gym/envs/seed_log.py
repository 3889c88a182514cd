"""Which seeds a play used, and how it began after them. A score checks both."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# So many copies stand for all, and an opening holds about so many slots of a sensor.
_COPIES, _OPENING = 64, 16_384
_MOST_OPENINGS = 4
# An opening's mark for a step that played no slot.
SKIPPED = -1


class Episode(NamedTuple):
    """The seed of a reset, if any, and each sensor's outcome in each step after it."""

    seed: int | None
    outcomes: Any


class SeedLog(NamedTuple):
    """The seeds of a play.

    Attributes:
        spans: A seed, and the first and last step after it that were played.
        openings: The first episodes of an environment's first copy, from a seeded reset on.
    """

    spans: tuple[tuple[int, int, int], ...] = ()
    openings: tuple[tuple[Episode, ...], ...] = ()

    def joined(self, other: "SeedLog") -> "SeedLog":
        """Return the log of both plays. A later opening of one seed holds the earlier one."""
        openings = {one[0].seed: one for one in (*self.openings, *other.openings)}
        return SeedLog(self.spans + other.spans, tuple(openings.values())[:_MOST_OPENINGS])


class SeedLogger:
    """Keeps the `SeedLog` of a recorder.

    Attributes:
        steps: The steps so far, which the recorder counts.
        room: How many more steps the opening takes.
    """

    def __init__(self, sensors: int) -> None:
        self._length = max(8, _OPENING // sensors) if sensors else 0
        self.steps = self.room = 0
        # For each seeded copy: its seed, the step of that reset, and the first step not yet taken.
        self._running: dict[int, tuple[int, int, int]] = {}
        self._spans: list[tuple[int, int, int]] = []
        self._opening: list[Episode] = []
        self._is_taken = True

    def add_reset(self, seeds: Sequence[int | None], chosen: Any) -> None:
        """Note a reset of the chosen copies. `seeds` may be empty."""
        for copy, seed in enumerate(seeds[:_COPIES]):
            if seed is not None and chosen[copy]:
                self._close(copy)
                self._running[copy] = seed, self.steps, self.steps
        if chosen[0]:
            if (seed := seeds[0] if seeds else None) is not None and self._is_taken:
                self._opening, self.room, self._is_taken = [], self._length, False
            if self.room:
                self._opening.append(Episode(seed, []))
                self.room -= 1

    def add_outcomes(self, outcomes: Any) -> None:
        """Add a step of the first copy, while there is `room`: 0 idle, 1 lost or 2 delivered."""
        self._opening[-1].outcomes.append(outcomes)
        self.room -= 1

    def take(self) -> SeedLog:
        """Return the log since the last call. An opening speaks for all that follows it."""
        for copy in self._running:
            self._close(copy)
        spans, self._spans, self._is_taken = tuple(self._spans), [], True
        opening = tuple(Episode(seed, np.array(own, np.int8)) for seed, own in self._opening)
        return SeedLog(spans, (opening,) if opening else ())

    def _close(self, copy: int) -> None:
        if copy in self._running:
            seed, reset, first = self._running[copy]
            self._spans += [(seed, first - reset, self.steps - reset)] * (self.steps > first)
            self._running[copy] = seed, reset, self.steps
