"""The uncapped penalty, as a cost of the capped states.

A stay of T slots at the cap H has the ages H ... H + T - 1, and so does its reverse. So a capped
state can be charged g(H + T - 1), with T the slots up to and including the next delivery, and the
long-run average is exactly that of the uncapped penalty g. With F the moves at the cap without a
delivery and N = (I - F)^-1, a polynomial g has, by Newton's series,

    E g(H + T - 1) = sum over j of (the j-th forward difference of g at H) * (F N)^j 1.

No policy delivers sooner than the one that always transmits. So for a rising g, charging that
policy's T bounds every other from below, and is exact for those that transmit at the cap.
"""

import numpy as np

from aoi_baselines.chains import sweeps
from aoi_baselines.chains.model import DELIVERED, IDLE, LOST, Model
from aoi_gym.link.penalties import Penalty
from aoi_gym.support.checks import Floats


def state_costs(model: Model, penalty: Penalty, policy: Floats | None = None) -> Floats:
    """Return the cost of each state, shape (H, 2, m), under `policy` or else always transmitting.

    It is infinite where the penalty has no bound and the policy may never deliver again.
    """
    ages, _, m = model.shape
    costs = np.empty(model.shape)
    costs[:] = penalty.at(np.arange(1, ages + 1)[:, None], [0, 1])[..., None]
    if is_exact(model, penalty):
        return costs
    chances = np.ones((2, m)) if policy is None else policy[-1]
    waiting = (1 - chances[..., None]) * model.moves[IDLE] + chances[..., None] * model.moves[LOST]

    def after_waiting(values: Floats) -> Floats:
        return np.asarray((waiting * np.where(waiting > 0, values[:, None], 0.0)).sum(axis=-1))

    if not penalty.power:
        delivering = chances * model.moves[DELIVERED].sum(axis=1)
        costs[-1] = penalty.table[-1, :, None]
        for row in penalty.table[ages - 1 : -1][::-1]:
            costs[-1] = delivering * row[:, None] + after_waiting(costs[-1])
        return costs
    moment, no_landing = np.ones((2, m)), np.zeros((2, m))
    values = [age**penalty.power for age in range(ages, ages + penalty.power + 1)]
    with np.errstate(over="ignore"):
        for order in range(1, penalty.power + 1):
            reward = after_waiting(moment)[None]
            moment = sweeps.until_delivery(*model.rules, chances[None], reward, no_landing, np.inf)[
                0
            ]
            costs[-1] += float(np.diff(values, order)[0]) * moment
    return costs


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
