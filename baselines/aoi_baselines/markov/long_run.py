"""The long run of a sparse chain, which may be periodic and have several closed classes."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_baselines.markov.absorbing import Absorbing
from aoi_gym.support.checks import Floats, Integers

# An anchor is chosen again if another state of its class is this many times as frequent.
_FREQUENT, _TRIES = 1000, 8


def closed_classes(matrix: sparse.csr_array) -> Integers:
    """Return each state's closed class, or -1 if it is transient."""
    count, labels = csgraph.connected_components(matrix, connection="strong")
    sources = labels.repeat(np.diff(matrix.indptr))
    is_closed = np.bincount(sources[sources != labels[matrix.indices]], minlength=count) == 0
    return np.asarray(np.where(is_closed, is_closed.cumsum() - 1, -1)[labels])


class SparseChain:
    """A chain, cut open at one frequent state of each closed class: its *anchor*.

    Args:
        guess: About how frequent each state is, which mostly spares a second elimination.

    Attributes:
        classes: Each state's closed class, or -1 if it is transient.
        count: The number of those.
        law: Each class's stationary law, side by side.
    """

    def __init__(self, matrix: sparse.csr_array, guess: Floats | None = None) -> None:
        self._matrix, size = matrix, matrix.shape[0]
        self.classes = closed_classes(matrix)
        self.count, members = int(self.classes.max()) + 1, np.flatnonzero(self.classes >= 0)
        own, self.law = self.classes[members], np.zeros(size)
        visits = (np.ones(size) @ matrix if guess is None else guess)[members]
        for _ in range(_TRIES):
            most, chosen = np.zeros(self.count), np.zeros(self.count, np.int64)
            np.maximum.at(most, own, visits)
            chosen[own[visits == most[own]]] = members[visits == most[own]]
            anchors = np.bincount(chosen, minlength=size) > 0
            self._cut = Absorbing(matrix, anchors)
            visits = (self._cut.visits(anchors @ matrix) + anchors)[members].clip(0, 1e250)
            if visits.max() <= _FREQUENT:
                break
        self.law[members] = visits / np.bincount(own, visits)[own]

    @property
    def is_resolved(self) -> bool:
        """False if the long run rests on moves that are too rare for floating point."""
        return not self._cut.is_floored[(self.classes >= 0) | (self.count > 1)].any()

    def sums(self, values: Floats) -> Floats:
        """Return the sum of `values` over each closed class."""
        return sums_by(self.classes + 1, values, self.count + 1)[1:]

    def passing(self, start: Floats) -> Floats:
        """Return the expected visits to each transient state, from the law `start`."""
        transient = self.classes < 0
        return np.where(transient, self._cut.visits(start * transient), 0.0)

    def shares(self, start: Floats) -> Floats:
        """Return the long-run share of slots in each state, from the law `start`."""
        if self.count == 1:
            return self.law
        ending = self.sums(start + self.passing(start) @ self._matrix)
        return np.asarray(self.law * (ending / ending.sum())[self.classes])

    def totals(self, rewards: Floats) -> Floats:
        """Return the expected sum of each column of `rewards`, from each state until an anchor."""
        return self._cut.totals(rewards)


def sums_by(labels: Any, values: Any, count: int = 0) -> Floats:
    """Return the sum of the values with each label."""
    return np.asarray(np.bincount(labels, values, count), float)
