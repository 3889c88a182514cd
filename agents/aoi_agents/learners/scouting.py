"""Deep exploration: a plan for reaching the pairs that have seldom been tried.

Random slips from a good policy reach a state that is k unlikely actions away only after a time that
grows exponentially with k. A scout plans its way there instead. Its reward is a bonus for each pair
that has had too few tries, and has nothing to do with the penalty, so no unit or bound is assumed.
"""

import numpy as np
from scipy import sparse

from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

_DISCOUNT, _SWEEPS = 0.99, 200


def onward_values(counts: sparse.csr_array, tries: Floats, allowed: Flags, enough: float) -> Floats:
    """Return the discounted bonuses that can be had after each pair, shape (S, A).

    Args:
        counts: Of each pair's next states, shape (S * A, S).
        enough: A pair with this many tries has no bonus.
    """
    edges, targets = counts.indptr.astype(np.int64), counts.indices.astype(np.int64)
    return _sweep(edges, targets, counts.data, tries, allowed, enough)


@jit
def scouts_action(onward: Floats, tries: Floats, allowed: Flags, state: int, enough: float) -> int:
    """Return the action that leads to most bonuses, or -1 if they are not worth one more try."""
    best, most = -1, 1 / enough
    for action in range(allowed.shape[1]):
        value = _bonus(tries[state, action], enough) + onward[state, action]
        if allowed[state, action] and value > most:
            best, most = action, value
    return best


@jit
def _bonus(tries: float, enough: float) -> float:
    """A pair that was never tried may lead anywhere, so it counts as a bonus for ever."""
    return max(0.0, 1 / tries - 1 / enough) if tries else 1 / (1 - _DISCOUNT)


@jit
def _sweep(
    edges: Integers, targets: Integers, counts: Floats, tries: Floats, allowed: Flags, enough: float
) -> Floats:
    size, actions = tries.shape
    values, onward = np.full(size, 1 / (1 - _DISCOUNT)), np.zeros(tries.shape)
    met = np.flatnonzero(tries.sum(axis=1))
    values[met] = 0.0
    for _ in range(_SWEEPS):
        for state in met:
            best = 0.0
            for action in range(actions):
                pair, total = state * actions + action, 0.0
                for i in range(edges[pair], edges[pair + 1]):
                    total += counts[i] * values[targets[i]]
                onward[state, action] = _DISCOUNT * total / max(tries[state, action], 1)
                if allowed[state, action]:
                    best = max(best, _bonus(tries[state, action], enough) + onward[state, action])
            values[state] = best
    return onward
