"""The joint chain of a small fleet, without its matrix.

Given who is served, the sensors move independently, so the joint matrix is a Kronecker product and
is applied one sensor's axis at a time. The choices of whom to serve form a tree, in which those
that agree on the first sensors share that work.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.support.checks import Flags, Floats
from aoi_gym.support.jit import jit

# For each joint state, a number whose bit i says that sensor i is served.
Served = NDArray[np.int16]
# The starts, the columns and the entries of a sparse matrix.
Rows = tuple[Any, Any, Any]


class Moves(NamedTuple):
    """An arm's state-to-state matrix for each outcome of a slot. Only a link has deliveries."""

    idle: Any
    lost: Any
    delivered: Any

    @property
    def served(self) -> Any:
        """The matrix of a slot in which it is served."""
        return self.lost + self.delivered


class Product:
    """A joint chain. A vector over its states is flat, in C order.

    Args:
        matrices: For each sensor, its sparse moves when it idles and when it sends.
    """

    def __init__(self, matrices: Sequence[tuple[Any, Any]], capacity: int) -> None:
        self.sizes = [idle.shape[0] for idle, _ in matrices]
        self.size, self._capacity = math.prod(self.sizes), capacity
        self._forward = [[as_rows(matrix.T) for matrix in pair] for pair in matrices]
        self._backward = [[as_rows(matrix) for matrix in pair] for pair in matrices]
        self._work = np.empty((len(matrices), self.size))

    def expected(self, values: Floats, served: Served) -> Floats:
        """Return the expected `values` one slot on, from each state, under a policy."""
        result = np.empty(self.size)
        for choice, following in self._choices(values, len(self.sizes) - 1, 0):
            _take(served, choice, following, result)
        return result

    def best(self, values: Floats, surcharges: Sequence[Floats | None]) -> tuple[Floats, Served]:
        """Return the least expected `values` one slot on, and who is served to get it.

        Serving a sensor also costs its surcharge, which has an entry for each of its states.
        """
        least, served = np.full(self.size, np.inf), np.zeros(self.size, np.int16)
        for choice, following in self._choices(values, len(self.sizes) - 1, 0, surcharges):
            _take_least(served, choice, following, least)
        return least, served

    def pushed(self, law: Floats, served: Served, sensor: int = 0, choice: int = 0) -> Floats:
        """Return the law one slot after `law`, under a policy."""
        if sensor == len(self.sizes):
            return np.where(served == choice, law, 0.0)
        total = np.zeros(self.size)
        for sends in range(1 + (choice.bit_count() < self._capacity)):
            later = self.pushed(law, served, sensor + 1, choice | sends << sensor)
            total += self._apply(self._forward[sensor][sends], sensor, later)
        return total

    def _choices(
        self, values: Floats, sensor: int, choice: int, surcharges: Sequence[Floats | None] = ()
    ) -> Iterator[tuple[int, Floats]]:
        # The last axis is the slowest to apply, so it goes where the tree is narrowest.
        if sensor < 0:
            yield choice, values
            return
        for sends in range(1 + (choice.bit_count() < self._capacity)):
            moved = self._apply(self._backward[sensor][sends], sensor, values)
            if sends and surcharges and (surcharge := surcharges[sensor]) is not None:
                # The other sensors' matrices leave alone what does not depend on their states.
                in_rows(moved, self.sizes, sensor, slice(None))[:] += surcharge[:, None]
            yield from self._choices(moved, sensor - 1, choice | sends << sensor, surcharges)

    def _apply(self, matrix: Rows, sensor: int, values: Floats) -> Floats:
        return along_axis(matrix, self.sizes, sensor, values, self._work[sensor])


