from contextlib import nullcontext

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger

from aoi_agents import train
from aoi_agents.learners.shortcuts import shortcuts
from aoi_agents.sb3 import make_vec_env

TABLE = {"policy_kwargs": {"net_arch": []}}


@pytest.mark.parametrize(
    ("algorithm", "observation", "settings"),
    [
        (PPO, "index", TABLE | {"n_steps": 32, "n_epochs": 2}),
        (A2C, "index", TABLE),
        (DQN, "index", TABLE),
    ],
)
def test_a_model_learns_the_same_with_and_without(algorithm, observation, settings):
    changes = []
    for speed_up in (nullcontext, shortcuts):
        env = make_vec_env(n_envs=4, observation=observation)
        model = algorithm("MlpPolicy", env, seed=0, device="cpu", **settings)
        model.set_logger(Logger(None, []))
        before = model.policy.parameters_to_vector()
        with speed_up(model):
            model.learn(512)
        changes.append(model.policy.parameters_to_vector() - before)
    plain, quick = changes
    assert np.abs(quick - plain).max() < 0.01 * np.abs(plain).max()


@pytest.mark.parametrize("agent", ["ppo", "dqn"])
def test_the_model_that_the_user_gets_is_plain_and_trains_on(agent):
    model = train(agent, steps=300).model
    assert not any("forward" in vars(module) for module in model.policy.modules())
    assert not model.policy.optimizer.param_groups[0]["fused"]
    assert torch.distributions.Distribution._validate_args
    model.set_env(make_vec_env(n_envs=1, observation="index"))
    assert model.learn(200).num_timesteps >= 200
