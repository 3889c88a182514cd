"""From the best mixture of policies to one table, with its certificate.

The mixture's shares of states and actions make a table with those same shares, if they lie in one
closed class. Otherwise the optimum splits its time between classes, which a table may be unable to
say. So each table is evaluated, and where one fails, the classes are joined by rare crossings.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from aoi_baselines.markov.absorbing import EntangledError
from aoi_baselines.markov.long_run import SparseChain, sums_by
from aoi_baselines.mdps.criteria import PRECISION
from aoi_baselines.mdps.master import Master
from aoi_baselines.mdps.model import MDPMetrics, as_metrics, mdp_model, visited_states
from aoi_baselines.mdps.optimum import MDPOptimum, mdp_optimum
from aoi_baselines.mdps.pricing import Column
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats

# The share of slots for crossings by optimal actions, which are free, and for those by any action.
_FREE_CROSSINGS, _CROSSINGS = (1e-1, 1e-4), 1e-4
# A state with a smaller share of the slots is lost in the rounding of any mean.
_HARDLY = 1e-15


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
        values: The penalty that is still to come in each state under `policy`, with the costs at
            `multipliers`, shape (S,). Without a discount or a horizon that is relative: the mean
            for each unit of time is taken off, and the values' mean under the occupancy is 0.
        action_values: The same after each action, shape (S, A). Infinite if that is not allowed.
        visited: Whether the policy's occupancy of each state is above 0, shape (S,). Elsewhere its
            action changes no metric.
    """

    policy: Floats
    metrics: MDPMetrics
    multipliers: tuple[float, ...]
    bound: float
    attained: bool
    duality_gap: float
    certified: bool
    values: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    action_values: Floats = field(default_factory=lambda: np.zeros((0, 0)), repr=False)
    visited: Flags = field(default_factory=lambda: np.zeros(0, bool), repr=False)


def solve_mdp(mdp: ConstrainedMDP) -> tuple[MDPSolution, str | None]:
    """Return the solution, and what the user should be warned of."""
    best = mdp_optimum(mdp)
    criterion, tried = best.criterion, []
    for policy in map(criterion.lower, _tables(best)):
        with suppress(EntangledError):  # Another table may do, and the bound holds either way.
            found = criterion.evaluate(policy)
            tried.append((float(found.excesses.sum()), float(found.means[0]), policy, found))
            is_best = not tried[-1][0] and found.means[0] <= best.value + best.tolerance
            if is_best and found.outcome.is_resolved:
                break
    excess, penalty, policy, found = min(
        tried, key=lambda one: (not one[3].outcome.is_resolved, *one[:2])
    )
    gap = max(0.0, float(penalty - best.floor))
    attained = not excess and penalty <= best.value + best.tolerance
    priced = mdp_model(mdp).signals @ np.append(1, best.multipliers)
    values, action_values = found.outcome.values(priced.reshape(mdp.shape))
    solution = MDPSolution(
        policy=policy,
        metrics=as_metrics(found.trusted().metrics),
        multipliers=tuple(best.multipliers.tolist()),
        bound=best.bound,
        attained=attained,
        duality_gap=criterion.scale * gap,
        certified=bool(attained and gap <= 2 * best.tolerance),
        values=values,
        action_values=np.where(mdp.allowed, action_values, np.inf),
        visited=visited_states(mdp, policy),
    )
    if attained:
        return solution, None if solution.certified else uncertified(best)
    short = criterion.scale * (penalty - best.value)
    fault = f"keeps the budget but is {short:.2g} short of the bound {best.bound:.6g}"
    if excess:
        fault = (
            f"overspends by {criterion.scale * excess:.2g}, since none that was found keeps every "
            "budget"
        )
    return solution, (
        f"the policy {fault}: the optimum splits its time between sets of states, which takes a "
        "policy with memory, such as one that tosses a coin at the start"
    )


def uncertified(best: MDPOptimum) -> str:
    """Return the warning of an optimum that could not be proven."""
    return (
        f"the optimum {best.bound:.6g} is not certified: rounding leaves room for one that is "
        f"{best.criterion.scale * (best.value - best.floor):.2g} lower"
    )


