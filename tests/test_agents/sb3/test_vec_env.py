import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from aoi_agents.sb3 import make_vec_env
from aoi_gym import InputError


@pytest.mark.parametrize("observation", ["factored", "index", "onehot"])
def test_it_equals_a_dummy_vec_env(observation):
    options = {"observation": observation, "max_episode_steps": 9}
    ours = make_vec_env(num_envs=3, **options)
    theirs = DummyVecEnv([lambda: gym.make("AoILagrangian-v0", **options)] * 3)
    theirs._seeds = list(ours.seed(0))
    assert np.array_equal(ours.reset(), theirs.reset())
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(40, 3))):
        for envs in (ours, theirs):
            envs.env_method("set_multiplier", step / 8)
        *our_arrays, our_infos = ours.step(actions)
        *their_arrays, their_infos = theirs.step(actions)
        assert data_equivalence(tuple(our_arrays), tuple(their_arrays), exact=True)
        for mine, expected in zip(our_infos, their_infos, strict=True):
            np.testing.assert_equal(mine, expected)
        assert ours.reset_infos == theirs.reset_infos


def test_episode_totals_reach_the_monitor():
    envs = VecMonitor(
        make_vec_env(num_envs=2, max_episode_steps=5), info_keywords=("episode_cost",)
    )
    envs.reset()
    infos = [envs.step(np.array([1, 0]))[3] for _ in range(5)][-1]
    assert [info["episode"]["episode_cost"] for info in infos] == [5, 0]


def test_neighbouring_seeds_share_no_stream():
    envs = make_vec_env(num_envs=8)
    assert not set(envs.seed(0)) & set(envs.seed(1))


def test_one_copy_cannot_have_its_own_multiplier():
    with pytest.raises(InputError, match="share their settings"):
        make_vec_env(num_envs=2).env_method("set_multiplier", 1.0, indices=[0])


def test_it_takes_the_arguments_of_sb3s_own_function():
    def made(seed):
        return make_vec_env("AoI-v0", n_envs=40, seed=seed, env_kwargs={"scenario": "fading"})

    assert made(1).observation_space.nvec[2] == 8
    assert made(1).reset().tolist() == made(1).reset().tolist() != made(2).reset().tolist()
    with pytest.raises(InputError, match="monitor_dir needs separate environments"):
        make_vec_env(monitor_dir="logs")


def test_the_plays_of_the_copies_add_up_to_what_was_played():
    envs = make_vec_env(n_envs=3, record=True)
    envs.reset()
    envs.env_method("begin_own_play")
    envs.step(np.ones(3))
    assert sum(envs.env_method("end_own_play")).slots == 3
    envs.step(np.ones(3))
    assert [play.slots for play in envs.env_method("take_play")] == [3, 0, 0]
