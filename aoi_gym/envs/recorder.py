"""Counts the slots of an environment. Every figure of what was played comes from here."""

from typing import Any

import numpy as np

from aoi_gym.envs.play import OVERAGE, SLOTS, STARTS, Batch, Play, layout_of, merge, plain_sums
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Flags, Floats, Integers

_FIRST_STRETCH = 64
# Each lane has counts of its own, and together they may grow to this many entries.
_MOST_ENTRIES = 2**24


class Recorder:
    """Splits the copies into *lanes*, and time into stretches, to make at least `batches` batches.

    The stretches double in length as the play goes on, so their number stays bounded.
    """

    def __init__(
        self, problem: Problem, copies: int, batches: int = 32, oldest: int | None = None
    ) -> None:
        layout, self._problem = layout_of(problem), problem
        self.layout = layout._replace(oldest=oldest or layout.oldest)
        room = _MOST_ENTRIES // (self.layout.oldest * self.layout.width)
        self._lanes = max(1, min(copies, batches, room))
        self._most_stretches = 2 * -(-batches // self._lanes)
        self._counts = np.zeros((self._lanes, 0), np.int64)
        self._totals = np.zeros((self._lanes, OVERAGE + 1))
        self._slots: list[tuple[int, float, float, float]] = []
        self._clear()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._totals = np.pad(self._totals, ((0, 0), (0, OVERAGE + 1 - self._totals.shape[1])))

    def add_slot(
        self, place: int, age: int, delivered: bool, dispersion: int, penalty: float
    ) -> None:
        """Count a slot of a single link. Its `place` is the key that it would have at age 1."""
        if age > (oldest := self.layout.oldest):
            self._totals[0, OVERAGE] += age - oldest
            age = oldest
        self._slots.append(((age - 1) * self.layout.width + place, delivered, dispersion, penalty))
        if len(self._slots) == 4096:
            self._count_slots()
        self._tick()

    def add_slots(
        self, before: Integers, sent: Flags, delivered: Flags, penalties: Floats, played: Flags
    ) -> None:
        """Count a step of many copies.

        Args:
            before: Each sensor's place for idling, its age and its dispersion: shape (3, B, N).
        """
        from aoi_gym.envs.recorder_kernels import count  # It loads numba.

        slots = before, sent, delivered, penalties, played, self.layout.width, self.layout.oldest
        while needed := count(*slots, self._counts, self._totals):
            self._make_room(needed)
        self._tick()

    def add_starts(self, count: int) -> None:
        """Note that so many of the next step's slots start an episode."""
        self._totals[0, STARTS] += count

    def take(self) -> Play:
        """Return what was played since the last call."""
        self._end_stretch()
        batches = tuple(one for lanes in self._stretches for one in lanes if one.totals[SLOTS])
        self._clear()
        # In a pickle of release 0.3, this may hold what a callback had already read.
        earlier: Play = vars(self).pop("unread", {}).get(0, Play())
        return earlier + Play(self._problem, batches)

    def take_sums(self) -> Floats:
        """Return `plain_sums` for each lane, of a recorder with a batch for each."""
        self._count_slots()
        lanes = Batch(np.arange(self._counts.shape[1]), self._counts, self._totals)
        sums = plain_sums(self._problem, self.layout, lanes)
        self._counts[:], self._totals[:] = 0, 0
        return sums

    def _clear(self) -> None:
        self._stretches: list[list[Batch]] = []
        # Enough lanes need no stretches, and they are the more independent of the two.
        self._left = self._length = _FIRST_STRETCH if self._most_stretches > 2 else -1

    def _tick(self) -> None:
        self._left -= 1
        if self._left == 0:
            self._end_stretch()
            if len(self._stretches) == self._most_stretches:
                pairs = zip(self._stretches[::2], self._stretches[1::2], strict=True)
                self._stretches = [list(map(merge, zip(*two, strict=True))) for two in pairs]
                self._length *= 2
            self._left = self._length

    def _count_slots(self) -> None:
        if self._slots:
            columns = np.transpose(self._slots)
            counts = np.bincount(columns[0].astype(np.int64))
            self._make_room(len(counts))
            self._counts[0, : len(counts)] += counts
            self._totals[0, :STARTS] += len(self._slots), *columns[1:].sum(axis=1)
            self._slots.clear()

    def _make_room(self, keys: int) -> None:
        if (size := self._counts.shape[1]) < keys:
            most = self.layout.oldest * self.layout.width
            self._counts = np.pad(self._counts, ((0, 0), (0, min(2 * keys, most) - size)))

    def _end_stretch(self) -> None:
        self._count_slots()
        lanes = zip(self._counts, self._totals, strict=True)
        self._stretches.append(
            [Batch(keys := np.flatnonzero(own), own[keys], sums.copy()) for own, sums in lanes]
        )
        self._counts[:], self._totals[:] = 0, 0
