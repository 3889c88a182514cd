"""Totals until a large sparse chain stops, in memory that grows with its moves.

As in `elimination`, states are eliminated without subtraction. Here that goes in rounds, each of
which takes many states that are cheap to remove and that do not lead to each other. On a chain with
little structure the moves would multiply. What is left then goes to `cores`, and only if that
cannot prove its result does the elimination go on.
"""

from typing import Any

import numpy as np
from scipy import sparse

from aoi_baselines.markov.cores import Core, width_of
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.errors import InputError
from aoi_gym.support.tiered import tiered

# A move that is possible never underflows, since that would change where the chain can end.
_FLOOR = 1e-200
# A dense table is quicker for this many states, and for the second many if it is fairly full.
_SMALL, _DENSE = 60, 900
# The first rounds may multiply the moves by this much. Each looks at this share of the states.
_FILL, _CANDIDATES = 3, 0.4
# The limits of a whole elimination.
_MOST_MOVES, _MOST_DENSE = 30_000_000, 3_000
_LEAK = 1e-6
# (edges, columns, chances) without a diagonal, and each state's chance of stopping.
_Rows = tuple[Integers, Integers, Floats, Floats]
# In the order of elimination: (eliminated states, their neighbours, weights).
_Factor = tuple[Integers, Integers, Floats]


class EntangledError(InputError):
    """A chain suits neither elimination nor iteration."""


