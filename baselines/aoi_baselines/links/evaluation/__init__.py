"""The exact metrics and distributions of a policy."""

from aoi_baselines.links.evaluation.metrics import Metrics, evaluate

__all__ = ["Metrics", "evaluate"]
