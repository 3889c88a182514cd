"""Counts the slots of an MDP, by state and action."""

import math

import numpy as np

from aoi_gym.envs.lanes import MOST_WAITING, Lanes
from aoi_gym.envs.play import PENALTY, SLOTS, Batch
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats, Integers

# A weight of 1, as a whole number.
WEIGHT = 2**24
# Without a discount, a slot's weight falls to 0 over this many slots from a reset.
_EARLY = 256
_EARLY_WEIGHTS = WEIGHT // _EARLY * np.arange(_EARLY, 0, -1)


class PairRecorder(Lanes):
    """Its key is `state * actions + action`, and a second block of keys has *weighted* counts.

    The weight is the slot's discount. Without one, it shows how soon after a reset the slot came.
    """

    _problem: ConstrainedMDP
    _summed = (PENALTY,)

    def __init__(self, problem: ConstrainedMDP, copies: int, batches: int = 32) -> None:
        super().__init__(problem, copies, batches)

    def add_pair(self, pair: int, penalty: float, time: int) -> None:
        """Count a slot of a single environment, which came at this time since its reset."""
        self._slots.append((pair, penalty))
        discount = self._problem.discount
        if (weight := 1 - time / _EARLY if discount is None else discount**time) > 0:
            self._with_room(1, pair + 1)[0, pair] += round(WEIGHT * weight)
        if len(self._slots) == MOST_WAITING:
            self._count_slots()
        self._tick()

    def add_pairs(self, pairs: Integers, penalties: Floats, played: Flags, times: Integers) -> None:
        """Count a step of many copies."""
        from aoi_gym.envs.recorder_kernels import count_pairs  # It loads numba.

        if (discount := self._problem.discount) is None:
            weights, places = _EARLY_WEIGHTS, times
        else:
            weights, places = (
                (WEIGHT * discount**times + 0.5).astype(np.int64),
                np.arange(len(times)),
            )
        counts = self._with_room(0, span := self._span), self._with_room(1, span)
        count_pairs(pairs, penalties, played, weights, places, *counts, self._totals)
        self._tick()

    @property
    def _span(self) -> int:
        return math.prod(self._problem.shape)

    def _sums(self, lanes: Batch) -> Floats:
        """The slots, and those times each metric. A random cost counts by its mean for the pair."""
        tables, slots = self._problem.tables, lanes.totals[:, [SLOTS]]
        counts = self._with_room(0 if tables.discount is None else 1, self._span).astype(float)
        sums = counts @ tables.means()
        if tables.discount is None:
            sums[:, 0] = lanes.totals[:, PENALTY]
        self._with_room(1, 0)[:] = 0
        spans = (counts @ tables.spans())[:, None] / tables.clock.length
        unknown = np.full(sums.shape, math.nan)
        return np.hstack([slots, sums * np.divide(slots, spans, out=unknown, where=spans > 0)])
