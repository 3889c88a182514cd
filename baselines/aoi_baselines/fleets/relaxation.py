"""The lower bound: let the capacity hold on average only.

The sensors then share nothing but one multiplier, and each kind is a link that pays it. The search
is that of `optimum.breakpoints`, with a corner made of one deterministic policy for each kind.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_baselines.links.chains.model import Model, build_model
from aoi_baselines.links.chains.tails import is_exact, state_costs
from aoi_baselines.links.optimum.caps import MET, longest_cap, undercharge
from aoi_baselines.links.optimum.policy_iteration import Greedy, Vertex, iterate, vertex_of
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.link.limits import MAX_STATES
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError

# A corner that is below a chord by less than this share is taken to lie on it.
_FLAT = 1e-13


class Arm(NamedTuple):
    """One kind of sensor, with its weighted costs of shape (H, 2, m, 2)."""

    model: Model
    cost: Floats


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The relaxed optimum.

    Attributes:
        bound: Its penalty, on the fleet's scale.
        multiplier: The price of a transmission, beside one sensor's weighted penalty.
        arms: Each kind's model, with a cap that is long enough.
        greedy: Each kind's best policy at the multiplier, with its relative values.
    """

    bound: float
    multiplier: float
    arms: list[Arm]
    greedy: list[Greedy]


class _Corner(NamedTuple):
    vertices: list[Vertex]
    value: float
    rate: float


@lru_cache(maxsize=4)
def relax(fleet: Fleet) -> Relaxation:
    """Solve the relaxation, doubling the cap of any kind whose optimum is undercharged there."""
    scenarios, weights, counts, _ = fleet.kinds
    arms = [build_arm(*kind) for kind in zip(scenarios, weights, strict=True)]
    while True:
        share, poor, rich, multiplier = _search(
            arms, counts / fleet.size, fleet.capacity / fleet.size
        )
        bound = (1 - share) * poor.value + share * rich.value
        settled = True
        for k, (model, _) in enumerate(arms):
            if is_exact(model, model.penalty):
                continue
            ends = (poor.vertices[k], 1 - share), (rich.vertices[k], share)
            occupancy = sum(part * vertex.occupancy(model) for vertex, part in ends)
            if weights[k] * undercharge(model, model.penalty, np.asarray(occupancy)) > MET * bound:
                ages = _longer(scenarios[k], model.shape[0])
                arms[k], settled = build_arm(scenarios[k], weights[k], ages), False
        if settled:
            # Starting from the rich side gives the values of a sensor that is still served.
            starts = zip(arms, rich.vertices, strict=True)
            greedy = [iterate(*arm, multiplier, vertex) for arm, vertex in starts]
            return Relaxation(bound, multiplier, arms, greedy)


def cap_advice(fleet: Fleet) -> str | None:
    """Name a longer cap if sensors spend much time past theirs, where all ages look alike."""
    relaxed = relax(fleet)
    for scenario, arm, greedy in zip(
        fleet.kinds.scenarios, relaxed.arms, relaxed.greedy, strict=True
    ):
        cap, needed = scenario.shape[0], arm.model.shape[0]
        if needed > cap and greedy.vertex.shares(arm.model)[cap:].sum() > 0.05:
            return f"a policy sees ages only up to {cap}, so give the sensors age_cap={needed}"
    return None


def build_arm(scenario: Scenario, weight: float, ages: int = 0) -> Arm:
    """Return a sensor's arm, with a cap of at least its own, its penalty's and `ages`."""
    model = build_model(scenario)
    if (ages := max(ages, len(model.penalty.table))) > model.shape[0]:
        model = build_model(scenario, ages)
    return Arm(model, model.cost(weight * state_costs(model, model.penalty)))


def _longer(scenario: Scenario, ages: int) -> int:
    if ages >= longest_cap(scenario):
        raise InputError(
            f"a sensor waits longer than {ages:,} slots, which takes it past the limit of "
            f"{MAX_STATES:,} states; raise the capacity or its weight"
        )
    return min(2 * ages, longest_cap(scenario))


def _search(
    arms: list[Arm], shares: Floats, budget: float
) -> tuple[float, _Corner, _Corner, float]:
    """Return the rich corner's share in the optimum, the two corners, and the multiplier."""

    def corner(vertices: list[Vertex]) -> _Corner:
        value, rate = shares @ [vertex[1:3] for vertex in vertices]
        return _Corner(vertices, float(value), float(rate))

    always = (vertex_of(*arm, np.ones(arm.model.shape)) for arm in arms)
    rich = corner([iterate(*arm, 0.0, one).vertex for arm, one in zip(arms, always, strict=True)])
    if rich.rate <= budget:
        return 1.0, rich, rich, 0.0
    poor = corner([vertex_of(*arm, np.zeros(arm.model.shape)) for arm in arms])
    while True:
        multiplier = max(0.0, (poor.value - rich.value) / (rich.rate - poor.rate))
        # A kind that spends the same at both corners has that policy all the way between them.
        found = corner(
            [
                high if high.rate == low.rate else iterate(*arm, multiplier, high).vertex
                for arm, low, high in zip(arms, poor.vertices, rich.vertices, strict=True)
            ]
        )
        on_chord = poor.value + multiplier * poor.rate
        is_below = found.value + multiplier * found.rate < on_chord * (1 - _FLAT)
        if not (is_below and poor.rate < found.rate < rich.rate):
            return (budget - poor.rate) / (rich.rate - poor.rate), poor, rich, multiplier
        poor, rich = (poor, found) if found.rate > budget else (found, rich)
