"""From the best mixture of policies to one table, with its certificate.

The mixture's shares of states and actions make a table with those same shares, if they lie in one
closed class. Otherwise the optimum splits its time between classes, which a table may be unable to
say. So each table is evaluated, and where one fails, the classes are joined by rare crossings.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from aoi_baselines.markov.long_run import SparseChain, sums_by
from aoi_baselines.mdps.master import Master
from aoi_baselines.mdps.model import MDPMetrics, as_metrics, mdp_model
from aoi_baselines.mdps.optimum import PRECISION, MDPOptimum, mdp_optimum
from aoi_baselines.mdps.pricing import Column
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats

# The share of slots for crossings by optimal actions, which are free, and for those by any action.
_FREE_CROSSINGS, _CROSSINGS = (1e-1, 1e-4), 1e-4


@dataclass(frozen=True, eq=False)
class MDPSolution:
    """What `solve` returns for an MDP: a policy, with its certificate.

    Attributes:
        policy: The probability of each action in each state, shape (S, A).
        metrics: That policy's own exact evaluation.
        multipliers: What one more unit of each budget would take off the penalty.
        bound: The least penalty of all policies within the budgets, with or without memory.
        attained: Whether `policy` keeps the budgets and reaches `bound`.
        duality_gap: The most by which any policy could beat this one.
        certified: Whether that gap is zero to rounding, which proves `policy` optimal.
    """

    policy: Floats
    metrics: MDPMetrics
    multipliers: tuple[float, ...]
    bound: float
    attained: bool
    duality_gap: float
    certified: bool


def solve_mdp(mdp: ConstrainedMDP) -> tuple[MDPSolution, str | None]:
    """Return the solution, and what the user should be warned of."""
    best, model = mdp_optimum(mdp), mdp_model(mdp)
    tried = []
    for policy in _tables(mdp, best):
        means = model.means(policy)
        tried.append((float(excesses(mdp, means[1:]).sum()), float(means[0]), policy, means))
        if not tried[-1][0] and means[0] <= best.value + best.tolerance:
            break
    excess, penalty, policy, means = min(tried, key=lambda one: one[:2])
    gap = max(0.0, float(penalty - best.floor))
    attained = not excess and penalty <= best.value + best.tolerance
    certified = bool(attained and gap <= 2 * best.tolerance)
    prices, metrics = tuple(best.multipliers.tolist()), as_metrics(means)
    solution = MDPSolution(policy, metrics, prices, best.value, attained, gap, certified)
    if attained:
        return solution, None if certified else uncertified(best)
    fault = (
        f"keeps the budget but is {penalty - best.value:.2g} short of the bound {best.value:.6g}"
    )
    if excess:
        fault = f"overspends by {excess:.2g}, since none that was found keeps every budget"
    return solution, (
        f"the policy {fault}: the optimum splits its time between sets of states, which takes a "
        "policy with memory, such as one that tosses a coin at the start"
    )


def uncertified(best: MDPOptimum) -> str:
    """Return the warning of an optimum that could not be proven."""
    return (
        f"the optimum {best.value:.6g} is not certified: rounding leaves room for one that is "
        f"{best.value - best.floor:.2g} lower"
    )


def excesses(mdp: ConstrainedMDP, costs: Any) -> Floats:
    """Return by how much each mean cost is above its budget, or 0 if that is only rounding."""
    over = np.subtract(costs, mdp.budgets)
    # Costs of both signs cancel, and leave the rounding of their terms.
    credits = np.maximum(-mdp.tables.costs.min(axis=0), 0)
    return np.where(over > PRECISION * np.abs(mdp.budgets) + 1e-14 * credits, over, 0.0)


def _tables(mdp: ConstrainedMDP, best: MDPOptimum) -> Iterator[Floats]:
    """Yield tables, the likeliest to attain the optimum first."""
    model, parts, weights = mdp_model(mdp), best.parts, best.weights
    base = _whole(mdp, best, best.columns[max(weights, key=weights.__getitem__)])

    def spread(options: Any, values: Floats) -> Floats:
        return sums_by(parts.pairs[options], values, base.size).reshape(mdp.shape)

    def mixed(weights: dict[int, float]) -> tuple[Floats, Floats]:
        """Return the shares of the pairs, and those of the components."""
        own = [(weight, best.columns[i]) for i, weight in weights.items()]
        shares = (spread(c.choice, x * c.law * c.ending[parts.labels]) for x, c in own)
        return np.sum([*shares], axis=0), np.sum([x * c.ending for x, c in own], axis=0)

    def ways(weights: dict[int, float]) -> Floats:
        """Take the mixture's own way to its classes, as Hordijk and Kallenberg do."""
        tables = {i: _whole(mdp, best, best.columns[i]) for i in weights}
        visits = (
            weights[i] * model.chain(one).passing(model.start)[:, None] * one
            for i, one in tables.items()
        )
        return _read(np.sum([*visits], axis=0), base)

    yield _read(mixed(weights)[0], base)
    yield _read(mixed(weights)[0], ways(weights))
    is_tied = best.pricing.advantages(best.cost) <= best.tolerance
    for allowed, shares in ((is_tied, _FREE_CROSSINGS), (np.ones_like(is_tied), [_CROSSINGS])):
        roaming, means = _roaming(best, allowed)
        # Crossings through states with a steep penalty must be so much the rarer.
        extra = (means @ np.append(1, best.multipliers)).max() * PRECISION / (best.tolerance or 1)
        for share in np.divide(shares, max(1.0, extra)):
            master = Master(mdp.tables.budgets)
            for one in best.columns:
                master.add((1 - share) * one.means + share * one.ending @ means, one.sizes)
            if master.is_feasible:
                occupancy, ending = mixed(master.weights)
                crossing = spread(slice(None), roaming * ending[parts.labels][parts.inside.owners])
                yield _read((1 - share) * occupancy + share * crossing, ways(master.weights))
    alone = min(best.columns, key=lambda one: (excesses(mdp, one.means[1:]).sum(), one.means[0]))
    yield _whole(mdp, best, alone)


def _roaming(best: MDPOptimum, allowed: Flags) -> tuple[Floats, Floats]:
    """Return the share of each option, and each component's means, if those are taken at random."""
    (owners, matrix), labels = best.parts.inside, best.parts.labels
    chances = allowed / np.bincount(owners, allowed)[owners]
    options = np.flatnonzero(allowed)
    shape = matrix.shape[::-1]
    policy: Any = sparse.csr_array((chances[options], (owners[options], options)), shape=shape)
    law = SparseChain(policy @ matrix).law
    law = law / np.bincount(labels, law)[labels]
    means = best.pricing.by_component(law[:, None] * (policy @ best.pricing.signals))
    return law[owners] * chances, means


def _whole(mdp: ConstrainedMDP, best: MDPOptimum, column: Column) -> Floats:
    """Return a column as a table. In a component that it leaves, it first goes to the exit."""
    parts, choice = best.parts, column.choice
    actions, exits = mdp.allowed.argmax(axis=1), parts.exits[column.route]
    leaving, by = np.divmod(exits[exits >= 0], mdp.actions)
    if (is_exit := np.isin(parts.states, leaving)).any():
        choice = parts.inside.steer(choice, is_exit)
    actions[parts.states], actions[leaving] = parts.pairs[choice] % mdp.actions, by
    return np.asarray(actions[:, None] == np.arange(mdp.actions), float)


def _read(shares: Floats, elsewhere: Floats) -> Floats:
    visits = shares.sum(axis=1, keepdims=True)
    return np.asarray(np.divide(shares, visits, out=elsewhere.copy(), where=visits > 0))