def _tables(best: MDPOptimum) -> Iterator[Floats]:
    """Yield tables, the likeliest to attain the optimum first."""
    criterion, parts, weights = best.criterion, best.parts, best.weights
    model, heaviest = criterion.model, best.columns[max(weights, key=weights.__getitem__)]
    base = _whole(best, heaviest)

    def spread(options: Any, values: Floats) -> Floats:
        return sums_by(parts.pairs[options], values, base.size).reshape(base.shape)

    def mixed(weights: dict[int, float]) -> tuple[Floats, Floats]:
        """Return the shares of the pairs, and those of the components."""
        own = [(weight, best.columns[i]) for i, weight in weights.items()]
        shares = (spread(c.choice, x * c.law * c.ending[parts.labels]) for x, c in own)
        return np.sum([*shares], axis=0), np.sum([x * c.ending for x, c in own], axis=0)

    def ways(weights: dict[int, float]) -> Floats:
        """Take the mixture's own way to its classes, as Hordijk and Kallenberg do."""
        tables = {i: _whole(best, best.columns[i]) for i in weights}
        visits = (
            weights[i] * model.chain(one).passing(model.start)[:, None] * one
            for i, one in tables.items()
        )
        return _read(np.sum([*visits], axis=0), base)

    # A column was chosen at other prices, which shows in the states that it hardly visits.
    occupancy = mixed(weights)[0]
    is_met = occupancy.sum(axis=1, keepdims=True) > _HARDLY
    yield _read(occupancy * is_met, _whole(best, heaviest._replace(choice=best.pricing.choice)))
    yield _read(occupancy, base)
    yield _read(occupancy, ways(weights))
    is_tied = best.pricing.advantages(best.cost) <= best.tolerance
    for allowed, shares in ((is_tied, _FREE_CROSSINGS), (np.ones_like(is_tied), [_CROSSINGS])):
        try:
            roaming, means = _roaming(best, allowed)
        except EntangledError:
            continue
        # Crossings through states with a steep penalty must be so much the rarer.
        extra = (means @ np.append(1, best.multipliers)).max() * PRECISION / (best.tolerance or 1)
        for share in np.divide(shares, max(1.0, extra)):
            master = Master(criterion.budgets, criterion.slack)
            for one in best.columns:
                master.add((1 - share) * one.means + share * one.ending @ means, one.sizes)
            if master.is_feasible:
                occupancy, ending = mixed(master.weights)
                crossing = spread(slice(None), roaming * ending[parts.labels][parts.inside.owners])
                yield _read((1 - share) * occupancy + share * crossing, ways(master.weights))

    def faults(column: Column) -> tuple[float, float]:
        return criterion.excesses(column.means, column.sizes).sum(), column.means[0]

    yield _whole(best, min(best.columns, key=faults))


def _roaming(best: MDPOptimum, allowed: Flags) -> tuple[Floats, Floats]:
    """Return the share of each option, and each component's means, if those are taken at random."""
    (owners, matrix), labels = best.parts.inside, best.parts.labels
    chances = allowed / np.bincount(owners, allowed)[owners]
    options = np.flatnonzero(allowed)
    shape = matrix.shape[::-1]
    policy: Any = sparse.csr_array((chances[options], (owners[options], options)), shape=shape)
    law = SparseChain(policy @ matrix, hasty=True).law
    law = law / np.bincount(labels, law)[labels]
    means = best.pricing.by_component(law[:, None] * (policy @ best.pricing.signals))
    return law[owners] * chances, means


def _whole(best: MDPOptimum, column: Column) -> Floats:
    """Return a column as a table. In a component that it leaves, it first goes to the exit."""
    parts, choice, allowed = best.parts, column.choice, best.criterion.model.allowed
    actions, exits, count = allowed.argmax(axis=1), parts.exits[column.route], allowed.shape[1]
    leaving, by = np.divmod(exits[exits >= 0], count)
    if (is_exit := np.isin(parts.states, leaving)).any():
        choice = parts.inside.steer(choice, is_exit)
    actions[parts.states], actions[leaving] = parts.pairs[choice] % count, by
    return np.asarray(actions[:, None] == np.arange(count), float)


def _read(shares: Floats, elsewhere: Floats) -> Floats:
    visits = shares.sum(axis=1, keepdims=True)
    return np.asarray(np.divide(shares, visits, out=elsewhere.copy(), where=visits > 0))
