"""Keeping a policy to one closed class in each end component, and one that is soon reached.

A step of policy iteration can leave several closed classes, or a set of states that is all but
closed: on the way to a far cap, say. The values there grow so large that rounding hides which
action is better. The cure is the same for both. The best class stays, and the other states are
steered into it. That only chooses where the iteration goes on, so no certificate rests on it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_baselines.markov.absorbing import EntangledError, Leaking
from aoi_baselines.markov.long_run import SparseChain
from aoi_baselines.mdps.components import Components
from aoi_gym.support.checks import Flags, Floats, Integers

# A set of states counts as all but closed once a policy takes this many steps to leave it.
SLOW = 1e9


class Steered(NamedTuple):
    """A choice with one closed class in each component, and the most steps to an anchor."""

    choice: Integers
    chain: SparseChain
    steps: float
    was_slow: bool = False


def steered(
    parts: Components, choice: Integers, cost: Floats, guess: Floats | None, patience: float
) -> Steered:
    """Leave one closed class, and try to mend it if a state takes over `patience` steps there."""
    try:
        found = _joined(parts, choice, cost, guess)
    except EntangledError:
        return _quicker(parts, choice, cost, None) or _joined(parts, choice, cost, guess, False)
    if found.steps <= patience:
        return found
    return _quicker(parts, found.choice, cost, found) or found


def _joined(
    parts: Components, choice: Integers, cost: Floats, guess: Floats | None, hasty: bool = True
) -> Steered:
    """Keep the best closed class of each component, and steer the other states into it."""
    chain = SparseChain(parts.inside.matrix[choice], guess, hasty)
    if chain.count > parts.size:
        choice = parts.inside.steer(choice, _best_classes(parts, chain, cost[choice]))
        chain = SparseChain(parts.inside.matrix[choice], chain.law, hasty)
    steps = float(chain.totals(np.ones((len(choice), 1))).max())
    return Steered(choice, chain, math.inf if math.isnan(steps) else steps)


def _quicker(
    parts: Components, choice: Integers, cost: Floats, slow: Steered | None
) -> Steered | None:
    """Return a policy that is far quicker than `slow` and has no higher gain, if one is found."""
    matrix = parts.inside.matrix[choice]
    for home in _homes(parts, matrix, cost[choice], slow and slow.chain):
        arrives = Leaking(matrix, home).totals(matrix @ (1.0 * home)) > 0.5
        try:
            quick = parts.inside.steer(choice, home | arrives, reluctance=0.0)
            found = _joined(parts, quick, cost, home.astype(float))
        except EntangledError:
            continue
        found = found._replace(was_slow=True)
        if slow is None:
            return found
        gains = [parts.sums(one.chain.law * cost[one.choice]) for one in (found, slow)]
        rounding = 1e-12 * parts.sums(found.chain.law * np.abs(cost[found.choice]))
        if found.steps < slow.steps / 1000 and (gains[0] <= gains[1] + rounding).all():
            return found
    return None


def _homes(
    parts: Components, matrix: sparse.csr_array, cost: Floats, chain: SparseChain | None
) -> Iterator[Flags]:
    """Yield a frequent state of each component to steer to, the likeliest to be best first."""
    leaking = Leaking(matrix)
    values = leaking.totals(cost) if chain is None else _values(parts, chain, cost)
    # The values are far below 0 in a set that is all but closed, if it beats the closed class.
    yield _least(parts.labels, -leaking.visits(_least(parts.labels, values)))
    if chain is not None:
        yield chain.anchors


def _values(parts: Components, chain: SparseChain, cost: Floats) -> Floats:
    return chain.totals((cost - parts.sums(chain.law * cost)[parts.labels])[:, None])[:, 0]


def _least(labels: Integers, values: Floats) -> Flags:
    """Return which entry is the least among those with its label."""
    order = np.lexsort((values, labels))
    firsts = order[np.unique(labels[order], return_index=True)[1]]
    return np.asarray(np.bincount(firsts, minlength=len(labels)) > 0)


def _best_classes(parts: Components, chain: SparseChain, cost: Floats) -> Flags:
    labels, members = np.empty(chain.count, np.int64), chain.classes >= 0
    labels[chain.classes[members]] = parts.labels[members]
    return members & _least(labels, chain.sums(chain.law * cost))[chain.classes]
