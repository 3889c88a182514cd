"""Counts of moves, pooled among neighbouring states wherever the counts say that they move alike.

A *line* is an action with the states that differ in one entry alone. Along it, a move's own entry
either goes along with the state, as an age does that grows, or stays, as an age does that restarts.
Each move is read in the way that more states of its line share. Neighbours then form a block for as
long as a likelihood-ratio test finds no difference between them, and each gets the block's counts.
Nothing is assumed: where neighbours differ, or have no moves in common, each keeps its own counts.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.jit import jit

# A block has at most this many states, which bounds how many more moves there can be.
_LONGEST = 16
# Neighbours differ if the test's statistic is this many of its standard deviations above its mean.
_DEVIATIONS = 3.0


class Pooling:
    """Pools counts along each entry of the states, shape (S, d), the one with most values first."""

    def __init__(self, states: Integers) -> None:
        self._axes = []
        for k in np.argsort([-len(np.unique(one)) for one in states.T], kind="stable"):
            values, places = np.unique(states[:, k], return_inverse=True)
            lines = np.unique(np.delete(states, k, axis=1), axis=0, return_inverse=True)[1].ravel()
            if len(values) > 2:
                keys = lines * len(values) + places
                self._axes.append((lines, places, np.argsort(keys), np.sort(keys), len(values)))

    def __call__(self, counts: sparse.csr_array) -> sparse.csr_array:
        """Return the pooled counts of next states, with a row for each pair as in `counts`."""
        actions = counts.shape[0] // counts.shape[1]
        for lines, places, by_key, keys, width in self._axes:
            moves = counts.tocoo()
            sources, action = np.divmod(moves.row.astype(np.int64), actions)
            order = np.lexsort((places[sources], line := lines[sources] * actions + action))
            line, pairs, targets = line[order], moves.row[order], moves.col[order]
            here, there = places[sources[order]], places[targets]
            # A code is a line, the target's line, and its place or else its distance.
            ends = np.unique(line * len(lines) + lines[targets], return_inverse=True)[1]
            stays, goes = 3 * width * ends + there, 3 * width * ends + 2 * width + there - here
            does_go = _sharing(goes) > _sharing(stays)
            codes = np.unique(np.where(does_go, goes, stays), return_inverse=True)[1]
            table = np.column_stack(
                [line, pairs, here, lines[targets] * width, there, does_go, codes]
            )
            rows, columns, pooled = _pool(table, moves.data[order], keys, width)
            counts = sparse.csr_array((pooled, (rows, by_key[columns])), counts.shape)
        return counts


def _sharing(codes: Integers) -> Any:
    _, which, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return counts[which]


_LINE, _PAIR, _HERE, _BASE, _THERE, _GOES, _CODE = range(7)


@jit
def _pool(moves: Integers, counts: Floats, keys: Integers, width: int) -> tuple[Any, Any, Any]:
    """Return each pooled move's pair, its target's place in `keys`, and its count."""
    size = len(moves)
    rows, columns = np.empty(size * _LONGEST, np.int64), np.empty(size * _LONGEST, np.int64)
    pooled, totals = np.empty(size * _LONGEST), np.zeros(size)
    # The block in hand: one move for each of its codes, and the first move of each of its pairs.
    codes, members = np.empty(size, np.int64), np.empty(_LONGEST, np.int64)
    first = known = length = written = 0
    total = 0.0
    while first <= size:
        last = first + 1
        while last < size and moves[last, _PAIR] == moves[first, _PAIR]:
            last += 1
        joins = 0 < length < _LONGEST and first < size
        joins = joins and moves[first, _LINE] == moves[members[0], _LINE]
        joins = joins and _is_alike(moves[first:last], counts[first:last], totals, total, known)
        for i in range(known if joins else 0):  # Each must be able to make the other's moves.
            joins = joins and _target(moves, codes[i], first, keys, width) >= 0
        for move in range(first, last if joins else first):
            for i in range(length):
                joins = joins and _target(moves, move, members[i], keys, width) >= 0
        if not joins:
            for move in codes[:known]:
                for member in members[:length]:
                    rows[written], pooled[written] = (
                        moves[member, _PAIR],
                        totals[moves[move, _CODE]],
                    )
                    columns[written] = _target(moves, move, member, keys, width)
                    written += 1
                totals[moves[move, _CODE]] = 0.0
            known, length, total = 0, 0, 0.0
        members[length], length = first, length + 1
        for move in range(first, min(last, size)):
            if totals[moves[move, _CODE]] == 0:
                codes[known], known = move, known + 1
            totals[moves[move, _CODE]] += counts[move]
            total += counts[move]
        first = last
    return rows[:written], columns[:written], pooled[:written]


@jit
def _target(moves: Integers, move: int, member: int, keys: Integers, width: int) -> int:
    """Return where a move would lead from another member's state, or -1 if that is no state."""
    place = moves[move, _THERE] + moves[move, _GOES] * (moves[member, _HERE] - moves[move, _HERE])
    key, low, high = moves[move, _BASE] + place, 0, len(keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low if 0 <= place < width and keys[low] == key else -1


@jit
def _is_alike(moves: Integers, counts: Floats, totals: Floats, total: float, known: int) -> bool:
    """Return whether a pair's counts mostly fall on the block's moves, and pass the G-test."""
    own = shared = statistic = 0.0
    for i in range(len(counts)):
        own += counts[i]
    for i in range(len(counts)):
        count, other = counts[i], totals[moves[i, _CODE]]
        statistic += count * math.log(count / (count + other))
        if other:
            statistic += other * math.log(other / (count + other))
            shared += count
    statistic -= own * math.log(own / (own + total)) + total * math.log(total / (own + total))
    freedom = max(known - 1, 1)
    return 2 * shared > own and 2 * statistic <= freedom + _DEVIATIONS * math.sqrt(2 * freedom)
