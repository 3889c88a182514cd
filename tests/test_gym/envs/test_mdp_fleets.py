import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from aoi_agents import Run, train
from aoi_gym import ConstrainedMDP, Fleet, InputError, PriorityTables, Scenario, as_mdp

WIDE = ConstrainedMDP.from_step(
    lambda state, send, rng: ((send, state[0], state[1], rng.integers(5, 7)), send, 0),
    (0, 0, 0, 5),
    2,
)
MIXED = Fleet([Scenario(battery=2, harvest_rate=0.5), "access-control", WIDE, "version-age"], 2)


@pytest.mark.parametrize("name", ["access-control", "incorrect-information"])
def test_a_fleet_of_one_follows_its_mdps_path(name):
    alone, fleet = gym.make("AoIMDP-v0", mdp=name), gym.make("AoIFleet-v0", fleet=Fleet([name], 1))
    assert np.array_equal(alone.reset(seed=3)[0], fleet.reset(seed=3)[0])
    for action in np.random.default_rng(0).integers(2, size=300) | np.arange(300) // 150:
        may_send = alone.unwrapped.action_masks()[1]
        assert fleet.unwrapped.action_masks().tolist() == [may_send]
        (seen, reward, *_), (ours, gain, _, _, info) = (
            alone.step(action),
            fleet.step([1.0 * action]),
        )
        assert (seen.tolist(), reward, info["cost"]) == (ours.tolist(), gain, action * may_send)


@pytest.mark.parametrize("observation", ["factored", "features"])
def test_the_vector_equals_the_single_and_observations_are_padded(observation):
    options = {"fleet": MIXED, "observation": observation}
    single, vector = gym.make("AoIFleet-v0", **options), gym.make_vec("AoIFleet-v0", 3, **options)
    check_env(single.unwrapped, skip_render_check=True)
    assert np.array_equal(single.reset(seed=6)[0], vector.reset(seed=5)[0][1])
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 3, 4)):
        (seen, reward, _, _, info), theirs = single.step(actions[1]), vector.step(actions)
        assert (seen.tolist(), reward) == (theirs[0][1].tolist(), theirs[1][1])
        assert single.observation_space.contains(seen)
    assert info.keys() == {"penalty", "cost", "sent", "played"}
    assert MIXED.shapes[1:3].tolist() == [[11, 8, 1, 1], [2, 2, 2, 2]]


def test_it_renders_and_pickles_while_it_records():
    for mode in ("ansi", "rgb_array"):
        env = gym.make("AoIFleet-v0", fleet=MIXED, render_mode=mode, record=True).unwrapped
        env.reset(seed=0)
        env.step([0, 1, 0, 0])
        env = pickle.loads(pickle.dumps(env))
        env.step([0, 0, 1, 0])
        frame = env.render()
        assert "1 .o.  first entry" in frame if mode == "ansi" else frame.shape == (400, 640, 3)
        assert env.take_play().slots == 2


def test_a_users_agent_is_trained_and_its_run_opens(tmp_path):
    def learn(task):
        assert task.sensors[0].states == as_mdp("version-age").states
        task.report(PriorityTables([1 + np.indices(one.shape)[0] for one in task.sensors]))

    fleet = Fleet(["version-age"] * 2, 1)
    train(learn, fleet, steps=10).save(tmp_path)
    stored = Run.load(tmp_path)
    assert (stored.scenario, stored.score.exact, stored.policy is None) == (fleet, True, False)
    with pytest.raises(InputError, match="psrl does not learn a fleet with an MDP"):
        train("psrl", fleet)


@pytest.mark.study
def test_the_commands_train_a_network(cli, tmp_path):
    (tmp_path / "f.toml").write_text(
        'capacity = 1\n[[sensors]]\npreset = "version-age"\ncount = 2\n'
    )
    result = cli("train", "f.toml", "--steps", 20_000, "--out", "run", "--json").json
    assert result["agent"] == "deep-ppo"
    assert result["score"]["relative_gap"] < result["baselines"]["random"]["relative_gap"]
    assert cli("score", "run/model.zip").code == 0
    assert (
        cli("bench", "--out", "b", "--scenario", "f.toml", "--steps", 100, "--seeds", 1).code == 0
    )
    assert "a fleet with an MDP" in cli("solve", "f.toml", "--age-threshold", 3).err
