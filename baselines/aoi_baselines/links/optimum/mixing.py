"""Mix two optimal corners to spend the budget exactly, randomising in a single state.

The corners may differ in many states, but at their common multiplier both actions are optimal in
each of those. So every policy between them is optimal too. Changing one state at a time makes a
path of such policies, and bisection finds two neighbours on either side of the budget.
"""

from typing import NamedTuple

import numpy as np

from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import Model
from aoi_baselines.links.optimum.improvement import NEGLIGIBLE
from aoi_baselines.links.optimum.occupancy import Optimum
from aoi_baselines.links.optimum.policy_iteration import Greedy, Vertex
from aoi_gym.support.checks import Floats, Integers

_TIE = 1e-12


class _End(NamedTuple):
    rate: float
    occupancy: Floats


def mix(model: Model, greedy: Greedy, other: Vertex, budget: float) -> Optimum:
    """Return the optimum between `greedy.vertex` and `other`, which straddle `budget`."""
    base = greedy.vertex
    closeness = (np.abs(greedy.surcharge) / (greedy.size + NEGLIGIBLE)).ravel()
    ends = _End(base.rate, base.occupancy(model)), _End(other.rate, other.occupancy(model))
    path = np.flatnonzero((base.policy != other.policy) & ends[1].occupancy.any(axis=-1))
    # States too rare to affect the chord may not be true ties. They go last, so they stay rare.
    path = path[np.argsort(closeness[path], kind="stable")]
    near, far = _bisect(model, base.policy, path, ends, budget)

    if not _meet(near, far):
        # No table mixes two separate classes. Try the longest path instead: from transmitting in
        # every tied state to idling in all, with the states that idling leads to last.
        path = np.arange(base.policy.size).reshape(model.shape)[:, ::-1, ::-1].ravel()
        path = path[closeness[path] <= _TIE]
        eager = base.policy.copy()
        eager.flat[path] = 1.0
        ends = _after(model, eager, path[:0]), _after(model, eager, path)
        if ends[0].rate > budget >= ends[1].rate:
            longer = _bisect(model, eager, path, ends, budget)
            near, far = longer if _meet(*longer) else (near, far)

    occupancy = _at(budget, near.rate, near.occupancy, far.rate, far.occupancy)
    value = float(_at(budget, base.rate, base.value, other.rate, other.value))
    return Optimum(occupancy, value, greedy.multiplier, greedy.floor - greedy.multiplier * budget)


def _bisect(
    model: Model, first: Floats, path: Integers, ends: tuple[_End, _End], budget: float
) -> tuple[_End, _End]:
    (near, far), low, high = ends, 0, len(path)
    while high - low > 1:
        middle = (low + high) // 2
        between = _after(model, first, path[:middle])
        if (between.rate > budget) == (near.rate > budget):
            low, near = middle, between
        else:
            high, far = middle, between
    return near, far


def _after(model: Model, first: Floats, flipped: Integers) -> _End:
    policy = first.copy()
    policy.flat[flipped] = 1 - policy.flat[flipped]
    run = long_run(model, policy)
    return _End(run.rate, run.occupancy)


def _meet(one: _End, another: _End) -> bool:
    return bool((one.occupancy.any(axis=-1) & another.occupancy.any(axis=-1)).any())


def _at(x: float, x0: float, y0: Floats | float, x1: float, y1: Floats | float) -> Floats:
    return np.asarray(((x1 - x) * y0 + (x - x0) * y1) / (x1 - x0))
