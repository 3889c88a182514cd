"""Small Markov chains, solved without subtraction.

States are eliminated one at a time, and the chance of leaving a state is the sum of its other
entries rather than one minus its diagonal (Grassmann, Taksar and Heyman). Every result then
keeps its relative accuracy, however rare the state or slow the chain.

Only the band of each row that can be nonzero is worked on. So a chain is quick to solve if its
`order` keeps the states that lead to each other close together, as a battery's charge does.

The loops are spelt out because numba compiles them several times faster than array expressions.
"""

import numpy as np

from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.tiered import tiered

# (starts, columns, chances, order). Row i has the entries from `starts[i]` to `starts[i + 1]`,
# which are all above 0.
Chain = tuple[Integers, Integers, Floats, Integers]

_TINY = 1e-300


def as_chain(matrix: Floats, order: Integers | None = None) -> Chain:
    """Return the chain of a dense matrix."""
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    order = np.arange(len(matrix)) if order is None else order
    return starts, np.ascontiguousarray(columns), matrix[rows, columns], order


def as_matrix(chain: Chain) -> Floats:
    """Return the dense matrix of a chain."""
    starts, columns, chances, order = chain
    matrix, size = np.zeros((len(order), len(order))), starts[-1]
    matrix[np.arange(len(order)).repeat(np.diff(starts)), columns[:size]] = chances[:size]
    return matrix


@tiered
def mark_sources(chain: Chain, marked: Flags) -> None:
    """Mark every state that leads to a marked one."""
    starts, columns, _, order = chain
    n = len(order)
    # The entries that lead into each state, as a linked list.
    latest, earlier = np.full(n, -1), np.empty(starts[n], np.int64)
    sources, stack, size = np.empty(starts[n], np.int64), np.empty(n, np.int64), 0
    for i in range(n):
        for entry in range(starts[i], starts[i + 1]):
            sources[entry], earlier[entry], latest[columns[entry]] = (
                i,
                latest[columns[entry]],
                entry,
            )
        if marked[i]:
            stack[size] = i
            size += 1
    while size:
        size -= 1
        entry = latest[stack[size]]
        while entry >= 0:
            if not marked[sources[entry]]:
                marked[sources[entry]], stack[size] = True, sources[entry]
                size += 1
            entry = earlier[entry]


@tiered
def closed_classes(chain: Chain) -> tuple[Integers, int]:
    """Number the closed classes. Return each state's class (-1 if transient) and their count.

    This is Tarjan's search for the strongly connected components, without recursion.
    """
    starts, columns, _, order = chain
    n = len(order)
    found, low, root = np.full(n, -1), np.empty(n, np.int64), np.full(n, -1)
    path, waiting, entries = np.empty(n, np.int64), np.empty(n, np.int64), starts.copy()
    leaks, seen, held = np.zeros(n, np.bool_), 0, 0
    for first in range(n):
        depth, path[0] = 0 if found[first] < 0 else -1, first
        while depth >= 0:
            i = path[depth]
            if found[i] < 0:
                found[i] = low[i] = seen
                waiting[held], seen, held = i, seen + 1, held + 1
            entry = entries[i]
            while entry < starts[i + 1] and found[columns[entry]] >= 0:
                if root[columns[entry]] < 0:
                    low[i] = min(low[i], low[columns[entry]])
                else:
                    leaks[i] = True
                entry += 1
            entries[i] = entry
            if entry < starts[i + 1]:
                depth += 1
                path[depth] = columns[entry]
                continue
            depth -= 1
            while low[i] == found[i] and root[i] < 0:
                held -= 1
                root[waiting[held]] = i
                leaks[i] |= leaks[waiting[held]]
    labels, count = np.full(n, -1), 0
    for i in range(n):
        if not leaks[root[i]]:
            if labels[root[i]] < 0:
                labels[root[i]] = count
                count += 1
            labels[i] = labels[root[i]]
    return labels, count


