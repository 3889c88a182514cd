"""A point of a run's learning curve."""

from dataclasses import dataclass
from typing import Generic

from aoi_baselines.results import S


@dataclass(frozen=True)
class Checkpoint(Generic[S]):
    """A point of the learning curve.

    Attributes:
        step: The slots played so far.
        score: The score of the latest reported policy. On a fleet it is a `FleetScore`.
        regret: The penalties in those slots, less `step * optimum`, or the bound if that is all.
        overspend: The transmissions in those slots, less `step * budget`, or a fleet's capacity.
        unguarded_relative_gap: With a `confidence`, the gap that the policy had without it.

    With durations, the time that has passed stands in place of `step`. With a discount or a horizon
    the episodes do, where one that was cut short counts in part, and each slot has its discount.
    """

    step: int
    score: S
    regret: float
    overspend: float
    unguarded_relative_gap: float | None = None
