"""The best deterministic policy for one multiplier, by policy iteration on the nodes.

Every state can reach every closed class, given the right actions. So when a policy has several
classes, the iteration keeps the best and steers all other states into it.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_baselines.chains import markov, sweeps
from aoi_baselines.chains.long_run import by_action
from aoi_baselines.chains.model import Model
from aoi_baselines.optimum.improvement import improve, node_values, steer
from aoi_gym.support.checks import Flags, Floats

# The margin for changing an action starts at a few roundings. An iteration that goes on for long
# may be cycling on noise, so it then widens. The certificate counts whatever a margin leaves.
_MARGINS = [min(2e-15 * 2.0 ** max(0, iteration - 10), 1e-11) for iteration in range(200)]


class Vertex(NamedTuple):
    """A deterministic policy, in its best closed class: a vertex of the paper's LP.

    Attributes:
        value: The long-run cost, without the price of transmissions.
        rate: The long-run share of slots with a transmission.
        node_rates: Visits per slot to each node.
        chain, totals: See `sweeps.reduce`. They do not depend on the multiplier.
        anchors: The most visited node of each closed class.
    """

    policy: Floats
    value: float
    rate: float
    node_rates: Floats
    chain: Floats
    totals: Floats
    anchors: Flags

    def gain(self, multiplier: float) -> float:
        """The long-run cost with each transmission priced at `multiplier`."""
        return self.value + multiplier * self.rate

    def shares(self, model: Model) -> Floats:
        """The share of slots in each state, shape (H, 2, m)."""
        return sweeps.expand(model.moves, model.lag, self.policy, self.node_rates)

    def occupancy(self, model: Model) -> Floats:
        """The share of slots with each state and action, shape (H, 2, m, 2)."""
        return by_action(self.shares(model), self.policy)


class Greedy(NamedTuple):
    """The result of policy iteration.

    Attributes:
        surcharge: What transmitting costs more than idling in each state, shape (H, 2, m).
        size: The size of the terms in each surcharge, which sets its rounding error.
        floor: No policy at all has a lower gain. This is the Bellman bound: the vertex's gain,
            less the most that changing one action would save.
    """

    vertex: Vertex
    multiplier: float
    surcharge: Floats
    size: Floats
    floor: float


def vertex_of(model: Model, cost: Floats, policy: Floats, multiplier: float = 0.0) -> Vertex:
    """Evaluate a deterministic policy in the closed class with the lowest gain."""
    chain, totals = sweeps.reduce(*model.rules, policy, cost)
    labels, count = markov.closed_classes(chain)
    anchors = np.zeros(len(chain), bool)
    classes = []
    for label in range(count):
        law = markov.stationary(chain, labels == label)
        anchors[law.argmax()] = True
        value, sent, slots = (law @ totals).tolist()
        classes.append(
            Vertex(policy, value / slots, sent / slots, law / slots, chain, totals, anchors)
        )
    return classes[0] if count == 1 else min(classes, key=lambda one: one.gain(multiplier))


def iterate(model: Model, cost: Floats, multiplier: float, vertex: Vertex) -> Greedy:
    """Improve `vertex` until it minimises `cost` (never negative) plus the priced rate."""
    for margin in _MARGINS:
        if np.count_nonzero(vertex.anchors) > 1:
            policy = vertex.policy.copy()
            steer(*model.rules, policy, vertex.shares(model) > 0)
            vertex = vertex_of(model, cost, policy, multiplier)
        gain, policy = vertex.gain(multiplier), vertex.policy.copy()
        nodes = node_values(vertex.chain, vertex.totals, vertex.anchors, multiplier, gain)
        changes, surcharge, residual = improve(
            *model.rules, policy, cost, multiplier, gain, nodes, margin
        )
        if not changes:
            return Greedy(vertex, multiplier, surcharge[0], surcharge[1], gain - residual)
        vertex = vertex_of(model, cost, policy, multiplier)
    return Greedy(vertex, multiplier, surcharge[0], surcharge[1], -math.inf)


def greedy_from_scratch(model: Model, cost: Floats, multiplier: float) -> Greedy:
    """Run `iterate` from the policy that always transmits."""
    always = vertex_of(model, cost, np.ones(model.shape), multiplier)
    return iterate(model, cost, multiplier, always)
