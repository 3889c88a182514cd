"""Small dense Markov chains, solved without subtraction.

States are eliminated one at a time, and the chance of leaving a state is the sum of its other
entries rather than one minus its diagonal (Grassmann, Taksar and Heyman). Every result then
keeps its relative accuracy, however rare the state or slow the chain.

The loops are spelt out because numba compiles them several times faster than array expressions.
"""

import numpy as np

from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

_TINY = 1e-300


@jit
def spread(chain: Floats, reached: Flags, backward: bool) -> None:
    """Mark every state that the marked ones lead to or, if `backward`, that leads to them."""
    n = len(chain)
    stack, size = np.empty(n, np.int64), 0
    for i in range(n):
        if reached[i]:
            stack[size] = i
            size += 1
    while size:
        size -= 1
        i = stack[size]
        for j in range(n):
            if not reached[j] and (chain[j, i] if backward else chain[i, j]) > 0:
                reached[j] = True
                stack[size] = j
                size += 1


@jit
def closed_classes(chain: Floats) -> tuple[Integers, int]:
    """Number the closed classes. Return each state's class (-1 if transient) and their count."""
    n = len(chain)
    labels, settled, count = np.empty(n, np.int64), np.zeros(n, np.bool_), 0
    for i in range(n):
        if settled[i]:
            continue
        after, before = np.zeros(n, np.bool_), np.zeros(n, np.bool_)
        after[i] = before[i] = True
        spread(chain, after, False)
        spread(chain, before, True)
        closed = True
        for j in range(n):
            closed &= before[j] or not after[j]
        # Whatever leads to i is either in its closed class or transient.
        for j in range(n):
            if before[j] and not settled[j]:
                settled[j] = True
                labels[j] = count if closed and after[j] else -1
        count += closed
    return labels, count


@jit
def _eliminate(chain: Floats, order: Integers, kept: int) -> Floats:
    """Reorder the chain and eliminate all but its first `kept` states, last one first.

    In the result, row k holds where k goes once it leaves, column k what enters it, and the
    diagonal the chance that it leaves.
    """
    n = len(order)
    work = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            work[i, j] = chain[order[i], order[j]]
    for k in range(n - 1, kept - 1, -1):
        leaving = 0.0
        for j in range(k):
            leaving += work[k, j]
        work[k, k] = leaving if leaving > _TINY else _TINY
        for j in range(k):
            work[k, j] /= work[k, k]
        for i in range(k):
            entering = work[i, k]
            if entering > 0:
                for j in range(k):
                    work[i, j] += entering * work[k, j]
    return work


@jit
def _marked_first(marked: Flags) -> tuple[Integers, int]:
    """Return the states with the marked ones first, and how many are marked."""
    order, front, back = np.empty(len(marked), np.int64), 0, len(marked)
    for i in range(len(marked)):
        if marked[i]:
            order[front] = i
            front += 1
        else:
            back -= 1
            order[back] = i
    return order, front


@jit
def stationary(chain: Floats, members: Flags) -> Floats:
    """Return the stationary law of the closed class `members`, scaled to a largest entry of 1."""
    order, size = _marked_first(members)
    work = _eliminate(chain, order[:size], 1)
    law = np.zeros(len(chain))
    law[order[0]] = 1.0
    for k in range(1, size):
        weight = 0.0
        for i in range(k):
            weight += law[order[i]] * work[i, k]
        weight /= work[k, k]
        law[order[k]] = weight
        if weight > 1:
            for i in range(k + 1):
                law[order[i]] /= weight
    return law


@jit
def total_until(chain: Floats, stops: Flags, rewards: Floats) -> Floats:
    """Return the expected total of `rewards`, shape (n, k), up to and including the first stop.

    Every state must lead to a stop.
    """
    order, kept = _marked_first(stops)
    work = _eliminate(chain, order, kept)
    n, columns = rewards.shape
    totals = rewards.copy()
    for column in range(columns):
        for k in range(n - 1, kept - 1, -1):
            totals[order[k], column] /= work[k, k]
            for i in range(kept, k):
                if work[i, k] > 0:
                    totals[order[i], column] += work[i, k] * totals[order[k], column]
        for k in range(kept, n):
            for j in range(k):
                if work[k, j] > 0:
                    totals[order[k], column] += work[k, j] * totals[order[j], column]
    return totals


def expected_visits(chain: Floats, start: Floats, transient: Flags) -> Floats:
    """Return the expected number of visits to each transient state, from the law `start`."""
    # Restarting whenever the chain leaves the transient states makes this a stationary law.
    n = len(chain)
    looped = np.zeros((n + 1, n + 1))
    looped[0, 1:] = start * transient
    looped[1:, 1:] = chain * transient
    looped[1:, 0] = chain @ ~transient
    members = np.arange(n + 1) == 0
    spread(looped, members, False)
    law = stationary(looped, members)
    return np.asarray(law[1:] / max(law[0], _TINY))
