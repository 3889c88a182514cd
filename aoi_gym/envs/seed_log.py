"""Which seeds a play used, and how it began after them. A score checks both."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.support.checks import Integers

# An opening holds about so many slots of a sensor.
_OPENING, _MOST_OPENINGS = 16_384, 4
# An opening's mark for a step that played no slot.
SKIPPED = -1


class Episode(NamedTuple):
    """The seed of a reset, if any, and each sensor's outcome in each step after it."""

    seed: int | None
    outcomes: Any


class Span(NamedTuple):
    """Seeds that were given in one reset, and the first and last step after it that were played."""

    seeds: Integers
    first: int
    last: int


class SeedLog(NamedTuple):
    """The seeds of a play.

    Attributes:
        spans: What was played of each seed.
        openings: The first episodes of an environment's first copy, from a seeded reset on.
    """

    spans: tuple[Span, ...] = ()
    openings: tuple[tuple[Episode, ...], ...] = ()

    def joined(self, other: "SeedLog") -> "SeedLog":
        """Return the log of both plays. A later opening of one seed holds the earlier one."""
        openings = {one[0].seed: one for one in (*self.openings, *other.openings)}
        ours, theirs = self.spans, other.spans
        if (
            ours
            and theirs
            and ours[-1].seeds is theirs[0].seeds
            and ours[-1].last == theirs[0].first
        ):
            ours, theirs = ours[:-1], (theirs[0]._replace(first=ours[-1].first), *theirs[1:])
        return SeedLog(ours + theirs, tuple(openings.values())[:_MOST_OPENINGS])


class SeedLogger:
    """Keeps the `SeedLog` of a recorder.

    Attributes:
        steps: The steps so far, which the recorder counts.
        room: How many more steps the opening takes.
    """

    def __init__(self, sensors: int) -> None:
        self._length = max(8, _OPENING // sensors) if sensors else 0
        self.steps = self.room = 0
        # For each seeded reset: its copies, and its latest span.
        self._running: list[tuple[Integers, Span]] = []
        self._spans: list[Span] = []
        self._counted = 0
        self._opening: list[Episode] = []
        self._is_taken = True

    def add_reset(self, seeds: Sequence[int | None], chosen: Any) -> None:
        """Note a reset of the chosen copies. `seeds` may be empty."""
        given = {i: one % 2**63 for i, one in enumerate(seeds) if one is not None and chosen[i]}
        if given:
            self._close()
            copies, own = np.array([*given.items()]).T
            self._running = [
                (others[goes_on], span._replace(seeds=span.seeds[goes_on]))
                for others, span in self._running
                if (goes_on := ~np.isin(others, copies)).any()
            ]
            self._running.append((copies, Span(own, 0, 0)))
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
        self._close()
        spans, self._spans, self._is_taken = tuple(self._spans), [], True
        opening = tuple(Episode(seed, np.array(own, np.int8)) for seed, own in self._opening)
        return SeedLog(spans, (opening,) if opening else ())

    def _close(self) -> None:
        if new := self.steps - self._counted:
            self._running = [(own, Span(x.seeds, x.last, x.last + new)) for own, x in self._running]
            self._spans += [span for _, span in self._running]
            self._counted = self.steps
