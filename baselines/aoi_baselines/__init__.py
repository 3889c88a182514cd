"""The truth: the exact optimum, and exact metrics and scores for any policy."""

from aoi_baselines.estimates import Estimate
from aoi_baselines.evaluation import Metrics, evaluate
from aoi_baselines.exports import ModelArrays, to_arrays, to_prism, to_toy_text
from aoi_baselines.frontiers import Frontier, frontier
from aoi_baselines.law import JointLaw, joint_law
from aoi_baselines.losses import state_losses
from aoi_baselines.replays import FitCheck, check_fit, replay
from aoi_baselines.rollouts import rollout
from aoi_baselines.scoring import LagrangianScore, Score, score, score_lagrangian
from aoi_baselines.simulation import simulate
from aoi_baselines.solving import OptimumWarning, Solution, solve, solve_lagrangian
from aoi_baselines.theory import (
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
from aoi_baselines.weighted import solve_weighted

__all__ = [
    "DeliveryMoments",
    "DispersionBound",
    "Estimate",
    "FitCheck",
    "Frontier",
    "JointLaw",
    "LagrangianScore",
    "Metrics",
    "ModelArrays",
    "OptimumWarning",
    "Score",
    "Solution",
    "check_fit",
    "delivery_moments",
    "dispersion_bound",
    "evaluate",
    "frontier",
    "is_reversible",
    "joint_cdf",
    "joint_law",
    "joint_pmf",
    "marginal_cdfs",
    "marginal_pmfs",
    "replay",
    "rollout",
    "score",
    "score_lagrangian",
    "simulate",
    "solve",
    "solve_lagrangian",
    "solve_weighted",
    "state_losses",
    "to_arrays",
    "to_prism",
    "to_toy_text",
]