class JointChain:
    """The chain that a policy makes of a small fleet. A vector over its states is flat."""

    size: int

    def expected(self, values: Floats) -> Floats:
        """Return the expected `values` one slot on, from each state."""
        raise NotImplementedError

    def pushed(self, law: Floats) -> Floats:
        """Return the law one slot after `law`."""
        raise NotImplementedError

    def waiting(self, sensor: int, rows: slice) -> tuple["JointChain", Flags]:
        """Keep a sensor in these rows of its states, by leaving out its deliveries.

        Returns:
            The chain that is left, and the states of it from which a delivery could have come.
        """
        raise NotImplementedError

    def reach(self, marked: Flags, backward: bool) -> tuple[Flags, int]:
        """Return the states that the marked ones lead to or come from, and one of the farthest."""
        reached, front = marked.copy(), marked
        move = self.expected if backward else self.pushed
        farthest = 0
        while front.any():
            farthest = int(front.argmax())
            front = (move(front.astype(float)) > 0) & ~reached
            reached |= front
        return reached, farthest


class Scheduled(JointChain):
    """The chain of a scheduler that has a table of whom it serves."""

    def __init__(self, moves: Sequence[Moves], capacity: int, served: Served) -> None:
        self._moves, self._capacity, self._served = moves, capacity, served
        self._product = Product([(one.idle, one.served) for one in moves], capacity)
        self.size = self._product.size

    def expected(self, values: Floats) -> Floats:
        return self._product.expected(values, self._served)

    def pushed(self, law: Floats) -> Floats:
        return self._product.pushed(law, self._served)

    def waiting(self, sensor: int, rows: slice) -> tuple[JointChain, Flags]:
        moves, (idle, lost, delivered) = list(self._moves), self._moves[sensor]
        moves[sensor] = Moves(idle[rows, rows], lost[rows, rows], 0 * lost[rows, rows])
        served = in_rows(self._served, self._product.sizes, sensor, rows)
        can_deliver = (served >> sensor & 1) * delivered[rows].sum(axis=1)[:, None] > 0
        return Scheduled(moves, self._capacity, served.ravel()), can_deliver.ravel()


def in_rows(vector: Any, sizes: Sequence[int], sensor: int, rows: slice) -> Any:
    """Return a view, with three axes, of the joint states in which a sensor is in these rows."""
    return vector.reshape(math.prod(sizes[:sensor]), sizes[sensor], -1)[:, rows]


def as_rows(matrix: Any) -> Rows:
    """Return a sparse matrix as `along_axis` takes it."""
    rows = matrix.tocsr()
    return rows.indptr.astype(np.uint64), rows.indices.astype(np.uint64), rows.data


def along_axis(
    matrix: Rows, sizes: Sequence[int], sensor: int, values: Floats, out: Floats
) -> Floats:
    """Multiply one sensor's axis of `values` by a matrix, into `out`."""
    shape = -1, sizes[sensor], math.prod(sizes[sensor + 1 :])
    _along_axis(*matrix, values.reshape(shape), out.reshape(shape))
    return out


@jit
def _along_axis(starts: Any, columns: Any, chances: Floats, values: Floats, result: Floats) -> None:
    """Multiply the middle axis of `values` by a sparse matrix."""
    before, size, after = values.shape
    if after == 1:
        for i in range(before):
            for row in range(size):
                total = 0.0
                for entry in range(starts[row], starts[row + 1]):
                    total += chances[entry] * values[i, columns[entry], 0]
                result[i, row, 0] = total
        return
    for i in range(before):
        for row in range(size):
            target = result[i, row]
            for k in range(after):
                target[k] = 0.0
            for entry in range(starts[row], starts[row + 1]):
                chance, source = chances[entry], values[i, columns[entry]]
                for k in range(after):
                    target[k] += chance * source[k]


@jit
def _take(served: Served, choice: int, following: Floats, result: Floats) -> None:
    for state in range(len(result)):
        result[state] = following[state] if served[state] == choice else result[state]


@jit
def _take_least(served: Served, choice: int, following: Floats, least: Floats) -> None:
    for state in range(len(least)):
        better = following[state] < least[state]
        least[state] = following[state] if better else least[state]
        served[state] = choice if better else served[state]
