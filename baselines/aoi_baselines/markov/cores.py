"""Solving on the *core* of a chain: the states that are left once the cheap ones are eliminated.

A narrow core, such as a grid, goes to a sparse LU, and a wide one to a Krylov method. Both
subtract, so a result is kept only if its residual proves it: the error is at most the residual
times the expected number of jumps until a stop.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import bicgstab, gcrotmk, splu

from aoi_gym.support.checks import Floats, Integers

# A result may be off by this share of its terms.
_ERROR = 1e-9
# A residual can be brought down to this many roundings.
_ROUNDINGS = 10
_MOST_JUMPS = _ERROR / (_ROUNDINGS * float(np.finfo(np.longdouble).eps))
# An LU takes time as the cube of the width. Iteration is skipped while that is worth so many
# products with the matrix, and the LU is not tried past the second figure.
_PRODUCTS, _WIDEST = 3000, 4000
# Roughly solves x = given + jumps @ x, or the transposed equation. None is a failure.
_Method = Callable[[Floats, bool], Floats | None]


class Core:
    """A chain without a diagonal, as its rows and each state's probability of stopping.

    Args:
        width: That of the whole chain. The core's own would overstate it, as its jumps are longer.
    """

    def __init__(self, rows: tuple[Integers, Integers, Floats, Floats], width: int) -> None:
        edges, columns, probabilities, stopping = rows
        self._matrix = sparse.csr_array((probabilities, columns, edges), (len(stopping),) * 2)
        self._stopping = stopping
        self._jumps, self._leaving = self._normalised(np.float64)
        self._methods = self._proven_methods(width)
        self._method = next(self._methods, None)

    def solve(self, given: Floats, transposed: bool) -> Floats | None:
        """Return the totals of each column of `given`, or the visits. None if unproven."""
        while self._method is not None:
            method, tolerance = self._method
            columns = given.T if transposed else given.T / self._leaving
            found = [self._refine(method, column, transposed, tolerance) for column in columns]
            if all(column is not None for column in found):
                return np.transpose(np.array(found, float) / (self._leaving if transposed else 1))
            self._method = next(self._methods, None)
        return None

    def _normalised(self, dtype: type) -> tuple[Any, Floats]:
        jumps: Any = self._matrix.astype(dtype)
        leaving = jumps.sum(axis=1) + self._stopping
        jumps.data /= leaving.repeat(np.diff(jumps.indptr))
        return jumps, leaving

    @cached_property
    def _precise_jumps(self) -> Any:
        return self._normalised(np.longdouble)[0]

    def _proven_methods(self, width: int) -> Iterator[tuple[_Method, float]]:
        """Yield each method that finds the number of jumps, with the residual that this allows."""
        is_narrow = width**3 <= _PRODUCTS * self._matrix.nnz
        for make in [_krylov] * (not is_narrow) + [_factored] * (width <= _WIDEST):
            method = make(self._jumps)
            jumps = self._refine(
                method, np.ones(len(self._stopping)), False, max(0.1 / _MOST_JUMPS, 1e-14)
            )
            if jumps is not None and 0 < jumps.min() <= jumps.max() <= _MOST_JUMPS:
                yield method, min(1e-14, _ERROR / jumps.max())

    def _refine(
        self, method: _Method, given: Floats, transposed: bool, tolerance: float
    ) -> Floats | None:
        """Improve on a solution until each entry's residual is that share of its terms."""
        is_fine = tolerance < _ROUNDINGS * np.finfo(float).eps
        jumps = self._precise_jumps if is_fine else self._jumps
        jumps, values = jumps.T if transposed else jumps, given.astype(jumps.dtype)
        for _ in range(8):
            residual = given + jumps @ values - values
            sizes = np.abs(given) + jumps @ np.abs(values) + np.abs(values)
            if (np.abs(residual) <= tolerance * sizes + 1e-290).all():
                return np.asarray(values, float)
            unit = np.abs(residual).max()
            with np.errstate(all="ignore"):
                change = method(np.asarray(residual / unit, float), transposed)
            if change is None or not np.abs(change).max() < 1e30:
                return None
            values += unit * change
            for _ in range(3):  # These steps subtract nothing, so they mend the smallest entries.
                values = given + jumps @ values
        return None


def _krylov(jumps: Any) -> _Method:
    system = sparse.eye_array(jumps.shape[0], format="csr") - jumps

    def solve(given: Floats, transposed: bool) -> Floats | None:
        matrix = system.T if transposed else system
        found, failed = bicgstab(matrix, given, rtol=1e-8, maxiter=300)
        if failed:  # The first method is quicker, but it can break down.
            found, failed = gcrotmk(matrix, given, rtol=1e-8, maxiter=40)
        return None if failed else np.asarray(found)

    return solve


def _factored(jumps: Any) -> _Method:
    """The diagonal dominates, so the LU needs no pivoting, and its solves keep tiny entries."""
    system: Any = (sparse.eye_array(jumps.shape[0], format="csr") - jumps).T
    factors: Any = None
    with suppress(RuntimeError):  # Rounding can make it singular.
        factors = splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def solve(given: Floats, transposed: bool) -> Floats | None:
        return None if factors is None else factors.solve(given, "N" if transposed else "T")

    return solve


def width_of(matrix: sparse.csr_array) -> int:
    """Return how many states it takes to cut the chain apart, at the most.

    Those at one distance from a far corner do that, with the hubs that would join all distances.
    """
    graph: Any = sparse.csr_array(matrix + matrix.T)
    degrees = np.diff(graph.indptr)
    is_hub = degrees > 10 * degrees.mean()
    graph = graph[~is_hub][:, ~is_hub] if is_hub.any() else graph
    places = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    graph = sparse.csr_array((np.ones(graph.nnz), *places), graph.shape)
    labels = csgraph.connected_components(graph, connection="strong")[1]
    corners = np.unique(labels, return_index=True)[1]
    for _ in range(2):
        distances = csgraph.dijkstra(graph, indices=corners, min_only=True).astype(np.int64)
        order = np.lexsort((-distances, labels))
        corners = order[np.unique(labels[order], return_index=True)[1]]
    levels = np.unique(labels * np.int64(len(labels)) + distances, return_counts=True)[1]
    return int(levels.max() + is_hub.sum())
