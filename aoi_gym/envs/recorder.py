"""Counts the slots of an environment, for a `Play`."""

import numpy as np

from aoi_gym.envs.play import SLOTS, STARTS, Batch, Play, layout_of, merge
from aoi_gym.fleet.fleet import Problem
from aoi_gym.support.checks import Flags, Floats, Integers

_FIRST_STRETCH = 64
# Each lane has counts of its own, and together they may grow to this many entries.
_MOST_ENTRIES = 2**24


class Recorder:
    """Splits the copies into *lanes*, and time into stretches, to make at least `batches` batches.

    The stretches double in length as the play goes on, so their number stays bounded.
    """

    def __init__(self, problem: Problem, copies: int, batches: int = 32) -> None:
        self.layout, self._problem = layout_of(problem), problem
        room = _MOST_ENTRIES // (self.layout.oldest * self.layout.width)
        self._lanes = max(1, min(copies, batches, room))
        self._most_stretches = 2 * -(-batches // self._lanes)
        self._counts = np.zeros((self._lanes, 0), np.int64)
        self._totals = np.zeros((self._lanes, STARTS + 1))
        self._slots: list[tuple[int, float, float, float]] = []
        self._clear()

    def add_slot(self, key: int, delivered: bool, dispersion: int, penalty: float) -> None:
        """Count a slot of a single link."""
        self._slots.append((key, delivered, dispersion, penalty))
        if len(self._slots) == 4096:
            self._count_slots()
        self._tick()

    def add_slots(
        self,
        before: Integers,
        sent: Flags,
        delivered: Flags,
        penalties: Floats,
        played: Flags,
    ) -> None:
        """Count a step of many copies.

        Args:
            before: Each sensor's key for idling, stacked on its dispersion: shape (2, B, N).
        """
        from aoi_gym.envs.recorder_kernels import count  # It loads numba.

        slots = before, sent, delivered, penalties, played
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
        return Play(self._problem, batches)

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
