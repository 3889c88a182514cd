"""The learners, their runs, and the benchmark.

The Stable-Baselines3 helpers are in `aoi_agents.sb3`, which needs the `sb3` extra.
"""

from aoi_agents.fleet_task import FleetTask
from aoi_agents.ledger import Checkpoint
from aoi_agents.runs import Run
from aoi_agents.task import Task
from aoi_agents.training import TrainingInterrupted, train

__all__ = ["Checkpoint", "FleetTask", "Run", "Task", "TrainingInterrupted", "train"]
