"""What every recorder does: it counts keys, and cuts the counts into batches."""

from typing import ClassVar

import numpy as np

from aoi_gym.envs.play import OVERAGE, SLOTS, Batch, Play, merge
from aoi_gym.envs.seed_log import SeedLogger
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats, Integers

_FIRST_STRETCH = 64
# Each lane has counts of its own, and together they may grow to this many entries.
_MOST_ENTRIES = 2**24
# A single environment's slots wait in a list until there are this many.
MOST_WAITING = 4096


class Lanes:
    """Splits the copies into *lanes*, and time into stretches, to make at least `batches` batches.

    The stretches double in length as the play goes on, so their number stays bounded. The keys come
    in blocks of `_span`, and each block's counts grow as they are needed.
    """

    # The totals to which the entries of a waiting slot add, after its key.
    _summed: ClassVar[tuple[int, ...]]

    def __init__(self, problem: Problem, copies: int, batches: int) -> None:
        self._problem = problem
        self._lanes = max(1, min(copies, batches, _MOST_ENTRIES // self._span))
        self._most_stretches = 2 * -(-batches // self._lanes)
        self._counts = {0: np.zeros((self._lanes, 0), np.int64)}
        self.seeds = SeedLogger(len(problem.links))
        self._totals = np.zeros((self._lanes, OVERAGE + 1))
        self._slots: list[tuple[float, ...]] = []
        self._clear()

    def take(self) -> Play:
        """Return what was played since the last call."""
        self._end_stretch()
        batches = tuple(
            batch for lanes in self._stretches for batch in lanes if batch.totals[SLOTS]
        )
        self._clear()
        return Play(self._problem, batches, self.seeds.take())

    def take_sums(self) -> Floats:
        """Return each lane's slots and the sums of its metrics, if it has a batch for each."""
        self._count_slots()
        counts = self._counts[0]
        sums = self._sums(Batch(np.arange(counts.shape[1]), counts, self._totals))
        counts[:], self._totals[:] = 0, 0
        return sums

    @property
    def _span(self) -> int:
        raise NotImplementedError

    def _sums(self, lanes: Batch) -> Floats:
        raise NotImplementedError

    def _clear(self) -> None:
        self._stretches: list[list[Batch]] = []
        # Enough lanes need no stretches, and they are the more independent of the two.
        self._left = self._length = _FIRST_STRETCH if self._most_stretches > 2 else -1

    def _tick(self) -> None:
        self._left -= 1
        self.seeds.steps += 1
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
            self._with_room(0, len(counts))[0, : len(counts)] += counts
            self._totals[0, SLOTS] += len(self._slots)
            self._totals[0, self._summed] += columns[1:].sum(axis=1)
            self._slots.clear()

    def _with_room(self, block: int, keys: int) -> Integers:
        """Return the counts of a block, with room for so many keys."""
        if block not in self._counts:
            self._counts[block] = np.zeros((self._lanes, 0), np.int64)
        if (size := self._counts[block].shape[1]) < keys:
            more = min(2 * keys, self._span) - size
            self._counts[block] = np.pad(self._counts[block], ((0, 0), (0, more)))
        return self._counts[block]

    def _end_stretch(self) -> None:
        self._count_slots()
        batches = []
        for lane, sums in enumerate(self._totals):
            keys, counts = [], []
            for block, all_lanes in sorted(self._counts.items()):
                keys.append((met := np.flatnonzero(all_lanes[lane])) + block * self._span)
                counts.append(all_lanes[lane, met])
            batches.append(Batch(np.concatenate(keys), np.concatenate(counts), sums.copy()))
        self._stretches.append(batches)
        self._counts, self._totals[:] = {0: np.zeros_like(self._counts[0])}, 0
