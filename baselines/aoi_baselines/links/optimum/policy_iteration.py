"""The best deterministic policy for one multiplier, by policy iteration on the nodes.

Every state can reach every closed class, given the right actions. So when a policy has several
classes, the iteration keeps the best and steers all other states into it.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_baselines.links.chains import sweeps
from aoi_baselines.links.chains.long_run import by_action
from aoi_baselines.links.chains.model import Model, Rules
from aoi_baselines.links.optimum.improvement import improve, node_values, steer
from aoi_baselines.markov import elimination
from aoi_baselines.markov.products import weighted_sums
from aoi_gym.support.checks import Flags, Floats
from aoi_gym.support.tiered import tiered

# The margin for changing an action starts at a few roundings. An iteration that goes on for long
# may be cycling on noise, so it then widens. The certificate counts whatever a margin leaves.
_MARGINS = np.minimum(2e-15 * 2.0 ** np.maximum(0, np.arange(200) - 10), 1e-11)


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
    chain: elimination.Chain
    totals: Floats
    anchors: Flags

    def gain(self, multiplier: float) -> float:
        """The long-run cost with each transmission priced at `multiplier`."""
        return self.value + multiplier * self.rate

    def shares(self, model: Model) -> Floats:
        """The share of slots in each state, shape (H, 2, m)."""
        return sweeps.expand(model.rules, self.policy, self.node_rates)

    def occupancy(self, model: Model) -> Floats:
        """The share of slots with each state and action, shape (H, 2, m, 2)."""
        return by_action(self.shares(model), self.policy)


class Greedy(NamedTuple):
    """The result of policy iteration.

    Attributes:
        surcharge: What transmitting costs more than idling in each state, shape (H, 2, m).
        size: The size of the terms in each surcharge, which sets its rounding error.
        bias: Each state's relative value: what starting there costs in all, up to a constant.
        floor: No policy at all has a lower gain. This is the Bellman bound: the vertex's gain,
            less the most that changing one action would save.
    """

    vertex: Vertex
    multiplier: float
    surcharge: Floats
    size: Floats
    bias: Floats
    floor: float


# What compiled code passes: the fields of a `Vertex`.
_Fields = tuple[Floats, float, float, Floats, elimination.Chain, Floats, Flags]


def vertex_of(model: Model, cost: Floats, policy: Floats, multiplier: float = 0.0) -> Vertex:
    """Evaluate a deterministic policy in the closed class with the lowest gain."""
    return Vertex(*_best_class(model.rules, cost, policy * model.can_send, float(multiplier)))


def iterate(
    model: Model, cost: Floats, multiplier: float, vertex: Vertex, enough: float = -math.inf
) -> Greedy:
    """Improve `vertex` until it minimises `cost` (never negative) plus the priced rate.

    It stops early at a gain below `enough`. Only the vertex is then valid, and the floor is -inf.
    """
    fields, terms, floor = _iterate(model.rules, cost, float(multiplier), vertex[:], float(enough))
    return Greedy(Vertex(*fields), multiplier, terms[0], terms[1], terms[2], floor)


@tiered
def _best_class(rules: Rules, cost: Floats, policy: Floats, multiplier: float) -> _Fields:
    chain, totals = sweeps.reduce(rules, policy, cost)
    labels, count = elimination.closed_classes(chain)
    nodes = len(totals)
    anchors, members, node_rates = (
        np.zeros(nodes, np.bool_),
        np.empty(nodes, np.bool_),
        np.empty(nodes),
    )
    best_value, best_rate = math.inf, 0.0
    for label in range(count):
        for i in range(nodes):
            members[i] = labels[i] == label
        law = elimination.stationary(chain, members)
        # Rounding decides among tied policies, so this sum must stay the one that BLAS makes.
        sums = weighted_sums(law, totals)
        slots, anchors[law.argmax()] = sums[sweeps.SLOTS], True
        value, rate = sums[sweeps.COST] / slots, sums[sweeps.SENT] / slots
        if label == 0 or value + multiplier * rate < best_value + multiplier * best_rate:
            best_value, best_rate = value, rate
            for i in range(nodes):
                node_rates[i] = law[i] / slots
    return policy, best_value, best_rate, node_rates, chain, totals, anchors


@tiered
def _iterate(
    rules: Rules, cost: Floats, multiplier: float, vertex: _Fields, enough: float
) -> tuple[_Fields, Floats, float]:
    for margin in _MARGINS:
        if vertex[6].sum() > 1:  # Several closed classes
            policy = vertex[0].copy()
            steer(rules, policy, sweeps.expand(rules, policy, vertex[3]) > 0)
            vertex = _best_class(rules, cost, policy, multiplier)
        policy, value, rate, _, chain, totals, anchors = vertex
        gain, policy = value + multiplier * rate, policy.copy()
        nodes = node_values(chain, totals, anchors, multiplier, gain)
        changes, terms, residual = improve(rules, policy, cost, multiplier, gain, nodes, margin)
        if not changes:
            return vertex, terms, gain - residual
        vertex = _best_class(rules, cost, policy, multiplier)
        if vertex[1] + multiplier * vertex[2] < enough:
            break
    return vertex, terms, -math.inf


def greedy_from_scratch(model: Model, cost: Floats, multiplier: float) -> Greedy:
    """Run `iterate` from the policy that always transmits."""
    always = vertex_of(model, cost, np.ones(model.shape), multiplier)
    return iterate(model, cost, multiplier, always)
