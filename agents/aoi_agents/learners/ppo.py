"""Stable-Baselines3's PPO, with a PID-controlled multiplier. It knows the budget alone."""

from stable_baselines3 import PPO

from aoi_agents.learners.primal_dual import ROUND, count_envs, learn_with
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.table_task import TableTask

SETTINGS = Hyperparameters(
    {
        "learning_rate": (0.1, 0.02),  # From the first to the last, linearly.
        "n_steps": ROUND,
        "n_epochs": 2,
        "gamma": 0.97,
        "gae_lambda": 0.3,
        "max_grad_norm": 100.0,
        # Momentum makes the policy lag behind the multiplier, and lag makes the rate swing.
        "policy_kwargs": {"optimizer_kwargs": {"betas": (0.5, 0.99), "eps": 1e-5}},
    }
)


def learn(task: TableTask) -> None:
    """Train, with four minibatches to a rollout."""
    learn_with(task, PPO, {**SETTINGS, "batch_size": ROUND * count_envs(task) // 4})
