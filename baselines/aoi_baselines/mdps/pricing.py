"""The best deterministic policy when each cost has a price, by policy iteration.

Inside each end component the iteration keeps one closed class, as `steering` sees to. Between the
components it then finds where to end.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_baselines.markov.absorbing import Absorbing
from aoi_baselines.markov.long_run import sums_by
from aoi_baselines.mdps.components import Components
from aoi_baselines.mdps.model import MDPModel
from aoi_baselines.mdps.steering import SLOW, steered
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.errors import InputError
from aoi_gym.support.progress import PROGRESS

# The margin for changing an action starts at a few roundings. An iteration that goes on for long
# may be cycling on noise, so it then widens. The certificate counts whatever a margin leaves.
MARGINS = np.minimum(2e-15 * 2.0 ** np.clip(np.arange(1000) - 20, 0, 20), 1e-12)
# Most searches end within this many steps. The later ones sweep in place.
_USUAL_STEPS = 25
# Rounding can hide this share of the values that an option leads to.
_NOISE = 2e-15
# A proof is tried once more if it leaves over this share of the cost.
_LOOSE = 4e-10
# What a tie costs the proof, as a share of the cost.
_HANDICAP = 2e-10


class Column(NamedTuple):
    """A deterministic policy.

    Attributes:
        choice, law: Its options inside the components, and the stationary law of each component.
        route, ending: Its options between them, and the chance that it ends in each.
        means: The long-run means of the penalty and of each cost.
        sizes: The same for their absolute values, which sets their rounding error.
    """

    choice: Integers
    law: Floats
    route: Integers
    ending: Floats
    means: Floats
    sizes: Floats


class Pricing:
    """A policy that is improved a step at a time, while the prices may change.

    Attributes:
        signals: The expected penalty and costs of each option inside the components.
        choice: The policy there.
    """

    def __init__(self, model: MDPModel, parts: Components) -> None:
        self._parts, self.signals = parts, model.signals[parts.pairs]
        reached = parts.nodes >= 0
        self._start = sums_by(parts.nodes[reached], model.start[reached])
        self.choice, self._route = parts.inside.edges[1:] - 1, parts.between.edges[:-1]
        self._steps, self._patience, self._is_tied = 0, SLOW, False
        self._move_to(self.choice, self.signals[:, 0], None)

    def by_component(self, values: Floats) -> Floats:
        """Return the sums over each component of each column of `values`."""
        return np.column_stack([self._parts.sums(column) for column in values.T])

    def column(self) -> Column:
        """Return the policy as it stands."""
        parts, law, ending = self._parts, self._chain.law, np.ones(1)
        if parts.size > 1:
            ending = self._ways(self._route).visits(self._start)[: parts.size]
            ending *= parts.exits[self._route[: parts.size]] < 0
        shares, own = law * (ending / ending.sum())[parts.labels], self.signals[self.choice]
        return Column(self.choice, law, self._route, ending, shares @ own, shares @ np.abs(own))

    def improve(self, cost: Floats, margin: float) -> bool:
        """Take one step under this cost for each option. Return whether the policy changed."""
        parts, gains = self._parts, self._gains(cost)
        own, gain = cost[self.choice], (gains - self._handicaps(cost))[parts.labels]
        values = self._chain.totals(np.column_stack([own - gain, np.abs(own) + np.abs(gain)]))
        if not np.isfinite(values).all():
            raise InputError(
                "some states of this model take over 1e240 slots to leave whatever is done, which "
                "is past the range of floating point; lower a cap"
            )
        if self._is_tied:  # The totals of sizes would count each step in the other set.
            values[:, 1] = np.minimum(values[:, 1], 100 * (np.abs(values[:, 0]) + np.abs(own)))
        (self._values, self._sizes), centred = values.T, cost - gain[parts.inside.owners]
        self._steps += 1
        PROGRESS.info("solving: %s policies tried", self._steps)
        is_late = self._steps > _USUAL_STEPS
        choice, self._residual = parts.inside.improve(self.choice, centred, values, margin, is_late)
        if has_changed := (choice != self.choice).any():
            was_steered = self._move_to(choice, cost, self._chain.law)
            if was_steered and (self._gains(cost) >= gains - _HANDICAP * np.abs(gains)).all():
                self._is_tied, self._patience = True, max(self._patience, 1e6 / _HANDICAP)
        if parts.size > 1:
            before, (self._route, _, _) = self._route, self._best_route(self._gains(cost))
            has_changed |= (before != self._route).any()
        return bool(has_changed)

    def advantages(self, cost: Floats) -> Floats:
        """Return what each option costs more than the chosen one, once `improve` has ended."""
        inside = self._parts.inside
        values = cost + inside.matrix @ self._values
        return np.asarray(np.maximum(values - values[self.choice][inside.owners], 0.0))

    def prospects(self, cost: Floats) -> tuple[Floats, Floats]:
        """Return each component's gain, and the best gain that each node between them leads to."""
        gains = self._gains(cost)
        return gains, self._best_route(gains)[1][:, 0]

    def floor(self, cost: Floats) -> float:
        """Return a gain that no policy beats. This moves the policy, so call it on a copy.

        It is the Bellman bound: the gain, less the most that one change would save. Large values
        can hide a saving in their rounding. So each cost is first lowered by as much as could be
        hidden there, and the iteration goes on, which shows whether that can matter.
        """
        parts = self._parts
        lowered = cost - _NOISE * (np.abs(cost) + parts.inside.matrix @ np.abs(self._values))
        gains = self._least_gains(lowered, 0.0)
        if (self._gains(cost) - gains > _LOOSE * self._gains(np.abs(cost))).any():
            # The savings that the margin left may all be in far states. Lowering the cost by that
            # much, state by state, charges each only for the time that is spent there.
            allowance = 4 * self._margin * self._sizes
            gains = np.maximum(gains, self._least_gains(lowered, allowance))
        if not np.isfinite(gains).all():
            return -math.inf
        if parts.size == 1:
            return float(gains[0])
        # A saving that is too small to see can come again at each step of a very long way. So the
        # search is made again on what the values leave over, which their differences give exactly.
        route, values, _ = self._best_route(gains)
        (owners, matrix), values = parts.between, values[:, 0]
        moves, is_stay = matrix.tocoo(), parts.exits < 0
        steps = moves.data * (values[moves.col] - values[owners[moves.row]])
        slack = sums_by(moves.row, steps - _NOISE * np.abs(steps), len(owners))
        slack[is_stay] = gains - values[: parts.size]
        _, rest, residual = self._least_total(slack, route)
        return float(self._start @ (values + rest[:, 0])) - residual

    def _least_gains(self, cost: Floats, allowance: Floats | float) -> Floats:
        """Return each component's Bellman bound, from the values of a cost less each allowance."""
        parts = self._parts
        lowered = cost - np.broadcast_to(allowance, len(self.choice))[parts.inside.owners]
        for self._margin in MARGINS[:200]:
            if not self.improve(lowered, self._margin):
                residual = max(0.0, (self._residual - allowance).max())
                return np.asarray(self._gains(lowered) - self._handicaps(lowered) - residual)
        return np.full(parts.size, -math.inf)

    def _handicaps(self, cost: Floats) -> Floats | float:
        """Return what each step costs extra, once a set of states has tied with the closed class.

        The iteration would otherwise linger in that set ever longer, for ever smaller savings.
        """
        return _HANDICAP * self._gains(np.abs(cost)) if self._is_tied else 0.0

    def _gains(self, cost: Floats) -> Floats:
        return self._parts.sums(self._chain.law * cost[self.choice])

    def _move_to(self, choice: Integers, cost: Floats, guess: Floats | None) -> bool:
        """Take this policy, and return whether it was too slow and has been changed."""
        found = steered(self._parts, choice, cost, guess, self._patience)
        self.choice, self._chain, steps, was_slow = found
        if steps > self._patience:  # The model itself is that slow, so later tries would be wasted.
            self._patience = min(1000 * steps, 1e100)
        return was_slow

    def _ways(self, route: Integers) -> Absorbing:
        return Absorbing(self._parts.between.matrix[route], np.zeros(len(route), bool))

    def _stays(self, gains: Floats) -> Floats:
        cost = np.zeros(len(self._parts.exits))
        cost[self._parts.exits < 0] = gains
        return cost

    def _best_route(self, gains: Floats) -> tuple[Integers, Floats, float]:
        return self._least_total(self._stays(gains), self._route)

    def _least_total(self, cost: Floats, route: Integers) -> tuple[Integers, Floats, float]:
        """Iterate between the components, where every policy comes to an end."""
        for margin in MARGINS:
            values = self._ways(route).totals(np.column_stack([cost[route], np.abs(cost[route])]))
            better, residual = self._parts.between.improve(route, cost, values, margin, True)
            if (better == route).all():
                return route, values, float(residual.max())
            route = better
        return route, values, math.inf
