import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import VecNormalize

from aoi_agents.sb3 import make_vec_env, policy_from_model
from aoi_baselines import score_fleet
from aoi_gym import Fleet, Scenario

PAIR = Fleet([Scenario()] * 2, 1)


@pytest.mark.parametrize(
    ("space", "capacity"),
    [
        (spaces.Discrete(6), 2),
        (spaces.Discrete(5), 2),
        (spaces.Discrete(4), 1),
        (spaces.Box(-1, 1, (2,)), 2),
        (spaces.MultiDiscrete([4, 4]), 2),
        (spaces.MultiBinary(4), 2),
    ],
    ids=str,
)
def test_a_saved_model_with_other_actions_is_refused(cli, space, capacity):
    fleet = Fleet([Scenario()] * 4, capacity)
    fleet.save("fleet.toml")
    env = gym.Wrapper(gym.make("AoIFleet-v0", fleet=fleet))
    env.action_space = space
    A2C("MlpPolicy", env).save("model.zip")
    error = cli("score", "model.zip", "fleet.toml").err
    assert all(words in error for words in ("the model acts in", "4 priorities", "--estimate"))


@pytest.mark.filterwarnings("ignore:.*never got served")
@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_the_policy_is_frozen_and_repeats_with_a_seed(algorithm):
    envs = make_vec_env("AoIFleet-v0", 4, fleet=PAIR, observation="features", action="discrete")
    options = {"buffer_size": 1000, "exploration_final_eps": 0.3} if algorithm is DQN else {}
    model = algorithm("MlpPolicy", VecNormalize(envs), learning_rate=0.05, seed=0, **options)
    policy = policy_from_model(model.learn(40), deterministic=False)

    def scored(policy, seed=0):
        return score_fleet(PAIR, policy, seed=seed, slots=100, runs=8, exact=False).penalty

    before = scored(policy)
    model.learn(200).exploration_rate = 1.0
    for _ in range(2):
        assert scored(policy) == before
        policy = pickle.loads(pickle.dumps(policy))
    assert policy.memoryless
    assert before not in (scored(policy, 1), scored(policy_from_model(model, deterministic=False)))
    assert policy(np.zeros((5, 2, 3), int)).shape == (5, 2)
