"""The best deterministic policy when each cost has a price, by policy iteration.

Inside each end component the iteration keeps one closed class: if a policy has several, all states
are steered into the best. Between the components it then finds where to end.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_baselines.markov.absorbing import Absorbing
from aoi_baselines.markov.long_run import SparseChain, sums_by
from aoi_baselines.mdps.components import Components
from aoi_baselines.mdps.model import MDPModel
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.errors import InputError

# The margin for changing an action starts at a few roundings. An iteration that goes on for long
# may be cycling on noise, so it then widens. The certificate counts whatever a margin leaves.
MARGINS = np.minimum(2e-15 * 2.0 ** np.clip(np.arange(1000) - 20, 0, 20), 1e-12)
# Most searches end within this many steps. The later ones sweep in place.
_USUAL_STEPS = 25
# Rounding can hide this share of the values that an option leads to.
_NOISE = 2e-15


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
        self._steps = 0
        self._move_to(self.choice, self.signals[:, 0], None)

    def by_component(self, values: Floats) -> Floats:
        """Return the sums over each component of each column of `values`."""
        labels, count = self._parts.labels, self._parts.size
        return np.column_stack([np.bincount(labels, one, count) for one in values.T])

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
        own, gain = cost[self.choice], gains[parts.labels]
        values = self._chain.totals(np.column_stack([own - gain, np.abs(own) + np.abs(gain)]))
        if not np.isfinite(values).all():
            raise InputError(
                "some states of this model take over 1e240 slots to leave, which is past the range "
                "of floating point; lower a cap"
            )
        self._values, centred = values[:, 0], cost - gain[parts.inside.owners]
        self._steps += 1
        is_late = self._steps > _USUAL_STEPS
        choice, self._residual = parts.inside.improve(self.choice, centred, values, margin, is_late)
        if has_changed := (choice != self.choice).any():
            self._move_to(choice, cost, self._chain.law)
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
        if all(self.improve(lowered, margin) for margin in MARGINS[:200]):
            return -math.inf
        gains = self._gains(lowered) - self._residual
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

    def _gains(self, cost: Floats) -> Floats:
        return self.by_component((self._chain.law * cost[self.choice])[:, None])[:, 0]

    def _move_to(self, choice: Integers, cost: Floats, guess: Floats | None) -> None:
        parts = self._parts
        chain = SparseChain(parts.inside.matrix[choice], guess)
        if chain.count > parts.size:
            homes, members = np.empty(chain.count, np.int64), chain.classes >= 0
            homes[chain.classes[members]] = parts.labels[members]
            order = np.lexsort((chain.sums(chain.law * cost[choice]), homes))
            best = order[np.unique(homes[order], return_index=True)[1]]
            choice = parts.inside.steer(choice, np.isin(chain.classes, best))
            chain = SparseChain(parts.inside.matrix[choice], chain.law)
        self.choice = choice
        self._chain: SparseChain = chain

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
                return route, values, residual
            route = better
        return route, values, math.inf
