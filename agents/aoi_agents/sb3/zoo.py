"""PPO's hyperparameters for RL Zoo: `--conf-file aoi_agents.sb3.zoo`."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym import InputError, as_scenario
from aoi_gym.fleet.presets import FLEET_PRESETS
from aoi_gym.link.presets import PRESETS
from aoi_gym.mdp.mdp import MDP_PRESETS


class IndexObservation(gym.ObservationWrapper[Any, Any, Any]):
    """Turn the default observation into the "index" one.

    The Zoo leaves a config's `env_kwargs` out of its evaluation environment, but not a wrapper.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        as_scenario(env.unwrapped.problem)  # Only a link's states fill a grid, in order.
        if not isinstance(env.observation_space, gym.spaces.MultiDiscrete):
            raise InputError("this config takes the default observation; leave out `observation`")
        self._shape = tuple(env.observation_space.nvec)
        self.observation_space = gym.spaces.Discrete(int(np.prod(self._shape)))

    def observation(self, observation: Any) -> int:
        return int(np.ravel_multi_index(tuple(observation), self._shape))


_PPO = {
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
# These ids put no price on a transmission, so a callback finds the one that keeps the budget.
_BUDGETED = ["AoI-v0", *(preset.env_id for preset in PRESETS.values())]

hyperparams = {"AoILagrangian-v0": deepcopy(_PPO)} | {
    env_id: deepcopy(_PPO) | {"callback": "aoi_agents.sb3.MultiplierCallback"}
    for env_id in _BUDGETED
}
_DEEP_PPO = {"policy": "MlpPolicy", "n_envs": 16, "n_steps": 128, "n_timesteps": 1_000_000}
hyperparams |= {
    env_id: _DEEP_PPO | {"callback": "aoi_agents.sb3.MultiplierCallback"}
    for env_id in ("AoIMDP-v0", *(preset.env_id for preset in MDP_PRESETS.values()))
}
hyperparams |= {
    env_id: _DEEP_PPO.copy()
    for env_id in ("AoIFleet-v0", *(preset.env_id for preset in FLEET_PRESETS.values()))
}
