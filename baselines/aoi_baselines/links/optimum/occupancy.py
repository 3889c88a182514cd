"""From an optimal occupation measure to a stationary policy that keeps the budget.

The paper reads the policy off the measure. That works when the measure's states form one closed
class. With sure deliveries or a sparse channel they may form two, and the optimum then means
"follow one class for a share of the time and the other for the rest", which no table can say.
So the policy is always evaluated, and where it fails, the classes are joined by rare crossings.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from aoi_baselines.links.chains.long_run import LongRun, long_run
from aoi_baselines.links.chains.model import Model
from aoi_baselines.links.optimum.improvement import steer
from aoi_gym.support.checks import Floats

# A rate this close to the budget, as a share of it, keeps the budget.
BUDGET_ROUNDING = 1e-9
# The share of slots given to crossings. It bounds what they cost. A smaller share would come
# closer to the bound, and take longer to show its long-run averages.
CROSSING_SHARE = 1e-3


class Optimum(NamedTuple):
    """A solution of the paper's LP.

    Attributes:
        occupancy: The share of slots with each state and action, shape (H, 2, m, 2).
        value: Its cost.
        multiplier: The budget's dual variable.
        floor: A lower bound on the cost of any policy within budget, from the dual.
    """

    occupancy: Floats
    value: float
    multiplier: float
    floor: float


def realise(
    model: Model,
    occupancy: Floats,
    budget: float,
    cost_of: Callable[[LongRun], float],
    good_enough: float,
    pool: Callable[[Floats], Floats] = np.asarray,
) -> LongRun:
    """Return the first policy within budget that costs at most `good_enough`, or else the best.

    `pool` adds up the occupancy of the states that the policy must not tell apart.
    """
    kept = []
    for run in _candidates(model, occupancy, budget, pool):
        if run.rate <= budget * (1 + BUDGET_ROUNDING):
            kept.append((cost_of(run), run))
            if kept[-1][0] <= good_enough:
                break
    return min(kept, key=lambda pair: pair[0])[1]


def _candidates(
    model: Model, occupancy: Floats, budget: float, pool: Callable[[Floats], Floats]
) -> Iterator[LongRun]:
    def read(measure: Floats) -> LongRun:
        pooled = pool(measure)
        total = pooled[..., 0] + pooled[..., 1]
        occupied = total > 0
        policy = np.divide(pooled[..., 1], total, out=np.ones(model.shape), where=occupied)
        if not occupied.all():
            steer(model.rules, policy, occupied)
        return long_run(model, policy)

    direct = read(occupancy)
    yield direct
    # Where deliveries only do harm, the best class may be one that no delivery leads back to.
    yield long_run(model, np.zeros(model.shape))
    # This policy underspends and visits every state, so a little of it joins all classes.
    roaming = long_run(model, np.full(model.shape, min(budget / 2, 1 / model.shape[0])))
    if direct.rate > budget:
        share = (direct.rate - budget) / (direct.rate - roaming.rate)
        yield read((1 - share) * direct.occupancy + share * roaming.occupancy)
    yield read((1 - CROSSING_SHARE) * occupancy + CROSSING_SHARE * roaming.occupancy)
    yield roaming
