"""Stable-Baselines3's A2C, with PPO's multiplier control. It knows the budget alone."""

from stable_baselines3 import A2C

from aoi_agents.learners.primal_dual import learn_with
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.table_task import TableTask

SETTINGS = Hyperparameters(
    {
        "learning_rate": (0.1, 0.02),  # From the first to the last, linearly.
        "n_steps": 16,
        "gamma": 0.97,
        "gae_lambda": 0.3,
        "max_grad_norm": 100.0,
    }
)


def learn(task: TableTask) -> None:
    """Train."""
    learn_with(task, A2C, SETTINGS)
