"""`solve_fleet` and `score_fleet`."""

import math
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from aoi_baselines.fleets.baselines import fleet_baseline
from aoi_baselines.fleets.estimation import default_runs, default_slots, estimate_penalty
from aoi_baselines.fleets.exact import Answers, exact_penalty, open_loop_penalty, tabulate
from aoi_baselines.fleets.iteration import UnsettledError
from aoi_baselines.fleets.joint import (
    MAX_JOINT_STATES,
    JointOptimum,
    joint_states,
    solve_joint,
)
from aoi_baselines.fleets.priorities import FleetPolicy, lagrangian_tables
from aoi_baselines.fleets.product import Served
from aoi_baselines.fleets.random_access import exact as contention
from aoi_baselines.fleets.random_access.aloha import best_threshold_aloha
from aoi_baselines.fleets.random_access.estimation import estimate_tables
from aoi_baselines.fleets.relaxation import cap_advice, relax
from aoi_baselines.fleets.settling import Estimated
from aoi_baselines.gaps import relative
from aoi_baselines.links.optimum.solving import OptimumWarning, warn_if_unseen
from aoi_gym.fleet.fleet import Fleet, FleetLike, as_fleet
from aoi_gym.fleet.observations import MODES, on_observations
from aoi_gym.fleet.policies import (
    JointTable,
    TablePolicy,
    TransmitTables,
    check_fits,
    transmit_tables,
)
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.support.checks import check_choice, check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.support.global_generators import private_generators

BEST_CASE = "take a fleet's figures as a best case"


@dataclass(frozen=True, eq=False)
class FleetSolution:
    """The truth for a fleet.

    Attributes:
        bound: No policy has a lower penalty. It is the optimum if the capacity holds on average.
            Under random access it is a scheduler's optimum, or that bound if the fleet is large.
        optimum: The least penalty. None if the fleet is too large for that, or has random access.
        multiplier: The bound's price of a transmission, beside one sensor's weighted penalty.
        policy: The optimal policy if there is an `optimum`, and otherwise "lagrangian", or under
            random access "threshold-aloha".
    """

    bound: float
    optimum: float | None
    multiplier: float
    policy: TablePolicy

    @property
    def multipliers(self) -> tuple[float, ...]:
        """`multiplier` alone, since a fleet has one capacity."""
        return (self.multiplier,)


