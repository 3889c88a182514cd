"""A random policy that keeps an MDP's budgets. Its gap is the unit of a normalised gap."""

import numpy as np

from aoi_baselines.mdps.criteria import PRECISION, criterion_of
from aoi_baselines.mdps.model import mdp_model, uniform_table
from aoi_baselines.mdps.prices import priced
from aoi_baselines.mdps.solving import solve_mdp
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats

_HALVINGS = 30


def random_within_budgets(mdp: ConstrainedMDP) -> Floats:
    """Mix the uniform policy with the actions of least cost, just enough to keep the budgets."""
    uniform, evaluate = uniform_table(mdp), criterion_of(mdp).evaluate

    def keeps(policy: Floats) -> bool:
        return not evaluate(policy).excesses.any()

    if keeps(uniform):
        return uniform
    budgets = mdp.tables.budgets
    weights = np.append(0, 1 / np.where(budgets == 0, 1, np.abs(budgets)))
    if not keeps(cheapest := _cheapest(priced(mdp, weights, np.full(len(budgets), np.inf)))):
        # What is cheapest for several costs together can still break the budget of one.
        cheapest = solve_mdp(priced(mdp, weights, budgets))[0].policy
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        share = (low + high) / 2
        low, high = (low, share) if keeps(uniform + share * (cheapest - uniform)) else (share, high)
    return cheapest if high == 1 else uniform + high * (cheapest - uniform)


def _cheapest(mdp: ConstrainedMDP) -> Floats:
    """Return the policy that takes all of a state's best actions alike."""
    best, model, states = solve_mdp(mdp)[0], mdp_model(mdp), np.arange(mdp.shape[0])
    costs, taken = model.signals[:, 0].reshape(mdp.shape), best.policy.argmax(axis=1)
    rounding = PRECISION * (np.ptp(costs[mdp.allowed]) + np.abs(best.values)[:, None])
    is_best = best.action_values <= best.values[:, None] + rounding
    if not mdp.clock.has_episodes:  # Relative values do not show that a trap is dear for good.
        onward = (model.matrix @ best.values).reshape(mdp.shape)
        spans = mdp.tables.spans().reshape(mdp.shape)
        gains = ((costs + onward - best.action_values) / spans)[states, taken]
        is_best &= (model.matrix @ gains).reshape(mdp.shape) <= gains[:, None] + rounding
    is_best[states, taken] = True
    return np.asarray(is_best / is_best.sum(axis=1, keepdims=True))
