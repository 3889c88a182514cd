"""The constrained optimum, by a search over the multiplier's breakpoints.

The least cost is a convex, piecewise linear function of the budget, and its corners are
deterministic policies. Take two corners, one on each side of the budget, and use the slope of
their chord as the multiplier. Policy iteration then either finds a corner below the chord, which
replaces one of the two, or proves that there is none. In that case the optimum lies on the chord.

Any policy below the chord would serve, corner or not, since only the last step is a proof. A dense
model's sweeps are dear, so there the iteration stops at the first such policy. If rounding then
leaves the proof loose, the search is done again with true corners.
"""

import math

import numpy as np

from aoi_baselines.links.chains.model import Model
from aoi_baselines.links.chains.sweeps import is_dense
from aoi_baselines.links.optimum.improvement import NEGLIGIBLE
from aoi_baselines.links.optimum.mixing import mix
from aoi_baselines.links.optimum.occupancy import Optimum
from aoi_baselines.links.optimum.policy_iteration import (
    Greedy,
    Vertex,
    greedy_from_scratch,
    iterate,
    vertex_of,
)
from aoi_gym.support.checks import Floats

# A corner that is below a chord by less than this share is taken to lie on it.
_FLAT = 1e-13
_SAME_SLOPE = _PROVEN = 1e-11


def minimise(model: Model, cost: Floats, budget: float) -> Optimum:
    """Minimise `cost`, shape (H, 2, m, 2) and never negative, at a rate of at most `budget`."""
    if is_dense(model.rules):
        found = _search(model, cost, budget, is_hasty=True)
        if found.value - found.floor <= _PROVEN * found.value + NEGLIGIBLE:
            return found
    return _search(model, cost, budget, is_hasty=False)


def _search(model: Model, cost: Floats, budget: float, is_hasty: bool) -> Optimum:
    free = greedy = greedy_from_scratch(model, cost, 0.0)
    rich = free.vertex
    budget = _snap(budget, rich)
    poor = rich if rich.rate <= budget else vertex_of(model, cost, np.zeros(model.shape))
    while not _no_better(rich, poor):
        greedy, is_below = _probe(model, cost, poor, rich, greedy.vertex, is_hasty)
        if not is_below:
            return mix(model, greedy, poor if greedy.vertex.rate > budget else rich, budget)
        budget = _snap(budget, greedy.vertex)
        if greedy.vertex.rate > budget:
            rich = greedy.vertex
        else:
            poor = greedy.vertex
            rich = free.vertex if _no_better(rich, poor) else rich
    return Optimum(poor.occupancy(model), poor.value, 0.0, free.floor)


def corners(model: Model, cost: Floats, least: float = 0.0) -> list[tuple[float, float]]:
    """Return every corner as (rate, cost), from the rate `least` to where more would not help."""
    poor = vertex_of(model, cost, np.zeros(model.shape))
    if least:  # Any point on the curve serves as the poor end of a chord.
        poor = poor._replace(rate=least, value=minimise(model, cost, least).value)
    points, slope = [(least, poor.value)], math.inf
    pending = [greedy_from_scratch(model, cost, 0.0).vertex]
    while pending:
        rich = pending[-1]
        if _no_better(rich, poor):
            pending.pop()
            continue
        greedy, is_corner = _probe(model, cost, poor, rich, rich)
        if is_corner:
            pending.append(greedy.vertex)
            continue
        if greedy.multiplier >= slope * (1 - _SAME_SLOPE):
            points.pop()  # It lies inside a straight piece.
        poor, slope = pending.pop(), greedy.multiplier
        points.append((poor.rate, poor.value))
    return points


def _snap(budget: float, corner: Vertex) -> float:
    """Put the budget on a corner that it misses by rounding, or an optimum of 0 would not be 0."""
    return corner.rate if abs(corner.rate - budget) <= 1e-14 * budget else budget


def _no_better(rich: Vertex, poor: Vertex) -> bool:
    return rich.rate <= poor.rate or poor.value - rich.value <= _FLAT * poor.value + NEGLIGIBLE


def _probe(
    model: Model, cost: Floats, poor: Vertex, rich: Vertex, start: Vertex, is_hasty: bool = False
) -> tuple[Greedy, bool]:
    """Solve at the slope of the chord. Also say whether that found a policy below it."""
    multiplier = (poor.value - rich.value) / (rich.rate - poor.rate)
    under = poor.gain(multiplier) * (1 - _FLAT)
    greedy = iterate(model, cost, multiplier, start, under if is_hasty else -math.inf)
    # Only rounding can put a policy below the chord of two true corners, and not between them.
    is_between = is_hasty or poor.rate < greedy.vertex.rate < rich.rate
    return greedy, is_between and greedy.vertex.gain(multiplier) < under