@dataclass(frozen=True)
class FleetScore:
    """A policy beside the optimum of its fleet, or else the bound.

    Attributes:
        penalty: The long-run mean over the sensors of weight * penalty, uncapped.
        half_width: Half the width of its 95% interval, or 0 if it is `exact`.
        gap: `penalty` less the `reference`. Only an estimate's noise can make it negative.
        relative_gap: `gap` over the reference's size, with a reference of 0 treated as in `Score`.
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

    @property
    def costs(self) -> tuple[float, ...]:
        """Empty, since a fleet's policy has no budget to keep."""
        return ()

    @property
    def feasible(self) -> bool:
        """True, since no more than the capacity is ever served."""
        return True

    @property
    def unsafe(self) -> bool:
        """False, for the same reason."""
        return False

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `relative_gap`, as (low, high)."""
        if self.half_width == math.inf:
            return min(0.0, self.relative_gap), math.inf
        reference = self.bound if self.optimum is None else self.optimum
        low, high = self.gap - self.half_width, self.gap + self.half_width
        return _signed_share(low, reference), _signed_share(high, reference)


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
    warn_if_unseen(fleet, BEST_CASE)
    relaxed = relax(fleet)
    joint = _joint_optimum(fleet.scheduled) if exact else None
    if fleet.is_random:
        best = best_threshold_aloha(fleet)
        if best.threshold == fleet.shapes[:, 0].max() and fleet.links[0].slot_penalty.power:
            message = (
                f"the best threshold is the cap of {best.threshold}; a longer age_cap may help"
            )
            warnings.warn(message, OptimumWarning, stacklevel=2)
        bound = joint.optimum if joint and joint.optimum else relaxed.bound
        return FleetSolution(bound, None, relaxed.multiplier, best.tables(fleet))
    if exact and is_small(fleet) and not (joint and joint.attained):
        message = "the policy falls short of the optimum; a longer age_cap would reach it"
        if not joint:
            message = (
                "the optimum needs longer caps or more steps than fit, so only the bound is given"
            )
        warnings.warn(message, OptimumWarning, stacklevel=2)
    elif advice := cap_advice(fleet):
        warnings.warn(f"the sensors wait past their caps: {advice}", OptimumWarning, stacklevel=2)
    policy = JointTable.of_fleet(fleet, joint.served) if joint else lagrangian_tables(fleet)
    return FleetSolution(
        relaxed.bound, joint.optimum if joint else None, relaxed.multiplier, policy
    )


def score_fleet(
    fleet: FleetLike,
    policy: object,
    *,
    seed: int = 0,
    slots: int | None = None,
    runs: int | None = None,
    exact: bool = True,
    observation: str = "factored",
) -> FleetScore:
    """Score a policy: exactly up to 2,500,000 joint states, and by simulation above that.

    The joint states are the product of the sensors' numbers of states. Below, B is the size of a
    batch, N the number of sensors, and k the longest of their observations, which for a link is 3.

    Args:
        fleet: As for `solve_fleet`.
        policy: The name of a `fleet_baseline`, or a function from integer observations, shape
            (B, N, k), to priorities, shape (B, N). One that samples or has memory is simulated,
            and is then called once a slot, with a row for each run. Under random access it is a
            table of transmit probabilities or a function of one sensor's observation, either for
            all sensors or in a list with one for each.
        seed, slots, runs: As for `simulate`. The defaults follow the fleet's size and speed. The
            seed also fixes the global generators of Python, NumPy and torch for the while.
        exact: False simulates even a small fleet, and scores it against the bound.
        observation: "features" if the function takes the environment's floats instead. Under random
            access it is any mode of a link.

    >>> result = score_fleet({"capacity": 1, "sensors": [{"count": 2}]}, "lagrangian")
    >>> result.exact, result.reference, result.relative_gap < 0.01
    (True, 'optimum', True)
    """
    fleet, seed = as_fleet(fleet), check_integer("seed", seed, 0)
    is_fixed = slots is not None
    slots = default_slots(fleet) if slots is None else check_integer("slots", slots)
    runs = default_runs(fleet) if runs is None else check_integer("runs", runs, 2)
    name = policy if isinstance(policy, str) else None
    function = _checked(
        fleet, fleet_baseline(fleet, name, seed=seed) if name else policy, observation, bool(name)
    )
    # Turns never collide, so they are played as under a scheduler.
    played = fleet.scheduled if name == "round-robin" else fleet
    is_memoryless = isinstance(function, TablePolicy) or getattr(function, "memoryless", False)
    has_chances = isinstance(function, TransmitTables)

    def simulate(function: Any) -> Estimated:
        if has_chances:
            return estimate_tables(fleet, function, slots, runs, seed, is_fixed)
        return estimate_penalty(played, function, slots, runs, seed)

    def try_exactly() -> tuple[float | None, Estimated | None]:
        """Return the exact penalty if there is one, and any simulation made on the way."""
        if name in ("random", "round-robin"):
            return open_loop_penalty(fleet, name), None
        if isinstance(function, TransmitTables):
            return contention.exact_penalty(fleet, function), None
        if fleet.is_random:
            return None, None
        if is_memoryless:
            table, simulated = tabulate(fleet, function), None
        else:
            simulated = simulate(answers := Answers(fleet, function))
            table = _table_as_played(fleet, function, answers)
        return None if table is None else exact_penalty(fleet, table), simulated

    estimated = penalty = None
    with nullcontext() if name or isinstance(function, TablePolicy) else private_generators(seed):
        try:
            if exact and is_small(fleet):
                penalty, estimated = try_exactly()
                _check_above_bound(fleet, penalty)
        except UnsettledError:
            penalty = None
            message = "the policy's chain settles too slowly for an exact score, and the estimate "
            message += "may miss its long run"
            warnings.warn(message, OptimumWarning, stacklevel=2)
        if penalty is not None:
            return score_penalty(fleet, penalty, None)
        estimated = estimated or simulate(function)
    if estimated.warning:
        warnings.warn(estimated.warning, OptimumWarning, stacklevel=2)
    return score_penalty(fleet, estimated.mean, estimated.half_width, to_bound=not exact)


def _checked(fleet: Fleet, policy: object, observation: str, is_ours: bool) -> FleetPolicy:
    """Return a policy as a function of the sensors' states."""
    if any(isinstance(one, PacedPolicy) for one in (policy if type(policy) is list else [policy])):
        raise InputError("a paced policy is for one link, not a fleet; use score")
    # What `policy_from_model` returns has this attribute, and is such a function already.
    is_ready = is_ours or hasattr(policy, "memoryless")
    if fleet.is_random and not is_ready:
        return transmit_tables(fleet, policy, observation)
    if isinstance(policy, TransmitTables) and not fleet.is_random:
        raise InputError('transmit probabilities are for a fleet with access="random"; give that')
    if not callable(policy):
        raise InputError(
            f"a fleet's policy is a baseline's name or a function, not a {type(policy).__name__}; "
            "pass a solution's .policy, or policy_from_model(model) for a Stable-Baselines3 model"
        )
    check_fits(policy, fleet.shapes)
    check_choice("observation", observation, MODES)
    function: FleetPolicy = policy
    if is_ready or isinstance(policy, TablePolicy):
        return function
    return on_observations(observation, fleet, function)


