"""Counts the slots of links and fleets, by each sensor's true age, also past its cap."""

import numpy as np

from aoi_gym.envs.lanes import MOST_WAITING, Lanes
from aoi_gym.envs.pair_recorder import PairRecorder
from aoi_gym.envs.play import (
    DELIVERIES,
    DISPERSION,
    OVERAGE,
    PENALTY,
    Batch,
    Play,
    layout_of,
    plain_sums,
)
from aoi_gym.envs.seed_log import SKIPPED, SeedLogger
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.hints import Plain


class Recorder(Lanes):
    """Its keys follow a `Layout`, and a fleet has a block of them for each octave.

    Args:
        oldest: Greater ages count as this one. The default keeps all that a score needs.
    """

    _summed = DELIVERIES, DISPERSION, PENALTY

    def __init__(
        self, problem: Problem, copies: int, batches: int = 32, oldest: int | None = None
    ) -> None:
        layout = layout_of(problem)
        self.layout = layout._replace(oldest=oldest or layout.oldest)
        self._has_octaves = oldest is None  # A recorder of plain sums needs none.
        super().__init__(problem, copies, batches)
        if len(problem.links) < len(layout.starts) - 1:  # With an MDP, no agent shares its draws.
            self.seeds = SeedLogger(0)

    def __setstate__(self, state: Plain) -> None:
        vars(self).update(state)
        if "seeds" not in state:  # Up to release 0.3.
            self.seeds, self._counts = SeedLogger(0), {0: state["_counts"]}
            self._has_octaves = False  # The record in hand has none, and goes on so.
        self._totals = np.pad(self._totals, ((0, 0), (0, OVERAGE + 1 - self._totals.shape[1])))
        if self._problem.key == "mdp":  # Release 0.4 recorded an MDP with this class too.
            self._slots = [(pair, penalty) for pair, *_, penalty in self._slots]
            self.__class__ = PairRecorder  # type: ignore[assignment]

    def add_slot(
        self, place: int, age: int, delivered: bool, dispersion: int, penalty: float
    ) -> None:
        """Count a slot of a single link. Its `place` is the key that it would have at age 1."""
        if age > (oldest := self.layout.oldest):
            self._totals[0, OVERAGE] += age - oldest
            age = oldest
        self._slots.append(((age - 1) * self.layout.width + place, delivered, dispersion, penalty))
        if len(self._slots) == MOST_WAITING:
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
        play = super().take()
        self._has_octaves = self.layout.oldest == layout_of(self._problem).oldest
        # In a pickle of release 0.3, this may hold what a callback had already read.
        earlier: Play = vars(self).pop("unread", {}).get(0, Play())
        return earlier + play

    @property
    def _span(self) -> int:
        return self.layout.span

    def _sums(self, lanes: Batch) -> Floats:
        return plain_sums(self._problem, self.layout, lanes)
