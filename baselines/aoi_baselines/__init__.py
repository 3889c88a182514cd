"""The truth: the exact optimum, and exact metrics and scores for any policy."""

from aoi_baselines import old_paths as _old_paths  # noqa: F401  Importing it redirects them.
from aoi_baselines.devices.firmware import to_c
from aoi_baselines.devices.policy_design import Design, Timeline, design
from aoi_baselines.devices.replays import FitCheck, check_fit, replay
from aoi_baselines.fleets import kind as _fleets  # noqa: F401  Importing a kind registers it.
from aoi_baselines.fleets.baselines import fleet_baseline
from aoi_baselines.fleets.scores import FleetScore, FleetSolution, score_fleet, solve_fleet
from aoi_baselines.fleets.whittle import NoIndexError, whittle_indices
from aoi_baselines.gaps import OptimumWarning, PlayWarning
from aoi_baselines.inspection import (
    frontier,
    occupancy,
    score_lagrangian,
    simulate,
    solve_lagrangian,
)
from aoi_baselines.links import kind as _links  # noqa: F401
from aoi_baselines.links.evaluation.law import JointLaw, joint_law
from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.links.evaluation.theory import (
    DeliveryMoments,
    DispersionBound,
    Marginals,
    delivery_moments,
    dispersion_bound,
    is_reversible,
    joint_cdf,
    joint_pmf,
    marginal_cdfs,
    marginal_pmfs,
)
from aoi_baselines.links.exports import ModelArrays
from aoi_baselines.links.optimum.frontiers import Frontier
from aoi_baselines.links.optimum.solutions import PacedSolution
from aoi_baselines.links.optimum.solving import Solution
from aoi_baselines.links.optimum.weighted import solve_weighted
from aoi_baselines.links.play.scores import PlayScore
from aoi_baselines.links.rollouts import rollout
from aoi_baselines.links.scores import LagrangianScore, Score
from aoi_baselines.mdps import kind as _mdps  # noqa: F401
from aoi_baselines.mdps.model import MDPMetrics
from aoi_baselines.mdps.play import MDPPlayScore
from aoi_baselines.mdps.scores import MDPScore
from aoi_baselines.mdps.solving import MDPSolution
from aoi_baselines.plain_averages import Estimate
from aoi_baselines.play.env_rollouts import rollout_env
from aoi_baselines.play.scores import score_env, score_play
from aoi_baselines.results import ScoreProtocol, SolutionProtocol
from aoi_baselines.verbs import (
    evaluate,
    score,
    solve,
    state_losses,
    to_arrays,
    to_prism,
    to_toy_text,
)

__all__ = [
    "DeliveryMoments",
    "Design",
    "DispersionBound",
    "Estimate",
    "FitCheck",
    "FleetScore",
    "FleetSolution",
    "Frontier",
    "JointLaw",
    "LagrangianScore",
    "MDPMetrics",
    "MDPPlayScore",
    "MDPScore",
    "MDPSolution",
    "Marginals",
    "Metrics",
    "ModelArrays",
    "NoIndexError",
    "OptimumWarning",
    "PacedSolution",
    "PlayScore",
    "PlayWarning",
    "Score",
    "ScoreProtocol",
    "Solution",
    "SolutionProtocol",
    "Timeline",
    "check_fit",
    "delivery_moments",
    "design",
    "dispersion_bound",
    "evaluate",
    "fleet_baseline",
    "frontier",
    "is_reversible",
    "joint_cdf",
    "joint_law",
    "joint_pmf",
    "marginal_cdfs",
    "marginal_pmfs",
    "occupancy",
    "replay",
    "rollout",
    "rollout_env",
    "score",
    "score_env",
    "score_fleet",
    "score_lagrangian",
    "score_play",
    "simulate",
    "solve",
    "solve_fleet",
    "solve_lagrangian",
    "solve_weighted",
    "state_losses",
    "to_arrays",
    "to_c",
    "to_prism",
    "to_toy_text",
    "whittle_indices",
]
