"""What `solve` returns."""

from dataclasses import dataclass

from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.support.checks import Floats

# Two costs agree if they differ by less than this share.
PRECISION = 1e-9


@dataclass(frozen=True, eq=False)
class Solution:
    """A policy from `solve`, with its certificate.

    Attributes:
        policy: Transmit probabilities, shape `scenario.shape`.
        metrics: That policy's own exact evaluation.
        multiplier: What one more unit of budget would take off the objective.
        bound: The best value of the objective over all policies, with or without memory.
        attained: Whether `policy` reaches `bound`.
        duality_gap: The most by which any policy could beat this one on the objective.
        certified: Whether that gap is zero to rounding, which proves `policy` optimal.
        needed_cap: If the scenario's cap is too short to reach `bound`, one that is long enough.
        bound_method: None if `bound` is the optimum. With the channel hidden it is only a lower
            bound, from "beliefs" on a grid or from a "delay", and `duality_gap` is the distance.
    """

    policy: Floats
    metrics: Metrics
    multiplier: float
    bound: float
    attained: bool
    duality_gap: float
    certified: bool
    needed_cap: int | None = None
    bound_method: str | None = None

    @property
    def multipliers(self) -> tuple[float, ...]:
        """`multiplier` alone, since a link has one budget."""
        return (self.multiplier,)


@dataclass(frozen=True, eq=False, kw_only=True)
class PacedSolution(Solution):
    """A `Solution` whose policy is paced. No policy that keeps the same promise beats `bound`.

    Attributes:
        unpaced: The solution without a burst, which shows what the promise costs. The
            `multiplier` is its own.
    """

    policy: PacedPolicy  # type: ignore[assignment]
    unpaced: Solution
