"""The long run of a sparse chain, which may be periodic and have several closed classes."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_baselines.markov.absorbing import Absorbing, EntangledError, Leaking
from aoi_gym.support.checks import Floats, Integers

# An anchor is chosen again if another state of its class is this many times as frequent.
_FREQUENT, _TRIES = 1000, 8
# Counts this large rest on the floor under rare transitions, so they do not rank the states.
_PAST_FLOOR = 1e150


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
        hasty: As for `Absorbing`.

    Attributes:
        classes: Each state's closed class, or -1 if it is transient.
        count, anchors: The number of those, and which states are their anchors.
        law: Each class's stationary law, side by side.
    """

    def __init__(
        self, matrix: sparse.csr_array, guess: Floats | None = None, hasty: bool = False
    ) -> None:
        self._matrix, size = matrix, matrix.shape[0]
        self.classes = closed_classes(matrix)
        self.count, members = int(self.classes.max()) + 1, np.flatnonzero(self.classes >= 0)
        own, self.law = self.classes[members], np.zeros(size)
        guess = np.ones(size) @ matrix if guess is None else guess
        for attempt in range(_TRIES):
            most, chosen = np.zeros(self.count), np.zeros(self.count, np.int64)
            np.maximum.at(most, own, visits := guess[members])
            chosen[own[visits == most[own]]] = members[visits == most[own]]
            self.anchors = anchors = np.bincount(chosen, minlength=size) > 0
            try:
                # A core fails if its anchor is rare, so another anchor is worth a try first.
                self._cut = Absorbing(matrix, anchors, hasty or not attempt)
                guess = np.fmin(self._cut.visits(anchors @ matrix) + anchors, 1e250)
            except EntangledError:
                if attempt:
                    raise
                guess = Leaking(matrix).visits(anchors)
                continue
            if (visits := guess[members]).max() <= _FREQUENT:
                break
            if visits.max() > _PAST_FLOOR:
                guess = Leaking(matrix).visits((guess > _PAST_FLOOR) + anchors / size)
        self.law[members] = visits / np.bincount(own, visits)[own]

    @property
    def is_resolved(self) -> bool:
        """False if the long run rests on moves that are too rare for floating point."""
        matters = (self.classes >= 0) | (self.count > 1)
        if self._cut.is_floored[matters].any():
            return False
        if self.count == 1 and self.law[matters].min() > 1e-180:
            return True
        # A share that underflows is harmless, unless the chain stays for as long once it is there.
        return bool(self.totals(np.ones((len(matters), 1)))[matters].max() < 1e180)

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

    def gains_and_biases(self, rewards: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return each state's long-run mean reward and its bias.

        The biases have a mean of 0 in each class, under the law times these weights.
        """
        gains = self._ending_value(self.sums(self.law * rewards))
        totals = self.totals((rewards - gains)[:, None])[:, 0]
        means = self.sums(self.law * weights * totals) / self.sums(self.law * weights)
        return gains, totals - self._ending_value(means)

    def _ending_value(self, values: Floats) -> Floats:
        """Return each state's expected value of the closed class in which it ends."""
        if self.count == 1:
            return np.full(len(self.law), values[0])
        own = np.where(self.anchors, values[self.classes], 0.0)
        return np.asarray(own + self.totals((self._matrix @ own)[:, None])[:, 0])


def sums_by(labels: Any, values: Any, count: int = 0) -> Floats:
    """Return the sum of the values with each label."""
    return np.asarray(np.bincount(labels, values, count), float)
