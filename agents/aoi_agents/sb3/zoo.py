"""PPO's hyperparameters for RL Zoo: `--conf-file aoi_agents.sb3.zoo`."""

from typing import Any

import gymnasium as gym
import numpy as np


class IndexObservation(gym.ObservationWrapper[Any, Any, Any]):
    """Turn the default observation into the "index" one.

    The Zoo leaves a config's `env_kwargs` out of its evaluation environment, but not a wrapper.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._shape = tuple(env.observation_space.nvec)
        self.observation_space = gym.spaces.Discrete(int(np.prod(self._shape)))

    def observation(self, observation: Any) -> int:
        return int(np.ravel_multi_index(tuple(observation), self._shape))


hyperparams = {
    "AoILagrangian-v0": {
        "policy": "MlpPolicy",
        "env_wrapper": "aoi_agents.sb3.zoo.IndexObservation",
        "n_envs": 32,
        "n_timesteps": 1_000_000,
        "n_steps": 128,
        "batch_size": 1024,
        "n_epochs": 2,
        "learning_rate": "lin_0.05",
        "gamma": 0.97,
        "gae_lambda": 0.7,
        "ent_coef": 0.01,
        "max_grad_norm": 100.0,
        # On one-hot states, a network without a hidden layer is already a full table.
        "policy_kwargs": {"net_arch": [], "optimizer_kwargs": {"betas": (0.5, 0.99), "eps": 1e-5}},
    }
}
