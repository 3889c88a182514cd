import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from aoi_agents import train
from aoi_agents.sb3 import make_vec_env, policy_from_model
from aoi_agents.sb3.reading.archives import Archive
from aoi_gym import InputError, Scenario
from aoi_gym.link.observations import encode
from aoi_gym.wrappers import HideChannel, ProbabilityAction
from support import THREE_STATES

OPTIONS = {PPO: {"n_steps": 32, "n_epochs": 1}, A2C: {}, DQN: {"buffer_size": 1000}}


@pytest.mark.parametrize("algorithm", OPTIONS)
@pytest.mark.parametrize(
    ("observation", "normalized"),
    [("factored", False), ("index", False), ("onehot", False), ("onehot", True)],
)
def test_the_table_is_what_the_model_plays(tmp_path, algorithm, observation, normalized):
    env = make_vec_env(num_envs=4, scenario=THREE_STATES, observation=observation)
    env = VecNormalize(env, norm_obs=normalized)
    model = algorithm("MlpPolicy", env, seed=0, **OPTIONS[algorithm]).learn(128)
    for weights in model.policy.parameters():  # So that the states differ, and a mix-up shows.
        weights.data.normal_(std=0.5 if weights.ndim == 2 else 0)
    table = policy_from_model(model)
    assert table.std() > 0.1

    states = np.array(list(np.ndindex(THREE_STATES.shape)) * 2000)
    seen = env.normalize_obs(encode(observation, THREE_STATES.shape, states))
    actions, _ = model.predict(seen, deterministic=algorithm is DQN)
    assert np.allclose(actions.reshape(-1, *table.shape).mean(axis=0), table, atol=0.05)

    path, statistics = tmp_path / "model.zip", tmp_path / "statistics.pkl"
    model.save(path)
    env.save(statistics)
    assert np.array_equal(Archive(path).played(THREE_STATES, statistics).policy, table)
    assert Archive(path).scenario() == THREE_STATES
    if normalized:
        with pytest.raises(InputError, match="--vec-normalize"):
            Archive(path).played(THREE_STATES)
        for bare in (None, env.venv):
            with pytest.raises(InputError, match="VecNormalize"):
                policy_from_model(algorithm.load(path, env=bare), THREE_STATES)
    else:
        assert np.array_equal(Archive(path).played(THREE_STATES).policy, table)


def test_a_continuous_model_on_a_hidden_channel(tmp_path):
    env = ProbabilityAction(HideChannel(gym.make("AoI-v0")))
    model = SAC("MlpPolicy", env, buffer_size=100, seed=0)
    table = policy_from_model(model, hide_channel=True)
    assert table[4, 1, 0] == pytest.approx(
        model.predict(np.array([4, 1, 0]), deterministic=True)[0][0]
    )
    model.save(tmp_path / "model.zip")
    assert Archive(tmp_path / "model.zip").played(Scenario()).problem.hide_channel


def test_stacked_frames_are_not_mistaken_for_channel_states():
    env = VecFrameStack(make_vec_env(num_envs=1, observation="onehot", hide_channel=True), 2)
    with pytest.raises(InputError, match="rollout"):
        policy_from_model(A2C("MlpPolicy", env))


def test_the_wrong_scenario_is_refused():
    with pytest.raises(InputError, match="the scenario that it was trained on"):
        policy_from_model(A2C("MlpPolicy", gym.make("AoI-v0")), THREE_STATES)


def test_the_saved_ppo_model_plays_the_reported_policy(tmp_path):
    run = train("ppo", steps=3000)
    run.save(tmp_path)
    assert np.allclose(policy_from_model(PPO.load(tmp_path / "model.zip")), run.policy, atol=1e-6)
