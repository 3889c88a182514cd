"""The best mixture of a few policies within the budgets, and the prices that prove it.

This is a linear program with a row for each budget. A general solver's tolerance would swamp a rare
violation, so it is solved by the simplex method in exact fractions. Overspending is allowed at a
price that nothing else can outweigh. So the same steps first find a mixture within the budgets.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from aoi_gym.support.checks import Floats

_OVERSPENDING = Fraction(10) ** 120
# Each budget is this much larger, so that a price is that of more budget, and never of less.
_SLACK = Fraction(1, 10**260)
# A cost this close to its budget, as a share of its terms, is taken to equal it.
_ROUNDING = 1e-12
# A policy joins the mixture only if it is better by this share.
_BETTER = Fraction(1, 10**14)


class Master:
    """The program over the policies so far.

    Its variables are each budget's slack, then each one's excess, then each policy's weight. A cost
    that is above its budget by no more than `slack` is taken to equal it.
    """

    def __init__(self, budgets: Floats, slack: Floats) -> None:
        self._slack = slack
        self._limited, self._budgets = np.flatnonzero(np.isfinite(budgets)), budgets
        units = np.eye(len(self._limited) + 1, dtype=int).astype(object) * Fraction(1)
        self._columns = [*units[1:], *-units[1:]]
        self._costs = [Fraction(0)] * len(self._limited) + [_OVERSPENDING] * len(self._limited)
        self._first, self._inverse, self._basis = len(self._costs), units, list[int]()
        self._right = np.array([1, *(Fraction(one) + _SLACK for one in budgets[self._limited])])

    def add(self, means: Floats, sizes: Floats) -> bool:
        """Add a policy's penalty and costs. Return whether the best mixture changed."""
        over = means[1:] - self._budgets
        is_equal = np.abs(over) <= _ROUNDING * sizes[1:] + self._slack * (over > 0)
        spent = np.where(is_equal, self._budgets, means[1:])[self._limited]
        self._columns.append(np.array([Fraction(1), *map(Fraction, spent)]))
        self._costs.append(Fraction(means[0]))
        if is_first := not self._basis:
            count = len(spent)
            self._basis = [-1, *range(count)]
            self._pivot(self._first, 0)
            for row in np.flatnonzero(spent > self._budgets[self._limited]).tolist():
                self._pivot(count + row, row + 1)
        has_changed = False
        while (entering := self._entering()) is not None:
            amounts, slopes = self._inverse @ self._right, self._inverse @ self._columns[entering]
            rows = [row for row, slope in enumerate(slopes) if slope > 0]
            self._pivot(entering, min(rows, key=lambda i: (amounts[i] / slopes[i], self._basis[i])))
            has_changed = True
        return has_changed or is_first

    def drop_last(self) -> None:
        """Forget the last policy, which must not be in the mixture."""
        del self._columns[-1], self._costs[-1]

    @property
    def is_feasible(self) -> bool:
        """Whether the mixture keeps the budgets."""
        amounts = zip(self._basis, self._inverse @ self._right, strict=True)
        return all(one < 1e-200 or not len(self._limited) <= i < self._first for i, one in amounts)

    @property
    def weights(self) -> dict[int, float]:
        """The weight of each policy in the mixture, by the order in which they were added."""
        amounts = zip(self._basis, self._inverse @ self._right, strict=True)
        return {i - self._first: float(x) for i, x in amounts if i >= self._first and x > 1e-200}

    @property
    def multipliers(self) -> Floats:
        """The price of each cost."""
        prices = np.zeros(len(self._budgets))
        prices[self._limited] = [max(0.0, -float(one)) for one in self._duals()[1:]]
        return prices

    def _duals(self) -> Any:
        return np.array([self._costs[i] for i in self._basis]) @ self._inverse

    def _entering(self) -> int | None:
        """Take the first variable that helps, which is Bland's rule against cycling."""
        duals = self._duals()
        rough = np.array(self._columns, float) * duals.astype(float) if self._columns else []
        for i, terms in enumerate(rough):
            cost = float(self._costs[i])
            if cost - terms.sum() < 1e-13 * (abs(cost) + np.abs(terms).sum()):  # Worth a look.
                exact = duals * self._columns[i]
                least = _BETTER * np.abs(exact).sum() if i >= self._first else 0
                if self._costs[i] - exact.sum() < -least:
                    return i
        return None

    def _pivot(self, entering: int, row: int) -> None:
        slopes = self._inverse @ self._columns[entering]
        own = self._inverse[row] / slopes[row]
        self._inverse = self._inverse - np.outer(slopes, own)
        self._inverse[row], self._basis[row] = own, entering
