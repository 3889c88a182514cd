"""The learners, their runs, and the benchmark.

The Stable-Baselines3 helpers are in `aoi_agents.sb3`, which needs the `sb3` extra.
"""

from aoi_agents import old_paths as _old_paths  # noqa: F401  Importing it redirects them.
from aoi_agents.runs.run import Run
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_agents.tasks.fleet_task import FleetTask
from aoi_agents.tasks.link_task import Task
from aoi_agents.tasks.mdp_task import MDPTask
from aoi_agents.tasks.table_task import TableTask
from aoi_agents.training import TrainingInterrupted, train

__all__ = [
    "Checkpoint",
    "FleetTask",
    "MDPTask",
    "Run",
    "TableTask",
    "Task",
    "TrainingInterrupted",
    "train",
]
