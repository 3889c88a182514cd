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
        violations: Each budget's own overspend, net of what was saved. It is 0 without a limit.
        clipped_violations: The same, where a step that saves makes up for no other. That is the sum
            of each step's cost above the budget. Runs from before version 5 have neither.
        time: What stands in place of `step` in these totals, if anything does.
        unguarded_unsafe: With a `confidence`, whether the policy was unsafe without it.

    With durations, the time that has passed stands in place of `step`. With a discount or a horizon
    the episodes do, where one that was cut short counts in part, and each slot has its discount.
    The totals are NaN if the agent stated its own steps.
    """

    step: int
    score: S
    regret: float
    overspend: float
    unguarded_relative_gap: float | None = None
    violations: tuple[float, ...] = ()
    clipped_violations: tuple[float, ...] = ()
    time: float | None = None
    unguarded_unsafe: bool = False
