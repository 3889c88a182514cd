"""Stable-Baselines3's DQN, with a PI-controlled multiplier. It knows the budget alone.

A greedy policy cannot meet the budget, so the saved model, which is greedy, is not the reported
policy. That is the average of its late play, exploration included.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples

from aoi_agents.learners.choices import choices
from aoi_agents.learners.primal_dual import (
    FORBIDDEN,
    ROUND,
    Price,
    as_played,
    count_envs,
    learn_with,
)
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.table_task import TableTask
from aoi_gym.support.checks import Flags

SETTINGS = Hyperparameters(
    {
        "learning_rate": (7e-4, 2e-5),  # From the first to the last, linearly.
        "batch_size": 1024,
        "buffer_size": 1_000_000,
        "train_freq": 4,
        "gamma": 0.95,
        "exploration_fraction": 0.3,
        "exploration_initial_eps": 0.5,
        "exploration_final_eps": 0.005,
    }
)
# A greedy policy jumps with the multiplier, so it gets gentler gains than PPO.
CONTROL = {"proportional": 0.1, "integral": 0.06, "derivative": 0.0}
LATE = 0.4
# DQN's Huber loss discounts errors above 1, so it would overlook the rare ends of bad spells.
REWARD_SCALE = 0.03
# Values start at 0, and ones that start far from their level would rank actions by their visits. So
# the reward is centred but for this much of the mean penalty, which makes it try each action.
OPTIMISM = 0.05


def learn(task: TableTask) -> None:
    """Train, on a replay buffer that prices each sample anew."""
    settings = SETTINGS | {
        "buffer_size": min(SETTINGS["buffer_size"], task.steps),
        "target_update_interval": ROUND * count_envs(task) // 8,
        # Random actions that alone overspend would wind the multiplier up, however high it went.
        "exploration_initial_eps": min(SETTINGS["exploration_initial_eps"], 1.25 * task.first_rate),
    }
    task.settings.update(reward_scale=REWARD_SCALE, optimism=OPTIMISM)

    def buffer(model: Any, price: Price) -> ReplayBuffer:
        forbidden = torch.as_tensor(~choices(task).T)
        for network in (model.q_net, model.q_net_target):
            network.q_net[0].weight.data.masked_fill_(forbidden, FORBIDDEN)
        return _Repriced(model, price, None if task.action_is_cost else choices(task))

    learn_with(task, DQN, settings, gains=CONTROL, late=LATE, buffer=buffer)


class _Repriced(ReplayBuffer):
    """Stores penalties, not rewards. Old prices in the targets would make the rate swing widely.

    Given the `allowed` pairs, it learns the mean costs of each. Otherwise the action is the cost.
    """

    _allowed: Flags | None = None

    def __init__(self, model: Any, price: Price, allowed: Flags | None) -> None:
        spaces = model.observation_space, model.action_space
        options = {"n_envs": model.n_envs, "handle_timeout_termination": False}
        super().__init__(model.buffer_size, *spaces, model.device, **options)
        self._price, self._env = price, model.env
        if allowed is not None:
            self._allowed, self._tries = allowed, np.zeros((*allowed.shape, 1))
            self._spent = np.zeros((*allowed.shape, len(price.terms)))

    def add(self, *transition: Any) -> None:
        before, after, actions, _, ended, infos = transition
        # There are infos only if the user trains the model further.
        penalties = np.array([one["penalty"] for one in infos] or self._env.columns["penalty"])
        if self._allowed is not None:
            actions = as_played(self._allowed, before, actions)
            costs = [one["costs"] for one in infos] or self._env.columns["costs"]
            np.add.at(self._spent, (before, actions), costs)
            np.add.at(self._tries, (before, actions), 1)
        super().add(before, after, actions, penalties, ended, infos)

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        batch, unit = super().sample(batch_size, env), self._price.unit
        costs = batch.actions
        if self._allowed is not None:
            pairs = batch.observations.long().numpy().ravel(), costs.long().numpy().ravel()
            costs = torch.as_tensor(self._spent[pairs] / self._tries[pairs], dtype=torch.float32)
        rewards = self._price.reward(batch.rewards, costs)
        rewards += max(0.0, unit.scale * unit.mean - OPTIMISM)
        return batch._replace(rewards=REWARD_SCALE * rewards)
