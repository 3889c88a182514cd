"""Counts the slots of an environment. Every figure of what was played comes from here."""

from typing import Any

import numpy as np

from aoi_gym.envs.play import OVERAGE, SLOTS, STARTS, Batch, Play, layout_of, merge, plain_sums
from aoi_gym.envs.seed_log import SKIPPED, SeedLogger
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
        room = _MOST_ENTRIES // self.layout.span
        self._lanes = max(1, min(copies, batches, room))
        self._most_stretches = 2 * -(-batches // self._lanes)
        self._counts = {0: np.zeros((self._lanes, 0), np.int64)}
        self._has_octaves = oldest is None  # A recorder of plain sums needs none.
        self.seeds = SeedLogger(len(problem.links))
        self._totals = np.zeros((self._lanes, OVERAGE + 1))
        self._slots: list[tuple[int, float, float, float]] = []
        self._clear()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "seeds" not in state:  # Up to release 0.3.
            self.seeds, self._counts = SeedLogger(0), {0: state["_counts"]}
            self._has_octaves = False  # The record in hand has none, and goes on so.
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
        if self.seeds.room:
            self.seeds.add_outcomes((place & 1) + delivered)
        self._tick()

    def add_slots(
        self,
        before: Integers,
        sent: Flags,
        delivered: Flags,
        penalties: Floats,
        played: Flags,
        elapsed: Integers | None = None,
    ) -> None:
        """Count a step of many copies.

        Args:
            before: Each sensor's place for idling, its age and its dispersion: shape (3, B, N).
            elapsed: On a fleet, each copy's slots since its reset.
        """
        from aoi_gym.envs.recorder_kernels import count, mark_octaves  # It loads numba.

        parts, width, oldest = [(0, played)], self.layout.width, self.layout.oldest
        if elapsed is not None and self._has_octaves:
            octaves = np.empty(len(elapsed), np.int64)
            first, last = mark_octaves(elapsed, octaves, self._totals)
            parts = [
                (one, played if first == last else played & (octaves == one))
                for one in range(first, last + 1)
            ]
        for octave, chosen in parts:
            slots, needed = (before, sent, delivered, penalties, chosen, width, oldest), 0
            while needed := count(*slots, self._with_room(octave, needed), self._totals):
                pass
        if self.seeds.room:
            outcomes = np.add(sent[0], delivered[0], dtype=np.int8)
            self.seeds.add_outcomes(outcomes if played[0] else np.full_like(outcomes, SKIPPED))
        self._tick()

    def take(self) -> Play:
        """Return what was played since the last call."""
        self._end_stretch()
        batches = tuple(one for lanes in self._stretches for one in lanes if one.totals[SLOTS])
        self._clear()
        self._has_octaves = self.layout.oldest == layout_of(self._problem).oldest
        # In a pickle of release 0.3, this may hold what a callback had already read.
        earlier: Play = vars(self).pop("unread", {}).get(0, Play())
        return earlier + Play(self._problem, batches, self.seeds.take())

    def take_sums(self) -> Floats:
        """Return `plain_sums` for each lane, of a recorder with a batch for each."""
        self._count_slots()
        lanes = Batch(np.arange((counts := self._counts[0]).shape[1]), counts, self._totals)
        sums = plain_sums(self._problem, self.layout, lanes)
        counts[:], self._totals[:] = 0, 0
        return sums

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
            self._totals[0, :STARTS] += len(self._slots), *columns[1:].sum(axis=1)
            self._slots.clear()

    def _with_room(self, octave: int, keys: int) -> Integers:
        """Return the counts of an octave, with room for so many keys."""
        if octave not in self._counts:
            self._counts[octave] = np.zeros((self._lanes, 0), np.int64)
        if (size := self._counts[octave].shape[1]) < keys:
            more = min(2 * keys, self.layout.span) - size
            self._counts[octave] = np.pad(self._counts[octave], ((0, 0), (0, more)))
        return self._counts[octave]

    def _end_stretch(self) -> None:
        self._count_slots()
        batches = []
        for lane, sums in enumerate(self._totals):
            keys, counts = [], []
            for octave, all_lanes in sorted(self._counts.items()):
                keys.append((met := np.flatnonzero(all_lanes[lane])) + octave * self.layout.span)
                counts.append(all_lanes[lane, met])
            batches.append(Batch(np.concatenate(keys), np.concatenate(counts), sums.copy()))
        self._stretches.append(batches)
        self._counts, self._totals[:] = {0: np.zeros_like(self._counts[0])}, 0
