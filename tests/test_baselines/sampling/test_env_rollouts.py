from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from aoi_agents.sb3 import make_vec_env
from aoi_baselines import evaluate, rollout_env
from aoi_gym import InputError
from aoi_gym.wrappers import SafetyStep


class Lying(gym.Wrapper):
    """Plays the other action, twice, and reports nothing."""

    def step(self, action):
        self.env.step(1 - action)
        return self.env.step(1 - action)[0], 0.0, False, False, {}


def from_age_five(observations):
    return np.asarray(observations)[..., 0] >= 4


def test_the_truth_comes_from_the_innermost_environment():
    result = rollout_env(Lying(gym.make("AoI-v0", max_episode_steps=-1)), lambda _: 0, steps=2000)
    assert (result.metrics.rate, result.slots, result.runs) == (1, 200, 20)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("AoI-v0"),
        lambda: SafetyStep(gym.make("AoI-v0")),
        lambda: gym.make_vec("AoI-v0", 30),
        lambda: gym.make_vec("AoI-v0", 3, autoreset_mode="Disabled"),
        lambda: gym.make_vec("AoI-v0", 3, vectorization_mode="sync"),
        lambda: make_vec_env(num_envs=30),
        lambda: DummyVecEnv([lambda: gym.make("AoI-v0")] * 2),
    ],
)
def test_every_kind_of_environment_agrees_with_evaluate(make):
    result = rollout_env(make(), from_age_five, steps=60_000)
    error = np.subtract(astuple(result.metrics), astuple(evaluate("paper", from_age_five)))
    assert (np.abs(error) < 2 * np.array(astuple(result.half_width))).all()
    assert result.half_width.violation < 0.03


def test_statistics_are_left_as_they_were():
    envs = VecNormalize(make_vec_env(num_envs=2, observation="onehot"))
    rollout_env(envs, lambda _: np.ones(2), steps=40, warmup=0)
    assert (envs.training, envs.obs_rms.count < 1) == (True, True)


@pytest.mark.parametrize("env", ["paper", gym.make("FrozenLake-v1")])
def test_another_environment_is_refused(env):
    with pytest.raises(InputError, match="must be an aoi-gym environment"):
        rollout_env(env, lambda _: 0)
