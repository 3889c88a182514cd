"""The lower bound: let the capacity hold on average only.

The sensors then share nothing but one multiplier, and each kind is an arm that pays it. The search
is that of `optimum.breakpoints`, with a corner made of one deterministic policy for each kind.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from aoi_baselines.fleets.arms import AnyArm, arm_of
from aoi_baselines.fleets.arms.arm import Point
from aoi_baselines.fleets.iteration import PRECISION
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Floats

# A corner that is below a chord by less than this share is taken to lie on it.
_FLAT = 1e-13
# What rounding leaves of a zero, as a share of the penalties' spread.
_ZERO = 1e-13


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The relaxed optimum.

    Attributes:
        bound: Its penalty, on the fleet's scale.
        multiplier: The price of a transmission, beside one sensor's weighted penalty.
        arms: Each kind's arm, settled at the multiplier.
        offset: What the arms take off the fleet's penalty.
        zero: A penalty that is less than this above the offset cannot be told from it.
    """

    bound: float
    multiplier: float
    arms: list[AnyArm]
    offset: float
    zero: float

    def tolerance(self, penalty: float) -> float:
        """Return how precisely an exact penalty of this size is known."""
        return PRECISION * abs(penalty - self.offset) + self.zero + 1e-16 * abs(self.offset)


class _Corner(NamedTuple):
    vertices: list[Point]
    value: float
    rate: float


@lru_cache(maxsize=4)
def relax(fleet: Fleet) -> Relaxation:
    """Solve the relaxation, doubling the cap of any kind whose optimum is undercharged there."""
    sensors, weights, counts, _ = fleet.kinds
    arms = [arm_of(*kind) for kind in zip(sensors, weights, strict=True)]
    shares = counts / fleet.size
    while True:
        share, poor, rich, multiplier = _search(arms, shares, fleet.capacity / fleet.size)
        bound = (1 - share) * poor.value + share * rich.value
        ends = zip(arms, poor.vertices, rich.vertices, strict=True)
        grown = [arm.lengthen([(low, 1 - share), (high, share)], bound) for arm, low, high in ends]
        if not any(grown):
            break
    # Starting from the rich side gives the values of a sensor that is still served.
    doubts = [arm.settle(multiplier, start) for arm, start in zip(arms, rich.vertices, strict=True)]
    offset, spread = (shares @ [(arm.offset, arm.spread) for arm in arms]).tolist()
    if (unproven := float(shares @ doubts)) > PRECISION * bound:
        bound = max(0.0, bound - unproven)
    return Relaxation(bound + offset, multiplier, arms, offset, _ZERO * spread)


def cap_advice(fleet: Fleet) -> str | None:
    """Name a longer cap if sensors spend much time past theirs, where all ages look alike."""
    return next(filter(None, (arm.cap_advice() for arm in relax(fleet).arms)), None)


def _search(
    arms: list[AnyArm], shares: Floats, budget: float
) -> tuple[float, _Corner, _Corner, float]:
    """Return the rich corner's share in the optimum, the two corners, and the multiplier."""

    def corner(vertices: list[Point]) -> _Corner:
        value, rate = shares @ [(vertex.value, vertex.rate) for vertex in vertices]
        return _Corner(vertices, float(value), float(rate))

    rich = corner([arm.best(0.0) for arm in arms])
    if rich.rate <= budget:
        return 1.0, rich, rich, 0.0
    poor = corner([arm.idle() for arm in arms])
    while True:
        multiplier = max(0.0, (poor.value - rich.value) / (rich.rate - poor.rate))
        # A kind that spends the same at both corners has that policy all the way between them.
        found = corner(
            [
                high if high.rate == low.rate else arm.best(multiplier, high)
                for arm, low, high in zip(arms, poor.vertices, rich.vertices, strict=True)
            ]
        )
        on_chord = poor.value + multiplier * poor.rate
        is_below = found.value + multiplier * found.rate < on_chord * (1 - _FLAT)
        # A few transmissions can lead to a better closed class, and still leave the rate at 0.
        if not (is_below and poor.rate <= found.rate < rich.rate):
            return (budget - poor.rate) / (rich.rate - poor.rate), poor, rich, multiplier
        poor, rich = (poor, found) if found.rate > budget else (found, rich)