class Absorbing:
    """A chain that ends, for sure, in one of the states `stops`.

    Args:
        hasty: Raise `EntangledError` rather than eliminate a core, which can take minutes.
    """

    def __init__(self, matrix: sparse.csr_array, stops: Flags, hasty: bool = False) -> None:
        self._stops, self._left, self._is_hasty = stops, np.flatnonzero(~stops), hasty
        moves = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        self._rows = _without_stops(*moves, stops)
        self._leaving, self._into, self._out = np.ones(len(stops)), list[_Factor](), list[_Factor]()
        self._eliminate(_FILL * len(matrix.data) + _DENSE**2 // 4, _DENSE)
        self._core = Core(self._rows, width_of(matrix)) if len(self._left) else None

    @property
    def is_floored(self) -> Flags:
        """Which states are left so rarely that the floor decides how rarely."""
        return self._leaving < 1e20 * _FLOOR

    def totals(self, rewards: Floats) -> Floats:
        """Return each state's expected sum of each column of `rewards`, before it stops."""
        return self._solve(rewards, False)

    def visits(self, start: Floats) -> Floats:
        """Return the expected visits to each state before the chain stops, from a law."""
        return self._solve(start[:, None], True)[:, 0]

    def _eliminate(self, most_moves: int, most_dense: int) -> None:
        while size := len(self._left):
            edges, columns, _, _ = rows = self._rows
            if size <= _SMALL or (size <= most_dense and 6 * len(columns) > size**2):
                gone, (leaving, into, out) = np.ones(size, bool), _dense(*rows)
            else:
                gone, room = _cheap(edges, columns, _CANDIDATES)
                if room > most_moves:
                    return
                self._rows, leaving, into, out = _round(rows, gone, min(room, size**2))
            left = self._left
            self._leaving[left[gone]], self._left = leaving[gone], left[~gone]
            self._into.append((left[into[0]], left[into[1]], into[2]))
            self._out.append((left[out[0]], left[out[1]], out[2]))

    def _solve(self, given: Floats, transposed: bool) -> Floats:
        values = np.ascontiguousarray(np.where(self._stops[:, None], 0.0, given))
        forward, backward = (self._out, self._into) if transposed else (self._into, self._out)
        for factor in forward:
            _push(*factor, values)
        if self._core is not None:
            left = self._left
            if (core := self._core.solve(values[left], transposed)) is None:
                if not self._is_hasty:
                    self._eliminate(_MOST_MOVES, _MOST_DENSE)
                if len(self._left):
                    raise EntangledError(
                        f"the chain has {len(left):,} states that are too entangled to eliminate, "
                        "and that mix too slowly or too unevenly to iterate on; use fewer states"
                    )
                self._core = None
                return self._solve(given, transposed)
            values[left] = core
        with np.errstate(over="ignore"):
            values /= self._leaving[:, None]
        for factor in reversed(backward):
            _pull(*factor, values)
        return values


class Leaking:
    """A chain that also stops with a small probability in each step, so no total can grow large.

    It shows where a chain stays for long, but not whether that is for good.
    """

    def __init__(self, matrix: sparse.csr_array, stops: Flags | None = None) -> None:
        size = matrix.shape[0]
        leaks = sparse.csr_array(np.full((size, 1), _LEAK))
        wider: Any = sparse.csr_array(sparse.hstack([(1 - _LEAK) * matrix, leaks], format="csr"))
        wider.resize((size + 1, size + 1))
        stops = np.zeros(size, bool) if stops is None else stops
        self._chain = Absorbing(wider, np.append(stops, True))

    def totals(self, rewards: Floats) -> Floats:
        """Return each state's expected sum of one reward, before it stops."""
        return self._chain.totals(np.append(rewards, 0.0)[:, None])[:-1, 0]

    def visits(self, start: Floats | Flags) -> Floats:
        """Return the expected visits to each state before the chain stops."""
        return self._chain.visits(np.append(start, 0.0))[:-1]


@tiered
def _without_stops(edges: Integers, columns: Integers, chances: Floats, stops: Flags) -> _Rows:
    places, size = np.cumsum(~stops) - 1, 0
    count = places[-1] + 1
    firsts, stopping = np.zeros(count + 1, np.int64), np.zeros(count)
    targets, entries = np.empty(len(columns), np.int64), np.empty(len(columns))
    for i in range(len(stops)):
        if not stops[i]:
            stopping[places[i]] = edges[i] == edges[i + 1]
            for entry in range(edges[i], edges[i + 1]):
                if stops[columns[entry]]:
                    stopping[places[i]] += chances[entry]
                elif columns[entry] != i:
                    targets[size], entries[size] = places[columns[entry]], chances[entry]
                    size += 1
            firsts[places[i] + 1] = size
    return firsts, targets[:size], entries[:size], stopping


@tiered
def _cheap(edges: Integers, columns: Integers, share: float) -> tuple[Flags, int]:
    """Return states to eliminate at once, and the most moves that this can leave.

    Those that add the fewest moves come first. Each is taken unless a move joins it to a taken one.
    """
    size, room = len(edges) - 1, len(columns)
    added, ranks, firsts = (
        np.zeros(size, np.int64),
        np.empty(size, np.int64),
        np.zeros(258, np.int64),
    )
    for entry in range(len(columns)):
        added[np.uint64(columns[entry])] += 1
    for i in range(size):
        entering, leaving = added[i], edges[i + 1] - edges[i]
        added[i] = (entering - 1) * (leaving - 1) - 1
        # A hub may add nothing, but it would bar all the others from the round.
        price = max(added[i], (entering + leaving) // 8)
        ranks[i] = price if price < 16 else min(int(8 * np.log2(price)) - 16, 255)
        firsts[ranks[i] + 1] += 1
    order, firsts = np.empty(size, np.int64), np.cumsum(firsts)
    for i in range(size):
        order[firsts[ranks[i]]] = i
        firsts[ranks[i]] += 1
    taken, barred = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for i in order[: firsts[ranks[order[int(share * (size - 1))]]]]:
        is_free = not barred[i]
        for entry in range(np.uint64(edges[i]), np.uint64(edges[i + 1] if is_free else 0)):
            is_free &= not taken[np.uint64(columns[entry])]
        taken[i], room = is_free, room + is_free * added[i]
        for entry in range(np.uint64(edges[i]), np.uint64(edges[i + 1] if is_free else 0)):
            barred[np.uint64(columns[entry])] = True
    return taken, room


@tiered
def _new_factor(size: int) -> _Factor:
    return np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)


@tiered
def _round(rows: _Rows, gone: Flags, room: int) -> tuple[_Rows, Floats, _Factor, _Factor]:
    """Return the chain without these states, their chances of leaving, and the two factors."""
    edges, columns, chances, stopping = rows
    places, leaving = np.cumsum(~gone) - 1, stopping.copy()
    ins = outs = size = 0
    for i in range(len(gone)):
        for entry in range(np.uint64(edges[i]), np.uint64(edges[i + 1] if gone[i] else 0)):
            leaving[i] += chances[entry]
            outs += 1
    for entry in range(len(columns)):
        ins += gone[np.uint64(columns[entry])]
    into, out, count = _new_factor(ins), _new_factor(outs), places[-1] + 1
    firsts, stops, latest = np.zeros(count + 1, np.int64), np.zeros(count), np.full(count, -1)
    targets, entries = np.empty(room, np.int64), np.empty(room)
    for i in range(len(gone)):
        if gone[i]:
            for entry in range(edges[i], edges[i + 1]):
                outs -= 1
                out[0][outs], out[1][outs] = i, columns[entry]
                out[2][outs] = chances[entry] / leaving[i]
            continue
        row, first, stop = places[i], size, stopping[i]
        earlier = ins
        for entry in range(np.uint64(edges[i]), np.uint64(edges[i + 1])):
            j = np.uint64(columns[entry])
            if gone[j]:
                ins -= 1
                into[0][ins], into[1][ins], into[2][ins] = j, i, chances[entry] / leaving[j]
            else:
                targets[np.uint64(size)], entries[np.uint64(size)] = places[j], chances[entry]
                latest[np.uint64(places[j])] = size
                size += 1
        for move in range(ins, earlier):  # A move to a state that goes leads on from there.
            via, weight = into[0][move], into[2][move]
            stop += max(weight * stopping[via], _FLOOR) if stopping[via] > 0 else 0.0
            for onward in range(np.uint64(edges[via]), np.uint64(edges[via + 1])):
                target = places[np.uint64(columns[onward])]
                if target != row:
                    at = latest[np.uint64(target)]
                    if at < first:
                        latest[np.uint64(target)] = at = size
                        targets[np.uint64(at)], entries[np.uint64(at)] = target, 0.0
                        size += 1
                    entries[np.uint64(at)] += max(weight * chances[onward], _FLOOR)
        firsts[row + 1], stops[row] = size, stop
    return (firsts, targets[:size], entries[:size], stops), leaving, into, out


@tiered
def _dense(
    edges: Integers, columns: Integers, chances: Floats, stopping: Floats
) -> tuple[Floats, _Factor, _Factor]:
    """Eliminate every state, the last one first. Column 0 of the table is the stop."""
    size, ins, outs = len(stopping), 0, 0
    table, leaving = np.zeros((size, size + 1)), np.zeros(size)
    into, out = _new_factor(size * size // 2), _new_factor(size * size // 2)
    for i in range(size):
        table[i, 0] = stopping[i]
        for entry in range(edges[i], edges[i + 1]):
            table[i, columns[entry] + 1] = chances[entry]
    for k in range(size - 1, -1, -1):
        source = table[k]
        least, total = 1.0, 0.0
        for j in range(k + 1):
            least = min(least, source[j] if source[j] > 0 else 1.0)
            total += source[j]
        leaving[k] = max(total, _FLOOR)
        for i in range(k):
            if source[i + 1] > 0:
                out[0][outs], out[1][outs], out[2][outs] = k, i, source[i + 1] / leaving[k]
                outs += 1
            row = table[i]
            weight = row[k + 1] / leaving[k]
            if weight > 0:
                into[0][ins], into[1][ins], into[2][ins] = k, i, weight
                ins += 1
                if weight * least > _FLOOR:
                    for j in range(k + 1):
                        row[j] += weight * source[j]
                else:
                    for j in range(k + 1):
                        row[j] += max(weight * source[j], _FLOOR) if source[j] > 0 else 0.0
    return (
        leaving,
        (into[0][:ins], into[1][:ins], into[2][:ins]),
        (out[0][:outs], out[1][:outs], out[2][:outs]),
    )


@tiered
def _push(gone: Integers, others: Integers, weights: Floats, values: Floats) -> None:
    for entry in range(len(gone)):
        source, target = np.uint64(gone[entry]), np.uint64(others[entry])
        for column in range(values.shape[1]):
            values[target, column] += weights[entry] * values[source, column]


@tiered
def _pull(gone: Integers, others: Integers, weights: Floats, values: Floats) -> None:
    for entry in range(len(gone) - 1, -1, -1):
        target, source = np.uint64(gone[entry]), np.uint64(others[entry])
        for column in range(values.shape[1]):
            values[target, column] += weights[entry] * values[source, column]
