"""Counts the slots of an MDP, by state and action."""

import math

import numpy as np

from aoi_gym.envs.lanes import MOST_WAITING, Lanes
from aoi_gym.envs.play import PENALTY, SLOTS, Batch
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats, Integers


class PairRecorder(Lanes):
    """Its key is `state * actions + action`."""

    _problem: ConstrainedMDP
    _summed = (PENALTY,)

    def __init__(self, problem: ConstrainedMDP, copies: int, batches: int = 32) -> None:
        super().__init__(problem, copies, batches)

    def add_pair(self, pair: int, penalty: float) -> None:
        """Count a slot of a single environment."""
        self._slots.append((pair, penalty))
        if len(self._slots) == MOST_WAITING:
            self._count_slots()
        self._tick()

    def add_pairs(self, pairs: Integers, penalties: Floats, played: Flags) -> None:
        """Count a step of many copies."""
        from aoi_gym.envs.recorder_kernels import count_pairs  # It loads numba.

        count_pairs(pairs, penalties, played, self._with_room(0, self._span), self._totals)
        self._tick()

    @property
    def _span(self) -> int:
        return math.prod(self._problem.shape)

    def _sums(self, lanes: Batch) -> Floats:
        """The slots, the penalty, and each cost. A random cost counts by its mean for the pair."""
        costs = lanes.counts @ self._problem.tables.means()[lanes.keys, 1:]
        return np.column_stack([lanes.totals[:, [SLOTS, PENALTY]], costs])
