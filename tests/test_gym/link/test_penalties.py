from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from aoi_baselines import evaluate, joint_law, replay, rollout, simulate, solve_weighted
from aoi_gym import Channel, InputError, Scenario, as_scenario
from support import channels, general_scenarios, generators


@pytest.mark.parametrize(
    ("settings", "shape"),
    [
        ({"penalty": "age"}, (64, 2, 2)),
        ({"penalty": "age", "age_threshold": 90}, (91, 2, 2)),
        ({"penalty": [1, 2]}, (11, 2, 2)),
        ({"penalty": [*range(30), 29, 29]}, (30, 2, 2)),
        ({"age_cap": 20}, (20, 2, 2)),
        ({"retries": 7}, (14, 2, 16)),
    ],
)
def test_the_shape(settings, shape):
    assert as_scenario(settings).shape == shape


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penalty": []}, "is empty"),
        ({"penalty": [0, -1]}, "at age 2 is -1"),
        ({"penalty": [0, 1, float("inf")]}, "at age 3 is inf"),
        ({"penalty": [float("nan")]}, "must be finite"),
        ({"penalty": [[1, 2]]}, "at age 1"),
        ({"penalty": 3}, "a list of costs"),
        ({"penalty": "ages"}, "did you mean 'age'"),
        ({"penalty": range(300_000)}, "length of the penalty table under 250,000"),
        ({"age_power": 2}, 'goes with penalty="age"'),
        ({"penalty": "age", "age_power": 4}, "from 1 to 3"),
        ({"age_cap": 10}, "use 11 or more"),
        ({"age_cap": 10**9}, "keep age_cap under 250,000"),
        ({"retries": 1, "csi_delay": 1}, "retries cannot be combined with csi_delay"),
        ({"retry_factor": 1.5}, "retry_factor"),
        ({"penalty": "age", "channel": Channel([[1]], [0])}, "never delivers"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        as_scenario(settings)


@given(general_scenarios())
def test_saving_and_loading_changes_nothing(tmp_path_factory, scenario):
    path = tmp_path_factory.mktemp("scenario") / "link.toml"
    scenario.save(path)
    assert Scenario.load(path) == as_scenario(scenario.to_dict()) == scenario


def test_a_resent_packet_is_older():
    # A fresh packet never arrives, and a resent one always does.
    link = {"channel": Channel([[1]], [0]), "retries": 2, "retry_factor": 0, "penalty": "age"}
    env = gym.make("AoI-v0", scenario=link | {"age_power": 2, "age_cap": 11})
    env.reset(seed=0)
    steps = [env.step(action) for action in (1, 0, 0, 1, 1, *[0] * 12)]
    assert [step[0][2] for step in steps[:5]] == [1, 0, 0, 1, 0]
    assert [(step[4]["age"], step[4]["dispersion"]) for step in steps[3:5]] == [(5, 1), (2, 4)]
    assert [-step[1] for step in steps] == [age**2 for age in (1, 2, 3, 4, 5, *range(2, 14))]


@settings(max_examples=25)
@given(general_scenarios(channels(["dense", "sparse"])), generators())
def test_the_environments_and_the_simulator_agree_with_evaluate(scenario, rng):
    policy = rng.uniform(0.15, 1, scenario.shape)
    exact = np.array(astuple(evaluate(scenario, policy)))

    def act(observations, _):
        return rng.random(len(observations)) < policy[tuple(observations.T)], None

    for estimate in (
        rollout(scenario, act, slots=600, runs=400, warmup=300),
        simulate(scenario, policy, slots=20_000, runs=40, warmup=500),
    ):
        room = 3 * np.array(astuple(estimate.half_width)) + 1e-3
        assert (np.abs(astuple(estimate.metrics) - exact) <= room).all()

    one, many = (make("AoI-v0", scenario=scenario) for make in (gym.make, gym.make_vec))
    assert np.array_equal(one.reset(seed=1)[0], many.reset(seed=1)[0][0])
    for action in rng.random(200) < 0.4:
        (seen, reward, *_, info), (all_seen, rewards, *_, infos) = (
            one.step(action),
            many.step([action]),
        )
        assert (seen.tolist(), reward) == (all_seen[0].tolist(), rewards[0])
        assert reward == -info["penalty"] == -infos["penalty"][0]


def test_a_replay_resends():
    scenario = Scenario(channel=Channel([[1]], [0.3]), retries=2, retry_factor=0.5, penalty="age")
    trace = np.random.default_rng(0).random(200_000) < 0.3
    played = replay(scenario, lambda seen: 0.8, trace, runs=2).metrics
    assert played.penalty == pytest.approx(evaluate(scenario, lambda seen: 0.8).penalty, rel=0.01)


def test_what_is_not_covered_is_refused_by_name():
    with pytest.raises(InputError, match="retries"):
        joint_law({"retries": 1}, lambda seen: 1)
    with pytest.raises(InputError, match="penalty"):
        solve_weighted({"penalty": "age"}, weights=(1, 1, 1))
    with pytest.raises(InputError, match="penalty"):
        gym.make("AoIMultiObjective-v0", scenario={"penalty": "age"})