@tiered
def _eliminate(chain: Chain, order: Integers, kept: int) -> tuple[Floats, Integers, Integers]:
    """Take these states in this order, and eliminate all but the first `kept`, last one first.

    In the result, row k holds where k goes once it leaves, column k what enters it, and the
    diagonal the chance that it leaves. A row is set only in the first `kept` columns, and from its
    `low` up to its `high`, which are returned with it.
    """
    starts, columns, chances, _ = chain
    n, place = len(order), np.full(len(starts), -1)
    for i in range(n):
        place[order[i]] = i
    work, row = np.empty((n, n)), np.zeros(n)
    lows, highs = np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(n - 1, -1, -1):
        low, high = (i, i + 1) if i >= kept else (n, kept)
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            j = place[columns[entry]]
            if j >= 0:
                row[j] = chances[entry]
            if j >= kept:
                low, high = min(low, j), max(high, j + 1)
        for k in range(high - 1, max(i, kept - 1), -1):
            entering = row[k]
            if entering > 0:
                low = min(low, lows[k])
                for j in range(kept):
                    row[j] += entering * work[k, j]
                for u in range(np.uint64(lows[k]), np.uint64(k)):
                    row[u] += entering * work[k, u]
        if i >= kept:
            leaving = 0.0
            for j in range(kept):
                leaving += row[j]
            for j in range(low, i):
                leaving += row[j]
            row[i] = leaving if leaving > _TINY else _TINY
        for first, last in ((0, kept), (low, high)):
            for j in range(first, last):
                work[i, j] = row[j] / row[i] if kept <= i and j < i else row[j]
        for first, last in ((0, kept), (low, high)):
            for j in range(first, last):
                row[j] = 0.0
        lows[i], highs[i] = low, high
    return work, lows, highs


@tiered
def _marked_first(marked: Flags, order: Integers) -> tuple[Integers, int]:
    """Return the states with the marked ones first, and how many are marked."""
    result, front, back = np.empty(len(marked), np.int64), 0, len(marked)
    for i in order:
        if marked[i]:
            result[front] = i
            front += 1
        else:
            back -= 1
            result[back] = i
    return result, front


@tiered
def stationary(chain: Chain, members: Flags) -> Floats:
    """Return the stationary law of the closed class `members`, scaled to a largest entry of 1."""
    order, size = _marked_first(members, chain[3])
    work, lows, highs = _eliminate(chain, order[:size], 1)
    weights, first = np.ones(size), 0
    for k in range(1, size):
        while first < k and highs[first] <= k:
            first += 1
        weight = 0.0
        for i in range(first, k):
            if lows[i] <= k < highs[i]:
                weight += weights[i] * work[i, k]
        weights[k] = weight = weight / work[k, k]
        if weight > 1:
            for i in range(k + 1):
                weights[i] /= weight
    law = np.zeros(len(members))
    for k in range(size):
        law[order[k]] = weights[k]
    return law


@tiered
def total_until(chain: Chain, stops: Flags, rewards: Floats) -> Floats:
    """Return the expected total of `rewards`, shape (n, k), up to and including the first stop.

    Every state must lead to a stop.
    """
    order, kept = _marked_first(stops, chain[3])
    work, lows, highs = _eliminate(chain, order, kept)
    n, columns = rewards.shape
    totals, own = np.empty((n, columns)), np.empty(n)
    for column in range(columns):
        for i in range(n):
            own[i] = rewards[order[i], column]
        for i in range(n - 1, kept - 1, -1):
            total = own[i]
            for k in range(highs[i] - 1, i, -1):
                if work[i, k] > 0:
                    total += work[i, k] * own[k]
            own[i] = total / work[i, i]
        for k in range(kept, n):
            total = own[k]
            for first, last in ((0, kept), (lows[k], k)):
                for j in range(first, last):
                    if work[k, j] > 0:
                        total += work[k, j] * own[j]
            own[k] = total
        for i in range(n):
            totals[order[i], column] = own[i]
    return totals


def expected_visits(chain: Chain, start: Floats, transient: Flags) -> Floats:
    """Return the expected number of visits to each transient state, from the law `start`."""
    # Restarting whenever the chain leaves the transient states makes this a stationary law.
    n, matrix = len(start), as_matrix(chain)
    looped = np.zeros((n + 1, n + 1))
    looped[0, 1:] = start * transient
    looped[1:, 1:] = matrix * transient
    looped[1:, 0] = matrix @ ~transient
    members = np.arange(n + 1) == 0
    mark_sources(as_chain(looped.T), members)
    law = stationary(as_chain(looped, np.append(0, chain[3] + 1)), members)
    return np.asarray(law[1:] / max(law[0], _TINY))
