"""Stable-Baselines3's DQN, with PPO's multiplier control. It knows the budget alone.

A greedy policy cannot meet the budget, so the saved model, which is greedy, is not the reported
policy. That is the average of its late play, exploration included.
"""

from typing import Any

from stable_baselines3 import DQN

from aoi_agents.sb3.primal_dual import ROUND, count_envs, learn_with
from aoi_agents.task import Task

SETTINGS: dict[str, Any] = {
    "learning_rate": (5e-4, 1e-4),  # From the first to the last, linearly.
    "batch_size": 1024,
    "train_freq": 4,
    "gamma": 0.97,
    "exploration_fraction": 0.5,
    "exploration_initial_eps": 0.5,
    "exploration_final_eps": 0.005,
}
# DQN's Huber loss discounts errors above 1, so it would overlook the rare ends of bad spells.
REWARD_SCALE = 0.03


def learn(task: Task) -> None:
    """Train, with a short replay buffer because stored rewards hold an old multiplier."""
    one_round = ROUND * count_envs(task)
    sizes = {"buffer_size": 2 * one_round, "target_update_interval": one_round // 8}
    # Random actions that alone overspend would wind the multiplier up, however high it went.
    first = min(SETTINGS["exploration_initial_eps"], 1.25 * task.budget)
    learn_with(task, DQN, {**SETTINGS, **sizes, "exploration_initial_eps": first}, REWARD_SCALE)
