"""Where a policy spends its time in the long run, starting from a reset."""

from dataclasses import dataclass

import numpy as np

from aoi_baselines.links.chains import sweeps
from aoi_baselines.links.chains.model import Model
from aoi_baselines.markov import elimination
from aoi_gym.support.checks import Floats


@dataclass(frozen=True, eq=False)
class LongRun:
    """The long-run behaviour of one policy.

    Attributes:
        shares: The share of slots in each state, shape (H, 2, m).
        stalls: Whether the deliveries can stop for good.
        passing: If they can, the expected number of visits to each transient landing, the reset
            included. Otherwise zero. Shape (2, L).
        landings: The deliveries per slot that land on each node, shape (2, L).
    """

    model: Model
    policy: Floats
    shares: Floats
    stalls: bool
    passing: Floats
    landings: Floats

    @property
    def occupancy(self) -> Floats:
        """The share of slots with each state and action, shape (H, 2, m, 2)."""
        return by_action(self.shares, self.policy)

    @property
    def rate(self) -> float:
        """The share of slots with a transmission."""
        return float(np.vdot(self.shares, self.policy))

    def until_delivery(
        self, reward: Floats | float = 0.0, landing: Floats | float = 0.0, never: float = 0.0
    ) -> Floats:
        """See `sweeps.until_delivery`."""
        rewards, landings = np.empty(self.policy.shape), np.empty(self.landings.shape)
        rewards[:], landings[:] = reward, landing
        return sweeps.until_delivery(self.model.rules, self.policy, rewards, landings, never)


def by_action(shares: Floats, policy: Floats) -> Floats:
    """Split each state's share of the slots between idling and transmitting, on a new last axis."""
    occupancy = np.empty((*shares.shape, 2))
    occupancy[..., 0], occupancy[..., 1] = shares * (1 - policy), shares * policy
    return occupancy


def long_run(model: Model, policy: Floats) -> LongRun:
    """Evaluate any policy table. Each closed class counts by the chance of ending in it."""
    policy, landed = policy * model.can_send, model.landings.size
    no_cost = np.zeros((*model.shape, 2))
    chain, totals = sweeps.reduce(model.rules, policy, no_cost)
    labels, count = elimination.closed_classes(chain)
    delivering = set(labels[:landed].tolist())

    chances, visits = [1.0], np.zeros(len(labels))
    if count > 1 or 0 not in delivering:
        start = np.pad(model.first_landing, (0, len(labels) - landed // 2))
        visits = elimination.expected_visits(chain, start, labels < 0)
        arrivals = start + visits @ elimination.as_matrix(chain)
        ending = np.array([arrivals[labels == label].sum() for label in range(count)])
        chances = (ending / ending.sum()).tolist()

    node_rates, stalls = np.zeros(len(labels)), False
    for label, chance in enumerate(chances):
        if chance > 0:
            law = elimination.stationary(chain, labels == label)
            node_rates += chance / (law @ totals[:, sweeps.SLOTS]) * law
            stalls |= label not in delivering
    shares = sweeps.expand(model.rules, policy, node_rates)
    passing, landings = stalls * visits[:landed], node_rates[:landed]
    return LongRun(model, policy, shares, stalls, passing.reshape(2, -1), landings.reshape(2, -1))


def relative_values(run: LongRun, cost: Floats) -> Floats | None:
    """Return what starting in each state costs in all, up to a constant, shape (H, 2, m).

    It is None if deliveries can stop, or if the policy has several closed classes.
    """
    model, gain = run.model, float(np.vdot(run.shares, cost))
    chain, totals = sweeps.reduce(model.rules, run.policy, model.cost(cost))
    if run.stalls or elimination.closed_classes(chain)[1] > 1:
        return None
    anchor = np.arange(len(totals)) == run.landings.argmax()
    steps = (totals[:, sweeps.COST] - gain * totals[:, sweeps.SLOTS]) * ~anchor
    nodes = elimination.total_until(chain, anchor, steps[:, None])
    return run.until_delivery(cost - gain, nodes[: run.landings.size].reshape(2, -1))
