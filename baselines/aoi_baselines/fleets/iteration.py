"""Relative value iteration, for chains that are too large for their matrix.

For any values V and one step T, the gain lies between the least and the greatest entry of TV - V.
So each result carries its own proof, and any guess at V is allowed. Every few steps the guess is
the mix of the recent ones whose TV - V is flattest (Anderson), and is kept only if it does better.

An entry of TV - V is known only to the rounding of that state's own value, which under a steep
penalty can dwarf the gain. So each state is allowed that much. The values start at 0 and their
long-run mean grows by at most the gain in a step, so all these allowances together stay negligible.
"""

from collections.abc import Callable, Iterator

import numpy as np

from aoi_gym.support.checks import Flags, Floats

# Results are proven to this share of their value.
PRECISION = 1e-8

# What rounding can do to a state's value in one step, as a share of it.
_ROUNDING = 1e-14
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
    cost: Floats,
    step: Callable[[Floats], Floats],
    members: Flags | slice,
    work: Work,
    zero: float = 0.0,
) -> float:
    """Return the long-run cost on `members`, a set of states that no step leaves.

    A cost below `zero` counts as none.
    """
    values, guesses = np.zeros(len(cost)), np.empty((_MIXED, len(cost)))
    changes = np.empty((_MIXED, len(cost[members])))
    before_mix: tuple[Floats, float] | None = None
    noise: Floats | None = None
    for count in work.steps(len(cost)):
        change = step(values)
        change += cost
        change -= values
        inside = change[members]
        if noise is None:
            low, high = float(inside.min()), float(inside.max())
        else:
            noise = _ROUNDING * (values[members] + np.abs(inside))
            low, high = float((inside + noise).min()), float((inside - noise).max())
        if zero and high <= zero:
            return 0.0
        if abs(high - low) <= PRECISION * low + zero or high <= 0 == low:
            return max(low + high, 0.0) / 2
        if before_mix is not None:
            (plain, span), before_mix = before_mix, None
            if not high - low < span:
                values = plain
                continue
        row, phase = divmod(count % (_MIXED * _APART), _APART)
        if phase == _APART - 1:
            changes[row] = inside - low
        change -= max(low, 0.0)
        change *= 1 - _LAZY
        values += change
        if phase == _APART - 1:
            guesses[row] = values
            if row == _MIXED - 1:
                noise, tolerance = _ROUNDING * values[members], PRECISION * max(low, 0.0)
                if noise.max() <= 0.01 * tolerance:
                    noise = None  # That saves time.
                weights = _flattest(changes, noise, tolerance or high - low)
                before_mix, values = (values, high - low), np.maximum(weights @ guesses, 0.0)
    raise UnsettledError


def _flattest(changes: Floats, noise: Floats | None, tolerance: float) -> Floats:
    """Return the weights, with a sum of 1, under which the rows add up to the most level one."""
    if noise is None:
        changes -= changes.mean(axis=1, keepdims=True)
    else:  # Each state counts by how well it is known.
        trust = (tolerance + np.abs(noise).min()) / (tolerance + np.abs(noise))
        changes -= (changes @ trust**2 / (trust @ trust))[:, None]
        changes *= trust
    products = changes @ changes.T
    ridge = 1e-13 * products.trace() + 1e-300
    weights = np.linalg.lstsq(
        products / ridge + np.eye(len(changes)), np.ones(len(changes)), 1e-16
    )[0]
    return np.asarray(weights / weights.sum())
