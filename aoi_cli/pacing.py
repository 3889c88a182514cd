"""What `solve` and `design` say about a policy's spending on any link."""

import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from aoi_cli import display
from aoi_gym import Scenario
from aoi_gym.link.labels import penalty_name

if TYPE_CHECKING:
    from aoi_baselines import Solution


def solution_fields(link: Scenario, solution: "Solution") -> dict[str, Any]:
    """Return a solution as plain data, with the worst rate that its policy can reach."""
    from aoi_baselines import PacedSolution
    from aoi_baselines.devices.worst_rate import worst_rate

    if not isinstance(solution, PacedSolution):
        own = {"policy": solution.policy.tolist(), "worst_rate": worst_rate(link, solution.policy)}
        return asdict(solution) | own
    bucket = solution.policy.bucket
    return asdict(solution) | {
        "policy": solution.policy.tables.tolist(),
        "bucket": bucket._asdict(),
        "worst_rate": bucket.rate,
        "unpaced": solution_fields(link, solution.unpaced),
    }


def print_policy(link: Scenario, solution: "Solution", burst: int | None) -> None:
    """Print the policy, what it can spend on any link, and what pacing it cost."""
    from aoi_baselines import PacedSolution
    from aoi_baselines.devices.firmware import spending_note

    if not isinstance(solution, PacedSolution):
        display.print_policy(link, solution.policy)
        print(textwrap.fill(spending_note(link, solution.policy), 100))
        return
    policy, unpaced = solution.policy, solution.unpaced.metrics.penalty
    levels, bucket = policy.tables.shape[3], policy.bucket
    print(f"The policy has a table for each of {levels} levels of credit. This is the middle one:")
    display.print_policy(link, policy.tables[..., levels // 2])
    print(spending_note(link, policy))
    if bucket.rate < 1 and (bucket.burst != burst or bucket.rate < 0.995 * link.budget):
        print("That is stricter than was asked for, so that the policy can be scored exactly.")
    print(
        f"On the model, the promise takes the {penalty_name(link)} from "
        f"{display.number(unpaced)} to {display.number(solution.metrics.penalty)}."
    )
