"""A link's features show neither the scenario nor whether the channel was hidden."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from aoi_agents.sb3 import make_vec_env, policy_from_model
from aoi_baselines import score
from aoi_gym import InputError
from aoi_gym.wrappers import HideChannel


def links(*wrappers):
    def make():
        env = gym.make("AoI-v0", observation="features")
        for wrapper in wrappers:
            env = wrapper(env)
        return env

    return DummyVecEnv([make] * 16)


def saved(envs, algorithm=A2C):
    options = {"buffer_size": 1000} if algorithm is DQN else {}
    model = algorithm("MlpPolicy", envs, seed=0, **options).learn(160)
    model.save("model.zip")
    return model


def gap(cli, *options):
    return cli("score", "model.zip", *options, "--json").json["gap"]


@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_a_model_without_a_record_is_checked_against_the_scenario(cli, algorithm):
    model = saved(links(gym.wrappers.FlattenObservation), algorithm)
    assert gap(cli, "paper") == score("paper", policy_from_model(model)).gap
    assert "not features of this" in cli("score", "model.zip", "paper", "--age-threshold", 7).err
    assert "was shown the channel" in cli("score", "model.zip", "paper", "--hide-channel").err
    with pytest.warns(UserWarning, match="default .paper. was assumed"):
        policy_from_model(algorithm.load("model.zip"))


def test_a_blind_model_is_never_taken_for_one_that_sees(cli):
    table = policy_from_model(saved(links(HideChannel)))
    assert "--no-hide-channel" in cli("score", "model.zip", "paper").err
    assert gap(cli, "paper", "--hide-channel") == score("paper", table, hide_channel=True).gap
    with pytest.raises(InputError, match="hide_channel=True or False"):
        policy_from_model(A2C.load("model.zip"), "paper")

    table = policy_from_model(saved(make_vec_env(observation="features", hide_channel=True)))
    assert np.array_equal(policy_from_model(A2C.load("model.zip")), table)
    assert gap(cli) == score("paper", table, hide_channel=True).gap


def test_statistics_are_checked_against_the_grid(cli):
    model = saved(VecNormalize(links()))
    model.get_env().save("own.pkl")
    VecNormalize(links()).save("other.pkl")
    assert "--vec-normalize" in cli("score", "model.zip", "paper").err
    result = cli("score", "model.zip", "paper", "--vec-normalize", "own.pkl", "--json")
    assert (result.json["gap"], result.err) == (score("paper", policy_from_model(model)).gap, "")
    assert "another run" in cli("score", "model.zip", "paper", "--vec-normalize", "other.pkl").err


@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_stacked_features_are_named(cli, algorithm):
    saved(VecFrameStack(links(), 2), algorithm)
    assert "stacked frames" in cli("score", "model.zip", "paper").err
