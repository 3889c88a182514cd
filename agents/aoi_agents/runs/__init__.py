"""A finished run with its files, and the names of the agents."""

from aoi_agents.runs.run import Run

__all__ = ["Run"]
