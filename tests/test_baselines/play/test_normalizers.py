import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from aoi_baselines import rollout_env
from aoi_gym import InputError


def make():
    return gym.make("AoI-v0", observation="features")


def play(env, agent):
    return rollout_env(env, agent, steps=60, warmup=0).metrics


@pytest.mark.parametrize(
    ("algorithm", "keys"), [(PPO, {"n_steps": 64, "n_epochs": 1}), (DQN, {"buffer_size": 99})]
)
def test_a_model_is_not_played_without_its_statistics(algorithm, keys, tmp_path):
    model = algorithm("MlpPolicy", VecNormalize(DummyVecEnv([make])), seed=0, **keys).learn(64)
    model.save(tmp_path / "model")
    (own := model.get_env()).save(tmp_path / "statistics")
    for one in (model, algorithm.load(tmp_path / "model")):
        for env in (make(), VecNormalize(DummyVecEnv([make]))):
            with pytest.raises(InputError, match="statistics.*VecNormalize.load"):
                play(env, one)
        by_hand = gym.wrappers.TransformObservation(make(), own.normalize_obs, None)
        loaded = VecNormalize.load(tmp_path / "statistics", DummyVecEnv([make]))
        assert play(own, one) == play(loaded, one) == play(by_hand, one)


def normalized():
    return gym.wrappers.NormalizeObservation(make())


def test_gymnasiums_normalizers_learn_nothing_from_a_score():
    single, inner = normalized(), gym.vector.SyncVectorEnv([normalized])
    vector = gym.wrappers.vector.NormalizeObservation(
        gym.make_vec("AoI-v0", observation="features")
    )
    for env, layer, action in (
        (single, single, 1),
        (inner, inner.envs[0], [1]),
        (vector, vector, [1]),
    ):
        play(env, lambda _, action=action: action)
        assert layer.obs_rms.count < 1
        assert layer.update_running_mean


@pytest.mark.long
def test_nor_do_those_in_other_processes():
    envs = gym.vector.AsyncVectorEnv(
        [lambda: gym.wrappers.NormalizeObservation(gym.make("aoi_gym:AoI-v0"))], context="spawn"
    )
    try:
        play(envs, lambda _: [1])
        assert envs.get_attr("obs_rms")[0].count < 1
        assert envs.get_attr("update_running_mean") == (True,)
    finally:
        envs.close()


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_the_masks_of_a_vector_wrapper_reach_the_model(mode):
    class NeverSends(gym.vector.VectorWrapper):
        def action_masks(self):
            return np.tile([True, False], (self.num_envs, 1))

    class Eager:
        def predict(self, observation, state, episode_start, deterministic, action_masks):
            return action_masks[:, 1], None

    envs = gym.wrappers.vector.RecordEpisodeStatistics(NeverSends(gym.make_vec("AoI-v0", 2, mode)))
    assert play(envs, Eager()).rate == 0
