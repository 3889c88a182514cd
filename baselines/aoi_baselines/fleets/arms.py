"""A sensor's moves as sparse matrices over its states, with or without its dispersion flag."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_baselines.links.chains.model import Model, outcome_matrices
from aoi_gym.support.checks import Floats, Integers

# Finding what to merge can take a pass for each age.
_MOST_STATES_MERGED = 1000


class Moves(NamedTuple):
    """The state-to-state matrix of each outcome of a slot."""

    idle: Any
    lost: Any
    delivered: Any


def moves_of(model: Model, flags: int) -> Moves:
    """Return the moves. With one flag, the states that differ only in b are merged."""
    matrices = outcome_matrices(model)
    if flags == 1:
        ages, _, contexts = model.shape
        merged = np.arange(ages * contexts).reshape(ages, 1, contexts).repeat(2, axis=1).ravel()
        merge = sparse.csr_array((np.ones(len(merged)), (np.arange(len(merged)), merged)))
        kept = np.arange(len(merged)).reshape(model.shape)[:, 0].ravel()
        matrices = [matrix[kept] @ merge for matrix in matrices]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return Moves(*matrices)


def phases_of(model: Model, flags: int, own: int) -> Integers:
    """Return each state's place in the cycle of a periodic channel, or zeros if it has none.

    The sensor's automaton has `own` states.
    """
    known = model.shape[2] // own
    moves = model.moves.reshape(3, known, own, known, own).sum(axis=(0, 2, 4)) > 0
    depths = csgraph.shortest_path(sparse.csr_array(moves), unweighted=True, indices=0)
    # A context that cannot occur leads to ones that can, which gives its place.
    for context in np.flatnonzero(np.isinf(depths)):
        onward = csgraph.shortest_path(sparse.csr_array(moves), unweighted=True, indices=context)
        depths[context] = -onward[0] if np.isfinite(onward[0]) else 0
    levels = depths.astype(np.int64)
    source, target = np.nonzero(moves)
    period = int(np.gcd.reduce(levels[source] + 1 - levels[target]))
    return np.tile((levels % period).repeat(own), model.shape[0] * flags)


def merge_alike(
    cost: Floats, phases: Integers, idle: Any, send: Any
) -> tuple[Integers, Integers, Floats, Any, Any]:
    """Merge the states that have the same cost and phase, and the same future under either action.

    Returns:
        The merged state of each state. Then for the merged ones: a state of each, their cost, and
        their two moves.
    """
    size, rng = len(cost), np.random.default_rng(0)
    if size > _MOST_STATES_MERGED:
        return np.arange(size), np.arange(size), cost, idle, send
    labels = np.unique(np.stack([cost, phases], axis=1), axis=0, return_inverse=True)[1].ravel()
    while True:
        # Two rows put the same chance on every group if they agree on a random value for each.
        values = rng.random(size)[labels]
        signs = np.stack([labels, (idle @ values).round(14), (send @ values).round(14)], axis=1)
        _, first, finer = np.unique(signs, axis=0, return_index=True, return_inverse=True)
        if len(first) == labels.max() + 1:
            merge = sparse.csr_array((np.ones(size), (np.arange(size), finer.ravel())))
            return finer.ravel(), first, cost[first], idle[first] @ merge, send[first] @ merge
        labels = finer.ravel()
