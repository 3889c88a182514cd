"""The lines of `indices`, by updates of rank one, for an arm with many states.

With A the matrix of a policy's equations and D that of sending less that of idling, the lines are
D A^-1 times the costs. One state's change of action changes one row of A, so Sherman and Morrison's
formula gives the new D A^-1. Updates wait until they make a block, which one product then applies.

These updates subtract, so they are compared with a fresh solution from time to time. If the two
differ, `DriftError` tells the caller to use the slower lines that do not.
"""

import warnings

import numpy as np
from scipy import linalg, sparse

from aoi_gym.support.checks import Flags, Floats

_BLOCK = 48
# An updated line may differ from a fresh one by this share of its own size and of a typical one's.
_TOLERANCE = 1e-8
# A smaller pivot makes or joins closed classes, and loses too many digits.
_LEAST_PIVOT = 1e-5


class DriftError(Exception):
    """The updates have lost their accuracy."""


class UpdatedLines:
    """`Lines` without a discount. Call `check` when the last line has been used."""

    def __init__(self, idle: sparse.csr_array, send: sparse.csr_array, costs: Floats) -> None:
        size, self._costs = len(costs), costs
        self._idle = idle.toarray()
        self._change = send.toarray() - self._idle
        self._idle[:, 0] = self._change[:, 0] = 0.0  # The first state's relative value is 0.
        self._sends = np.ones(size, bool)
        self._inverse = self._solved(self._change.T, transposed=True).T
        self._lines = self._with_own(self._inverse @ self._signals())
        self._columns, self._rows = np.empty((2, _BLOCK, size))
        self._waiting, self._updates, self._checks = 0, 0, (size // 8, size // 2)
        self._noise = np.full(size, 1e-11 * np.median(np.abs(self._lines[0])))

    def __call__(self, sends: Flags) -> tuple[Floats, Floats, Floats]:
        """Return the level, the slope and the noise under this policy."""
        for state in np.flatnonzero(sends != self._sends).tolist():
            self._switch(state)
        return self._lines[0], self._lines[1], self._noise

    def check(self) -> None:
        """Raise `DriftError` unless the lines are those of a fresh solution."""
        fresh = self._with_own(self._change @ self._solved(self._signals()))
        sizes = np.abs(fresh) + np.median(np.abs(fresh), axis=1, keepdims=True)
        if not (np.abs(fresh - self._lines) <= _TOLERANCE * sizes).all():
            raise DriftError

    def _switch(self, state: int) -> None:
        sign, used = -1.0 if self._sends[state] else 1.0, self._waiting
        columns, rows = self._columns[:used], self._rows[:used]
        column = self._inverse[:, state] + rows[:, state] @ columns
        row = self._inverse[state] + columns[:, state] @ rows
        if not _LEAST_PIVOT < (pivot := 1 - sign * column[state]) < 1 / _LEAST_PIVOT:
            raise DriftError
        column *= sign / pivot
        self._lines = self._lines + self._lines[:, state, None] * column
        self._columns[used], self._rows[used] = column, row
        self._sends[state] ^= True
        self._waiting, self._updates = (used + 1) % _BLOCK, self._updates + 1
        if not self._waiting:
            self._inverse += self._columns.T @ self._rows
        if self._updates in self._checks:
            self.check()

    def _signals(self) -> Floats:
        return np.column_stack([np.where(self._sends, *self._costs.T[::-1]), self._sends])

    def _with_own(self, onward: Floats) -> Floats:
        return np.array([onward[:, 0] + np.diff(self._costs)[:, 0], onward[:, 1] + 1])

    def _solved(self, right: Floats, transposed: bool = False) -> Floats:
        matrix = self._change * -1.0 * self._sends[:, None] - self._idle
        matrix.flat[:: len(matrix) + 1] += 1
        matrix[:, 0] = 1.0  # That column belongs to the gain.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            factors = linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        if not np.abs(np.diag(factors[0])).min() > _LEAST_PIVOT:
            raise DriftError
        return linalg.lu_solve(factors, right, 0 if transposed else 1, check_finite=False)
