"""The optimum over all policies, whatever the scenario's own cap.

A finite model charges its capped states a lower bound (see `chains.tails`). Its optimum is the true
one as soon as its own policy would be charged no more there, so the cap doubles until that holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoi_baselines.links.chains.model import Model, build_model
from aoi_baselines.links.chains.tails import is_exact, state_costs, weigh
from aoi_baselines.links.optimum.occupancy import Optimum
from aoi_gym.link.limits import MAX_STATES
from aoi_gym.link.penalties import Penalty
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError

# The two bounds meet if they differ by less than this share.
MET = 1e-11

Minimise = Callable[[Model, Floats, float], Optimum]


class Uncapped(NamedTuple):
    """A model that is long enough, its costs of shape (H, 2, m, 2), and its optimum."""

    model: Model
    cost: Floats
    optimum: Optimum


def minimise_uncapped(
    scenario: Scenario, minimise: Minimise, budget: float, price: float = 0.0
) -> Uncapped:
    """Minimise the penalty plus `price` for each transmission, within `budget`."""
    penalty, longest = scenario.slot_penalty, longest_cap(scenario)
    ages = max(scenario.shape[0], len(penalty.table))
    while not penalty.power or budget * longest > 1:
        model = build_model(scenario, ages)
        cost = model.cost(state_costs(model, penalty), price)
        optimum = minimise(model, cost, budget)
        if undercharge(model, penalty, optimum.occupancy) <= MET * optimum.value:
            return Uncapped(model, cost, optimum)
        if ages >= longest:
            break
        ages = min(2 * ages, longest)
    raise InputError(
        f"the optimum waits longer than {longest:,} slots, which takes it past the limit of "
        f"{MAX_STATES:,} states; {'lower the multiplier' if price else 'raise the budget'}"
    )


def longest_cap(scenario: Scenario) -> int:
    """Return the longest cap within the limit on states."""
    return MAX_STATES // (2 * scenario.contexts)


def undercharge(model: Model, penalty: Penalty, occupancy: Floats) -> float:
    """Return by how much an occupation measure's true penalty exceeds what the model charges."""
    if is_exact(model, penalty):
        return 0.0
    true = state_costs(model, penalty, cap_policy(occupancy))[-1]
    return weigh(occupancy[-1].sum(axis=-1), true - state_costs(model, penalty)[-1])


def cap_policy(occupancy: Floats) -> Floats:
    """Return the last row of a measure's policy, shape (1, 2, m). Unvisited states transmit."""
    shares = occupancy[-1:].sum(axis=-1)
    policy = np.ones(shares.shape)
    np.divide(occupancy[-1:, ..., 1], shares, out=policy, where=shares > 0)
    return policy
