import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from stable_baselines3.common import env_checker

from aoi_gym import Fleet, InputError, as_fleet
from aoi_gym.wrappers import HideChannel, ProbabilityAction, SafetyStep
from support import ROOT, general_scenarios, generators

MIXED = Fleet([{}, {"csi_delay": 2}, {"retries": 2, "retry_factor": 0.5}, {"penalty": "age"}], 2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"id": f"AoIFleet-{size}-v0"} for size in (3, 10, 100)),
        {"fleet": MIXED, "observation": "features"},
        {"fleet": "fleet-3", "action": "discrete"},
    ],
)
def test_both_checkers_pass(options):
    env = gym.make(**{"id": "AoIFleet-v0"} | options)
    check_env(env.unwrapped)
    env_checker.check_env(env)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.fleet == env.unwrapped.fleet


@given(general_scenarios(), generators())
def test_a_fleet_of_one_is_the_link(scenario, rng):
    link, fleet = (
        gym.make("AoI-v0", scenario=scenario),
        gym.make("AoIFleet-v0", fleet=Fleet([scenario], 1)),
    )
    for seed in (3, None):
        assert np.array_equal(link.reset(seed=seed)[0], fleet.reset(seed=seed)[0])
        for priority in rng.uniform(-1, 1, 100):
            ours, theirs = fleet.step([priority]), link.step(priority > 0)
            assert (ours[0].tolist(), ours[1]) == (theirs[0].tolist(), theirs[1])
            assert all(ours[4][key] == theirs[4][key] for key in ours[4].keys() - {"sent"})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_form_equals_single_ones(mode):
    options = {"fleet": MIXED, "observation": "features", "max_episode_steps": 7}
    ours = gym.make_vec("AoIFleet-v0", 3, autoreset_mode=mode, **options)
    theirs = gym.make_vec("AoIFleet-v0", 3, "sync", {"autoreset_mode": mode}, **options)
    assert np.array_equal(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    for actions in np.random.default_rng(0).normal(size=(30, 3, 4)):
        (*arrays, info), (*expected, their_info) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(arrays, expected)
        for key in ("age", "sent", "penalty", "played"):
            assert np.array_equal(info[key], their_info[key])


def test_the_reward_is_the_weighted_mean_and_a_pickle_goes_on():
    env = gym.make("AoIFleet-v0", fleet=Fleet([{"penalty": "age"}, {"penalty": [0, 5]}], 1, [3, 2]))
    env.reset(seed=0)
    assert [env.step([0, 0])[1] for _ in range(3)] == [-1.5, -8, -9.5]
    twin = pickle.loads(pickle.dumps(env))
    assert [env.step([9, 1])[1] for _ in range(20)] == [twin.step([9, 1])[1] for _ in range(20)]


def test_ten_thousand_sensors_render():
    fleet = {"capacity": 100, "sensors": [{"count": 10_000}]}
    for mode in ("ansi", "rgb_array"):
        env = gym.make("AoIFleet-v0", fleet=fleet, render_mode=mode)
        env.reset(seed=0)
        assert env.step(np.ones(10_000))[4]["sent"].nonzero()[0].tolist() == list(range(100))
        frame = env.render()
        assert "first 30 of 10,000" in frame if mode == "ansi" else frame.shape == (400, 640, 3)


@pytest.mark.parametrize(
    ("action", "message"),
    [([1, np.nan, 0], "sensor 1 is NaN"), ([1, 2], "3 priorities"), (["a"] * 3, "must be numbers")],
)
def test_a_bad_action_is_named_and_changes_nothing(action, message):
    env = gym.make("AoIFleet-3-v0").unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.step([0, 0, 0])[4]["age"].tolist() == [2, 2, 2]


def test_what_does_not_fit_a_fleet_is_refused():
    fleet = as_fleet(ROOT / "examples" / "fleet.toml")
    with pytest.raises(InputError, match="needs a capacity of 1"):
        gym.make("AoIFleet-v0", fleet=fleet, action="discrete")
    with pytest.raises(InputError, match="at most 833,333 copies"):
        gym.make_vec("AoIFleet-v0", 10**6, fleet=fleet)
    for wrapper in (HideChannel, ProbabilityAction, SafetyStep):
        with pytest.raises(InputError, match="fleet"):
            wrapper(gym.make("AoIFleet-v0"))


@pytest.mark.parametrize("env_id", ["AoI-v0", "AoIFleet-3-v0"])
@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=2)])
def test_a_copy_that_gets_a_new_generator_has_a_new_future(env_id, make):
    env = make(env_id)
    env.reset(seed=0)

    def future(generator):
        twin = copy.deepcopy(env)
        if generator is not None:
            twin.np_random = generator
        action = np.ones(env.action_space.shape, int)
        return np.array([twin.step(action)[4]["delivered"] for _ in range(200)]).tolist()

    shared = np.random.default_rng(1)
    assert future(None) == future(None) != future(shared) != future(shared)
    assert future(np.random.default_rng(2)) == future(np.random.default_rng(2))
    assert future(np.random.Generator(np.random.SFC64(0))) != future(None)


@pytest.mark.parametrize("scenario", ["paper", "hidden", "retries"])
def test_features_are_the_factored_state_over_its_largest_values(scenario):
    env, plain = (
        gym.make("AoI-v0", scenario=scenario, observation=m) for m in ("features", "factored")
    )
    envs = gym.make_vec("AoI-v0", 1, scenario=scenario, observation="features")
    largest = np.maximum(plain.observation_space.nvec - 1, 1)
    for one in (env, plain, envs):
        one.reset(seed=0)
    for action in [0] * 40 + [1] * 20:
        seen = env.step(action)[0]
        assert seen in env.observation_space
        assert np.allclose([seen, envs.step([action])[0][0]], plain.step(action)[0] / largest)
