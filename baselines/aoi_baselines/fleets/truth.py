"""`solve_fleet` and `score_fleet`."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aoi_baselines.fleets.estimation import default_runs, default_slots, estimate_penalty
from aoi_baselines.fleets.exact import exact_penalty, open_loop_penalty
from aoi_baselines.fleets.iteration import PRECISION, UnsettledError
from aoi_baselines.fleets.joint import (
    MAX_JOINT_STATES,
    JointOptimum,
    joint_states,
    solve_joint,
)
from aoi_baselines.fleets.priorities import FleetPolicy, fleet_baseline, lagrangian_tables
from aoi_baselines.fleets.relaxation import cap_advice, relax
from aoi_baselines.optimum.solving import OptimumWarning, warn_if_unseen
from aoi_baselines.scoring.scores import relative
from aoi_gym.fleet.fleet import Fleet, FleetLike, as_fleet
from aoi_gym.fleet.policies import JointTable, TablePolicy, check_fits
from aoi_gym.support.checks import check_integer
from aoi_gym.support.errors import InputError


@dataclass(frozen=True, eq=False)
class FleetSolution:
    """The truth for a fleet.

    Attributes:
        bound: No policy has a lower penalty. It is the optimum if the capacity holds on average.
        optimum: The least penalty, or None if the fleet is too large for that.
        multiplier: The bound's price of a transmission, beside one sensor's weighted penalty.
        policy: The optimal policy if there is an `optimum`, and otherwise "lagrangian".
    """

    bound: float
    optimum: float | None
    multiplier: float
    policy: TablePolicy


@dataclass(frozen=True)
class FleetScore:
    """A policy beside the optimum of its fleet, or else the bound.

    Attributes:
        penalty: The long-run mean over the sensors of weight * penalty, uncapped.
        half_width: Half the width of its 95% interval, or 0 if it is `exact`.
        gap: `penalty` less the `reference`. Only an estimate's noise can make it negative.
        relative_gap: `gap` over the reference, with a reference of 0 treated as in `Score`.
        reference: "optimum" or "bound". A gap of 0 to the bound may be out of reach.
        bound, optimum: As in `FleetSolution`.
    """

    penalty: float
    half_width: float
    exact: bool
    gap: float
    relative_gap: float
    reference: str
    bound: float
    optimum: float | None


def solve_fleet(fleet: FleetLike = None, *, exact: bool = True) -> FleetSolution:
    """Return the lower bound and, up to 2,500,000 joint states, the optimum.

    Args:
        fleet: A `Fleet`, a preset's name, a file's path or a dict.
        exact: False leaves out the optimum, which takes far longer than the bound.

    Warns:
        OptimumWarning: If a small fleet's optimum could not be proven, or if the sensors' caps are
            too short for the policy to reach it.

    >>> truth = solve_fleet({"capacity": 1, "sensors": [{"count": 2}]})
    >>> round(truth.bound, 5), round(truth.optimum, 5)
    (0.14314, 0.18381)
    """
    fleet = as_fleet(fleet)
    warn_if_unseen(fleet)
    relaxed = relax(fleet)
    joint = _joint_optimum(fleet) if exact else None
    if exact and is_small(fleet) and not (joint and joint.attained):
        message = "the policy falls short of the optimum; a longer age_cap would reach it"
        if not joint:
            message = (
                "the optimum needs longer caps or more steps than fit, so only the bound is given"
            )
        warnings.warn(message, OptimumWarning, stacklevel=2)
    elif advice := cap_advice(fleet):
        warnings.warn(f"the sensors wait past their caps: {advice}", OptimumWarning, stacklevel=2)
    policy = JointTable(joint.served, fleet.shapes) if joint else lagrangian_tables(fleet)
    return FleetSolution(
        relaxed.bound, joint.optimum if joint else None, relaxed.multiplier, policy
    )


def score_fleet(
    fleet: FleetLike,
    policy: str | FleetPolicy,
    *,
    seed: int = 0,
    slots: int | None = None,
    runs: int | None = None,
    exact: bool = True,
) -> FleetScore:
    """Score a policy: exactly up to 2,500,000 joint states, and by simulation above that.

    Args:
        fleet: As for `solve_fleet`.
        policy: The name of a `fleet_baseline`, or a function from integer observations, shape
            (B, N, 3), to priorities, shape (B, N). One that samples or has memory is simulated,
            and is then called once a slot, with a row for each run.
        seed, slots, runs: For the simulation. The defaults follow the fleet's size and speed.
        exact: False simulates even a small fleet, and scores it against the bound.

    >>> result = score_fleet({"capacity": 1, "sensors": [{"count": 2}]}, "lagrangian")
    >>> result.exact, result.reference, result.relative_gap < 0.01
    (True, 'optimum', True)
    """
    fleet, seed = as_fleet(fleet), check_integer("seed", seed, 0)
    slots = default_slots(fleet) if slots is None else check_integer("slots", slots)
    runs = default_runs(fleet) if runs is None else check_integer("runs", runs, 2)
    if not (isinstance(policy, str) or callable(policy)):
        raise InputError(
            f"a fleet's policy is a baseline's name or a function, not a {type(policy).__name__}; "
            "pass a solution's .policy, or policy_from_model(model) for a Stable-Baselines3 model"
        )
    check_fits(policy, fleet.shapes)
    function = fleet_baseline(fleet, policy, seed=seed) if isinstance(policy, str) else policy
    penalty, half_width = None, 0.0
    if exact and is_small(fleet):
        try:
            if policy in ("random", "round-robin"):
                penalty = open_loop_penalty(fleet, str(policy))
            else:
                penalty = exact_penalty(fleet, function)
        except UnsettledError:
            message = "the policy's chain settles too slowly for an exact score, and the estimate "
            message += "may miss its long run"
            warnings.warn(message, OptimumWarning, stacklevel=2)
    is_exact = penalty is not None
    if penalty is None:
        penalty, half_width = estimate_penalty(fleet, function, slots, runs, seed)
    bound, joint = relax(fleet).bound, _joint_optimum(fleet) if exact else None
    optimum = joint.optimum if joint else None
    reference = bound if optimum is None else optimum
    gap = penalty - reference
    if is_exact and abs(gap) <= 20 * PRECISION * reference:
        gap = 0.0
    share = relative(abs(gap), reference) * float(np.sign(gap))
    name = "bound" if optimum is None else "optimum"
    return FleetScore(penalty, half_width, is_exact, gap, share, name, bound, optimum)


def is_small(fleet: Fleet) -> bool:
    """Return whether the fleet is within the size for exact results."""
    return fleet.size < 16 and joint_states(fleet) <= MAX_JOINT_STATES


@lru_cache(maxsize=8)
def _joint_optimum(fleet: Fleet) -> JointOptimum | None:
    try:
        joint = solve_joint(fleet) if is_small(fleet) else None
    except UnsettledError:
        return None
    return joint if joint and joint.optimum is not None else None