def _table_as_played(fleet: Fleet, policy: FleetPolicy, answers: Answers) -> Served | None:
    """Return the policy's table if it has one, and that is what it did in play."""
    if not answers.is_steady:
        return None
    try:
        table = tabulate(fleet, policy)
    except Exception:  # It played well, so it holds something for each run: it has memory.
        return None
    met = answers.served >= 0
    return table if table is not None and np.array_equal(table[met], answers.served[met]) else None


def score_penalty(
    fleet: Fleet, penalty: float, half_width: float | None, to_bound: bool = False
) -> FleetScore:
    """Set a penalty beside the truth. It is exact if it has no `half_width`."""
    bound, joint = relax(fleet).bound, None if to_bound else _joint_optimum(fleet.scheduled)
    optimum = joint.optimum if joint else None
    if fleet.is_random:
        bound, optimum = optimum or bound, None
    reference, is_exact = bound if optimum is None else optimum, half_width is None
    gap = penalty - reference
    if is_exact and abs(gap) <= 20 * relax(fleet).tolerance(reference):
        gap = 0.0
    name, share = "bound" if optimum is None else "optimum", _signed_share(gap, reference)
    return FleetScore(penalty, half_width or 0.0, is_exact, gap, share, name, bound, optimum)


def _signed_share(gap: float, reference: float) -> float:
    return relative(abs(gap), abs(reference)) * float(np.sign(gap))


def is_small(fleet: Fleet) -> bool:
    """Return whether the fleet is within the size for exact results."""
    return fleet.size < 16 and joint_states(fleet) <= MAX_JOINT_STATES


def _check_above_bound(fleet: Fleet, penalty: float | None) -> None:
    """The bound comes by another method, so it is a last check on the iteration."""
    relaxed = relax(fleet)
    if penalty is not None and penalty < relaxed.bound - 100 * relaxed.tolerance(relaxed.bound):
        raise UnsettledError


@lru_cache(maxsize=8)
def _joint_optimum(fleet: Fleet) -> JointOptimum | None:
    try:
        joint = solve_joint(fleet) if is_small(fleet) else None
        _check_above_bound(fleet, joint.optimum if joint else None)
    except UnsettledError:
        return None
    return joint if joint and joint.optimum is not None else None
