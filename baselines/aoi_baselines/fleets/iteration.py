"""Relative value iteration, for chains that are too large for their matrix.

For any values V and one step T, the gain lies between the least and the greatest entry of TV - V.
So each result carries its own proof, and any guess at V is allowed. Every few steps the guess is
the mix of the recent ones whose TV - V is flattest (Anderson), and is kept only if it does better.
"""

from collections.abc import Callable, Iterator

import numpy as np

from aoi_gym.support.checks import Flags, Floats

# Results are proven to this share of their value.
PRECISION = 1e-8

# Staying put this often makes a periodic chain settle, and changes no gain.
_LAZY = 0.1
# A result may take this many steps, or as many as this much work allows if that is more. A step's
# work is its states, plus an overhead.
_STEPS, _WORK, _OVERHEAD = 3_000, 1.5e9, 15_000
# A mix is made of this many guesses, which are this many steps apart.
_MIXED, _APART = 8, 3


class UnsettledError(Exception):
    """The chain mixes too slowly for an exact value."""


class Work:
    """What is left of the work that one result may take, over all its iterations."""

    def __init__(self, states: int) -> None:
        self._left = max(_WORK, _STEPS * states)

    def steps(self, states: int) -> Iterator[int]:
        """Count the steps of an iteration over this many states, while the work lasts."""
        count = 0
        while self._left > 0:
            self._left -= states + _OVERHEAD
            yield count
            count += 1


def gain(
    cost: Floats, step: Callable[[Floats], Floats], members: Flags | slice, work: Work
) -> float:
    """Return the long-run cost on `members`, a set of states that no step leaves."""
    values, floor = np.zeros(len(cost)), 1e-15 * float(cost[members].max())
    guesses = np.empty((_MIXED, len(cost)))
    changes = np.empty((_MIXED, len(cost[members])))
    before_mix: tuple[Floats, float] | None = None
    for count in work.steps(len(cost)):
        change = step(values)
        change += cost
        change -= values
        inside = change[members]
        low, high = float(inside.min()), float(inside.max())
        if high - low <= PRECISION * low + floor:
            return (low + high) / 2 if low > floor else 0.0
        if before_mix is not None:
            (plain, span), before_mix = before_mix, None
            if not high - low < span:
                values = plain
                continue
        row, phase = divmod(count % (_MIXED * _APART), _APART)
        if phase == _APART - 1:
            changes[row] = inside - inside.mean()
        change -= low
        change *= 1 - _LAZY
        values += change
        if phase == _APART - 1:
            guesses[row] = values
            if row == _MIXED - 1:
                if high - low <= 4e-15 * float(np.abs(values[members]).max()):
                    return (low + high) / 2 if low > high - low else 0.0  # Only rounding is left.
                before_mix, values = (values, high - low), _flattest(changes) @ guesses
    raise UnsettledError


def _flattest(changes: Floats) -> Floats:
    """Return the weights, with a sum of 1, under which the rows add up to the least."""
    products = changes @ changes.T
    ridge = 1e-13 * products.trace() + 1e-300
    weights = np.linalg.lstsq(
        products / ridge + np.eye(len(changes)), np.ones(len(changes)), 1e-16
    )[0]
    return np.asarray(weights / weights.sum())
