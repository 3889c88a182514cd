"""The uncapped penalty, as a cost of the capped states.

A stay of T slots at the cap H has the ages H ... H + T - 1, and so does its reverse. So a capped
state can be charged g(H + T - 1), with T the slots up to and including the next delivery, and the
long-run average is exactly that of the uncapped penalty g. With F the moves at the cap without a
delivery and N = (I - F)^-1, a polynomial g has, by Newton's series,

    E g(H + T - 1) = sum over j of (the j-th forward difference of g at H) * (F N)^j 1.

For a rising g, the least value of each term over all policies bounds every one from below. Mostly
the policy that always transmits has them all, and the bound is exact for those that do so at the
cap. A sensor with a battery does better to keep its charge for a good channel state.
"""

import numpy as np

from aoi_baselines.links.chains import sweeps
from aoi_baselines.links.chains.model import IDLE, LOST, Model
from aoi_gym.link.penalties import Penalty
from aoi_gym.support.checks import Floats


def state_costs(model: Model, penalty: Penalty, policy: Floats | None = None) -> Floats:
    """Return the cost of each state, shape (H, 2, m), under `policy` or else as a lower bound.

    It is infinite where the penalty has no bound and the policy may never deliver again.
    """
    ages, _, m = model.shape
    costs = np.empty(model.shape)
    if is_exact(model, penalty):
        costs[:] = extend(penalty.table, ages)[..., None]
        return costs
    costs[:] = penalty.at(np.arange(1, ages + 1)[:, None], [0, 1])[..., None]
    chances = np.ones((2, m)) if policy is None else policy[-1]
    if not penalty.power:
        delivering = chances * model.success
        costs[-1] = penalty.table[-1, :, None]
        for row in penalty.table[ages - 1 : -1][::-1]:
            costs[-1] = delivering * row[:, None] + _after_waiting(model, chances, costs[-1])
        return costs
    moment = np.ones((2, m))
    values = [age**penalty.power for age in range(ages, ages + penalty.power + 1)]
    with np.errstate(over="ignore"):
        for order in range(1, penalty.power + 1):
            moment = (_least_moment if policy is None else _next_moment)(model, chances, moment)
            costs[-1] += float(np.diff(values, order)[0]) * moment
    return costs


def _after_waiting(model: Model, chances: Floats | float, values: Floats) -> Floats:
    """Return F times `values`, for each flag."""
    starts, targets, moves, *_ = model.rules
    sends = np.broadcast_to(chances, values.shape).repeat(np.diff(starts), axis=1)
    waiting = (1 - sends) * moves[:, IDLE] + sends * moves[:, LOST]
    terms = waiting * np.where(waiting > 0, values[:, targets[:, sweeps.NEXT]], 0.0)
    return np.asarray(np.add.reduceat(terms, starts[:-1], axis=1))


def _next_moment(model: Model, chances: Floats, moment: Floats) -> Floats:
    """Return F N times `moment`."""
    reward, nothing = _after_waiting(model, chances, moment)[None], np.zeros(model.landings.shape)
    return np.asarray(sweeps.until_delivery(model.rules, chances[None], reward, nothing, np.inf)[0])


def _least_moment(model: Model, chances: Floats, moment: Floats) -> Floats:
    """Return the least `_next_moment` of any policy, by policy iteration from `chances`."""
    while True:
        least = _next_moment(model, chances, moment)
        better = _after_waiting(model, 1 - chances, moment + least) < least * (1 - 1e-11)
        if not better.any():
            return least
        chances = np.where(better, 1 - chances, chances)


def is_exact(model: Model, penalty: Penalty) -> bool:
    """Return whether the penalty stops changing by the model's cap."""
    return not penalty.power and len(penalty.table) <= model.shape[0]


def fold(values: Floats, ages: int) -> Floats:
    """Add up the rows of `values` from the age `ages` on, as a shorter cap does."""
    folded = values[:ages].copy()
    folded[-1] = values[ages - 1 :].sum(axis=0)
    return folded


def extend(policy: Floats, ages: int) -> Floats:
    """Repeat a policy's last row up to a longer cap."""
    return policy[np.minimum(np.arange(ages), len(policy) - 1)]


def weigh(weights: Floats, values: Floats) -> float:
    """A dot product in which a weight of zero silences an infinite value."""
    return float(np.vdot(weights, np.where(weights > 0, values, 0.0)))
