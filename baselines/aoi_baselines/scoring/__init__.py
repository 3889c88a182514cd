"""A policy beside the optimum."""

from aoi_baselines.scoring.scores import LagrangianScore, Score, score, score_lagrangian

__all__ = ["LagrangianScore", "Score", "score", "score_lagrangian"]
