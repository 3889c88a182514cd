"""Choosing among equally good policies.

An LP's optimum stays optimal under a small enough change of its cost. So a small weight on a second
cost breaks ties and does nothing else, and the first cost shows whether it was small enough.
"""

import math
from collections.abc import Iterator

import numpy as np

from aoi_baselines.links.chains.model import IDLE, LOST, Model, build_model
from aoi_baselines.links.chains.tails import fold, state_costs, weigh
from aoi_baselines.links.optimum import breakpoints
from aoi_baselines.links.optimum.caps import (
    Minimise,
    Uncapped,
    cap_policy,
    longest_cap,
    undercharge,
)
from aoi_baselines.links.optimum.occupancy import Optimum
from aoi_gym.link.penalties import AGE
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats

# In slots of mean age.
_NO_FRESHER = 1e-7
_DESCENTS = 30
_SHARES = np.geomspace(1, 1e-3, 16)


def break_tie(
    model: Model,
    first: Floats,
    second: Floats,
    best: Optimum,
    budget: float,
    minimise: Minimise,
    resolution: float,
) -> tuple[Floats, Optimum]:
    """Among the measures that match `best` on `first`, find the least `second`.

    Returns:
        The weighted cost that did it, and its optimum.
    """
    typical = np.vdot(best.occupancy, second[: len(best.occupancy)])
    scale = best.value / typical if best.value > 0 else 1.0
    for weight in (1e-2, 1e-4, 1e-6, 1e-8):
        cost = first + weight * scale * second
        tied = minimise(model, cost, budget)
        if np.vdot(tied.occupancy, first) <= best.value * (1 + 1e-11) + resolution / 1e4:
            break
    return cost, tied


def fresher_ties(
    scenario: Scenario, solved: Uncapped, budget: float, minimise: Minimise, resolution: float
) -> Iterator[Floats]:
    """Yield occupation measures that match the optimum's penalty, with a low mean age.

    The first is the freshest that the model's charge for the cap can see. If it never idles at the
    cap in vain, no policy at all is fresher. Otherwise a table's mean age is not linear in its
    measure, so descents from there and from a longer cap's answer follow.
    """
    model, cost, best = solved

    def freshest(model: Model, cost: Floats, age: Floats) -> Floats:
        return break_tie(model, cost, age, best, budget, minimise, resolution)[1].occupancy

    first = freshest(model, cost, model.cost(state_costs(model, AGE)))
    yield first
    if undercharge(model, AGE, first) <= _NO_FRESHER:
        return
    ages = model.shape[0]
    longer = build_model(scenario, min(4 * ages + 100, max(ages, longest_cap(scenario))))
    costs = (longer.cost(state_costs(longer, penalty)) for penalty in (model.penalty, AGE))
    # This is only a start, and on so long a cap the LP can give up or stall, so the sweep finds it.
    tied = break_tie(
        longer, next(costs), next(costs), best, budget, breakpoints.minimise, resolution
    )
    for occupancy in (first, fold(tied[1].occupancy, ages)):
        for _ in range(_DESCENTS):  # Frank and Wolfe's method
            age = _mean_age(model, occupancy)
            if math.isinf(age):
                break
            step = freshest(model, cost, _age_gradient(model, occupancy)) - occupancy
            trials = [occupancy + share * step for share in _SHARES]
            trial = min(trials, key=lambda trial: _mean_age(model, trial))
            if _mean_age(model, trial) > age - _NO_FRESHER:
                break
            occupancy = trial
        yield occupancy


def _mean_age(model: Model, occupancy: Floats) -> float:
    return weigh(occupancy.sum(axis=-1), state_costs(model, AGE, cap_policy(occupancy)))


def _age_gradient(model: Model, occupancy: Floats) -> Floats:
    """Return the slope of the mean age in each entry of the measure, shifted to be non-negative.

    An action at the cap sets the wait that is left, and every slot already spent there counts it.
    """
    ages, _, m = model.shape
    shares, chances = occupancy[-1].sum(axis=-1), cap_policy(occupancy)
    gradient = model.cost(state_costs(model, AGE))
    left = state_costs(model, AGE, chances)[-1] - ages
    for b in range(2):
        if not np.isfinite(left[b]).all():
            continue
        chance = chances[0, b, :, None]
        waiting = (1 - chance) * model.moves[IDLE] + chance * model.moves[LOST]
        spent = np.linalg.lstsq((np.eye(m) - waiting).T, shares[b] @ waiting)[0]
        spent = np.divide(spent, shares[b], out=np.zeros(m), where=shares[b] > 1e-12)
        for action, outcome in enumerate((IDLE, LOST)):
            after = model.moves[outcome] @ (left[b] + 1)
            gradient[-1, b, :, action] = ages + after + spent * (after - left[b])
    return gradient - min(0.0, float(gradient.min()))
