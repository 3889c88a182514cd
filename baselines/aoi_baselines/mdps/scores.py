"""How far an MDP's policy is from the optimum, and where it loses."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aoi_baselines.gaps import UNSAFE, OptimumWarning, charged, relative
from aoi_baselines.mdps.cautions import warn_of_an_ending, warn_of_caps
from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.model import MDPMetrics, as_metrics, uniform_table
from aoi_baselines.mdps.optimum import mdp_optimum
from aoi_baselines.mdps.solving import uncertified
from aoi_baselines.results import ExactScore
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats


@dataclass(frozen=True)
class MDPScore(ExactScore):
    """A policy beside the constrained optimum of an MDP.

    Attributes:
        metrics: The policy's exact metrics.
        optimum: The least penalty within the budgets.
        multipliers: What one more unit of each budget would take off the optimum.
        gap: The policy's penalty less the optimum. Negative only for a policy that overspends.
        excess_costs: How far each mean cost is above its budget, or 0.
        excess_rate: The sum of those.
        feasible: Whether the policy keeps every budget, to rounding.
        lagrangian_gap: `gap` plus each multiplier times its cost less its budget. Never negative.
        relative_gap: `gap` plus twice each multiplier times its excess, over the size of the
            optimum. If the optimum is 0, it is 0 for a policy that reaches it, and else infinite.
            Adding a constant to the penalty changes the optimum, and so this share.
        relative_excess: The largest excess as a share of its budget. At a budget of 0 it is a share
            of the uniform policy's excess. None in a score that release 0.4 pickled.
        exact: True. It is False in an `MDPPlayScore`, which is an estimate.
    """

    metrics: MDPMetrics
    optimum: float
    multipliers: tuple[float, ...]
    gap: float
    excess_costs: tuple[float, ...]
    excess_rate: float
    feasible: bool
    lagrangian_gap: float
    relative_gap: float
    relative_excess: float | None = None

    @property
    def unsafe(self) -> bool:
        """Whether the policy overspends by more than 5%, which a multiplier of 0 would not show."""
        if self.relative_excess is not None:
            return self.relative_excess > UNSAFE
        pairs = zip(self.excess_costs, self.costs, strict=True)
        return any(excess > UNSAFE * abs(cost - excess) for excess, cost in pairs)

    @property
    def penalty(self) -> float:
        """The policy's mean penalty."""
        return self.metrics.penalty

    @property
    def costs(self) -> tuple[float, ...]:
        """The policy's mean costs, one for each budget."""
        return self.metrics.costs


def score_table(mdp: ConstrainedMDP, policy: Floats, is_quiet: bool = False) -> MDPScore:
    """Set a checked table beside the optimum. A quiet score does not warn of its caps."""
    best = mdp_optimum(mdp)
    if best.value - best.floor > 2 * best.tolerance:
        warnings.warn(uncertified(best), OptimumWarning, stacklevel=4)
    warn_of_an_ending(mdp)
    criterion, prices = best.criterion, best.multipliers
    found, scale = criterion.evaluate(policy).trusted(), criterion.scale
    if not is_quiet:
        warn_of_caps(mdp, found.occupancy)
    gap, excess = scale * float(found.means[0] - best.value), scale * found.excesses
    spent = scale * np.where(prices > 0, found.means[1:] - criterion.budgets, 0.0)
    full_gap = charged(gap, prices, excess)
    is_real = full_gap > 1e-4 * scale * best.tolerance
    return MDPScore(
        metrics=as_metrics(found.metrics),
        optimum=best.bound,
        multipliers=tuple(prices.tolist()),
        gap=gap,
        excess_costs=tuple(excess.tolist()),
        excess_rate=float(excess.sum()),
        feasible=not excess.any(),
        lagrangian_gap=max(0.0, gap + float(prices @ spent)),
        relative_gap=relative(full_gap * is_real, abs(best.bound)),
        relative_excess=relative_excess(mdp, excess.tolist()),
    )


def relative_excess(mdp: ConstrainedMDP, excesses: Sequence[float]) -> float:
    """Return the largest of these overspends, each in the unit of its budget."""
    shares = [0.0]
    for cost, (excess, budget) in enumerate(zip(excesses, mdp.budgets, strict=True)):
        if excess > 0:
            shares.append(relative(excess, abs(budget) or float(_uniform_excesses(mdp)[cost])))
    return max(shares)


@lru_cache(maxsize=64)
def _uniform_excesses(mdp: ConstrainedMDP) -> Floats:
    criterion = criterion_of(mdp)
    return criterion.scale * criterion.evaluate(uniform_table(mdp)).excesses


def mdp_losses(mdp: ConstrainedMDP, policy: Floats) -> Floats:
    """Split a table's Lagrangian gap among the states, shape (S,).

    A state loses by its worse actions in the long run. If there are several end components, it also
    loses by each exit to a worse one, and by staying in one from which a better is in reach.
    """
    criterion = (best := mdp_optimum(mdp)).criterion
    model, policy = criterion.model, criterion.lift(policy)
    parts, chain, losses = best.parts, model.chain(policy), np.zeros(policy.size)
    occupancy = (chain.shares(model.start)[:, None] * policy).ravel()
    regrets = best.pricing.advantages(best.cost)
    if parts.size > 1:
        gains, prospects = best.pricing.prospects(best.cost)
        regrets += (gains - prospects[: parts.size])[parts.labels][parts.inside.owners]
        exits, values = parts.exits[parts.exits >= 0], prospects[parts.nodes]
        taken = (chain.passing(model.start)[:, None] * policy).ravel()[exits]
        losses[exits] = taken * (model.matrix[exits] @ values - values[exits // mdp.actions])
    losses[parts.pairs] = occupancy[parts.pairs] * regrets
    by_state = np.maximum(losses, 0).reshape(policy.shape).sum(axis=1)
    return np.asarray(criterion.scale * by_state[: mdp.shape[0]])
