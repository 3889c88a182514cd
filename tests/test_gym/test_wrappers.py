import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.env_checker import check_env

from aoi_gym import InputError
from aoi_gym.wrappers import HideChannel, HideChannelVector, ProbabilityAction, SafetyStep
from support import python


@pytest.mark.parametrize("observation", ["factored", "index", "onehot"])
def test_hiding_keeps_the_age_and_the_flag_alone(observation):
    options = {"scenario": {"csi_delay": 2}, "max_episode_steps": 30}
    plain = gym.make("AoI-v0", **options)
    hidden = HideChannel(gym.make("AoI-v0", observation=observation, **options))
    hidden = gym.make(EnvSpec.from_json(hidden.spec.to_json()))
    options |= {"observation": observation, "autoreset_mode": "SameStep"}
    many = HideChannelVector(gym.make_vec("AoI-v0", 1, **options))
    check_env(hidden)
    for env in (plain, hidden, many):
        env.reset(seed=1)
    for step in range(30):
        action = int(step % 8 == 0)
        age, flag, _ = plain.step(action)[0]
        index = 2 * age + flag
        expected = {"factored": [age, flag, 0], "index": index, "onehot": np.eye(22)[index]}
        assert np.array_equal(hidden.step(action)[0], expected[observation])
        observations, *_, info = many.step([action])
        assert np.array_equal(info.get("final_obs", observations)[0], expected[observation])


def test_hiding_must_come_before_other_changes_to_the_observation():
    with pytest.raises(InputError, match="hide the channel first"):
        HideChannel(gym.wrappers.FlattenObservation(gym.make("AoI-v0")))
    envs = gym.make_vec("AoI-v0", 2, vectorization_mode="sync", wrappers=[HideChannel])
    assert envs.reset(seed=0)[0].tolist() == [[0, 0, 0]] * 2


def test_a_probability_action_transmits_that_often_on_the_same_channel():
    def run(action):
        env = ProbabilityAction(gym.make("AoI-v0", max_episode_steps=-1))
        env.reset(seed=0)
        steps = [env.step(np.float32([action])) for _ in range(5000)]
        return [step[0][2] for step in steps], [step[4]["cost"] for step in steps]

    channel, costs = run(0.3)
    assert np.mean(costs) == pytest.approx(0.3, abs=0.02)
    assert run(0.3) == (channel, costs)
    assert run(1.7) == (channel, [1] * 5000)
    with pytest.raises(InputError, match="probability"):
        run(np.nan)


def test_a_probability_action_chooses_among_three_actions():
    env = ProbabilityAction(gym.make("AoIMDP-v0", mdp="power"))
    env.reset(seed=0)
    energies = [env.step([0.5, 0.2])[4]["costs"][1] for _ in range(5000)]
    shares = np.unique(energies, return_counts=True)[1] / 5000
    assert shares == pytest.approx([0.5, 0.4, 0.1], abs=0.02)
    with pytest.raises(InputError, match="2 probabilities"):
        env.step([0.5, 0.4, 0.1])


def test_the_safety_step_has_six_values_and_a_cost_limit():
    env = SafetyStep(gym.make("AoI-TightBudget-v0", max_episode_steps=200))
    env.reset(seed=0)
    assert env.cost_limit == pytest.approx(60)
    assert env.step(1)[1:5] == (0, 1, False, False)


def test_the_vector_reward_splits_the_violation():
    env, age, dispersion, seen = gym.make("AoIMultiObjective-v0"), 1, 1, set()
    env.reset(seed=0)
    for action in np.random.default_rng(0).random(900) < 0.25:
        _, reward, _, _, info = env.step(action)
        assert reward in env.unwrapped.reward_space
        assert (-reward).tolist() == [age > 10, dispersion > 6, action]
        age, dispersion = info["age"], info["dispersion"]
        seen.add(tuple(reward))
    assert len(seen) == 8


def test_the_cost_limit_follows_the_shortest_time_limit():
    assert SafetyStep(gym.wrappers.TimeLimit(gym.make("AoI-v0"), 5000)).cost_limit == 400
    assert SafetyStep(gym.wrappers.TimeLimit(gym.make("AoI-v0"), 50)).cost_limit == 20
    with pytest.raises(InputError, match="episode length"):
        SafetyStep(gym.make("AoI-v0", max_episode_steps=-1))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_multi_objective_id_has_a_vector_form(mode):
    options = {"max_episode_steps": 25, "scenario": {"age_threshold": 3}}
    many = gym.make_vec("AoIMultiObjective-v0", 2, autoreset_mode=mode, **options)
    one = gym.make("AoIMultiObjective-v0", **options)
    assert one.reward_space == many.reward_space
    many.reset(seed=0)
    one.reset(seed=1)
    for action in np.random.default_rng(0).random(300) < 0.2:
        _, reward, _, truncated, _ = one.step(action)
        assert np.array_equal(many.step([0, action])[1][1], reward)
        if truncated:
            one.reset()
            assert mode == "SameStep" or not many.step([1, 1])[1].any()


def test_a_live_environment_keeps_its_scenario():
    for env in (gym.make("AoI-v0"), gym.make_vec("AoI-v0", 2)):
        with pytest.raises(InputError, match="make a new environment"):
            env.unwrapped.scenario = "long-memory"
    with pytest.raises(InputError, match='observation="index"'):
        gym.make_vec("AoI-v0", 10_000_000, observation="onehot")


def test_jax_is_needed_only_for_its_own_environments():
    code = """import sys
sys.modules["gymnax"] = None
import aoi_agents, aoi_baselines, aoi_cli.main
try:
    import aoi_gym.jax_env
except ImportError as error:
    print("jax" in sys.modules, error)"""
    assert python(code).startswith('False this needs the "jax" extra')
