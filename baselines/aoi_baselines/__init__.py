"""The truth: the exact optimum, and exact metrics and scores for any policy."""

from aoi_baselines.evaluation.law import JointLaw, joint_law
from aoi_baselines.evaluation.metrics import Metrics, evaluate
from aoi_baselines.evaluation.theory import (
    DeliveryMoments,
    DispersionBound,
    delivery_moments,
    dispersion_bound,
    is_reversible,
    joint_cdf,
    joint_pmf,
    marginal_cdfs,
    marginal_pmfs,
)
from aoi_baselines.exports.firmware import to_c
from aoi_baselines.exports.models import ModelArrays, to_arrays, to_prism, to_toy_text
from aoi_baselines.fleet_baselines import fleet_baseline
from aoi_baselines.fleet_scores import FleetScore, FleetSolution, score_fleet, solve_fleet
from aoi_baselines.optimum.frontiers import Frontier, frontier
from aoi_baselines.optimum.solutions import PacedSolution
from aoi_baselines.optimum.solving import OptimumWarning, Solution, solve, solve_lagrangian
from aoi_baselines.optimum.weighted import solve_weighted
from aoi_baselines.play.checks import PlayWarning
from aoi_baselines.play.links import PlayScore
from aoi_baselines.play_scores import score_env, score_play
from aoi_baselines.sampling.env_rollouts import rollout_env
from aoi_baselines.sampling.estimates import Estimate
from aoi_baselines.sampling.policy_design import Design, design
from aoi_baselines.sampling.replays import FitCheck, check_fit, replay
from aoi_baselines.sampling.rollouts import rollout
from aoi_baselines.sampling.simulation import simulate
from aoi_baselines.scoring.losses import state_losses
from aoi_baselines.scoring.scores import LagrangianScore, Score, score, score_lagrangian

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
    "Metrics",
    "ModelArrays",
    "OptimumWarning",
    "PacedSolution",
    "PlayScore",
    "PlayWarning",
    "Score",
    "Solution",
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
]
