"""Pickles, models and a dataset that the releases wrote. Never edit these samples."""

import importlib
import json
import pickle
import shutil
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from aoi_agents.sb3 import MultiplierCallback, make_vec_env, policy_from_model
from aoi_baselines import (
    evaluate,
    frontier,
    joint_law,
    score,
    score_fleet,
    score_lagrangian,
    score_play,
    simulate,
    solve,
    solve_fleet,
)
from aoi_gym import Fleet, InputError, Scenario, load_policy
from aoi_gym.support.moved import MOVED
from support import ROOT

SAMPLES = ROOT / "tests" / "formats" / "dd95617"
SECOND, THIRD = SAMPLES.with_name("29b8603"), SAMPLES.with_name("18f307e")
LINK = Scenario.load(ROOT / "tests" / "formats" / "v1" / "link.toml")
FOURTH = SAMPLES.with_name("cc0fcb5")


def unpickle(name, folder=SAMPLES):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_module_itself(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


def test_an_old_path_that_is_not_listed_follows_its_folder():
    old = "aoi_baselines.random_access.exact"
    assert old not in MOVED
    new = importlib.import_module("aoi_baselines.fleets.random_access.exact")
    assert importlib.import_module(old) is new
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("aoi_baselines.random_access.nothing")


def test_pickled_values_equal_those_of_today():
    old, policy = unpickle("values"), solve(LINK).policy
    assert (old["scenario"], hash(old["scenario"])) == (LINK, hash(LINK))
    assert old["plan"].jobs()[0].scenario == old["saved_policy"].scenario == LINK
    assert np.allclose(old["solution"].policy, policy)
    today = {
        "solution": solve(old["scenario"]),
        "score": score(LINK, policy),
        "lagrangian_score": score_lagrangian(LINK, policy),
        "estimate": simulate(LINK, policy, slots=1000, warmup=10),
    }
    for name, value in today.items():
        assert astuple(old[name].metrics) == pytest.approx(astuple(value.metrics))
        assert repr(old[name]).count("=") == repr(value).count("=")
    assert old["estimate"].low.violation == pytest.approx(today["estimate"].low.violation)
    assert old["frontier"].violation_at(0.3) == pytest.approx(frontier(LINK).violation_at(0.3))
    assert old["law"].cdf(9, 5) == pytest.approx(joint_law(LINK, policy).cdf(9, 5))
    assert old["run"].score.metrics.rate == pytest.approx(evaluate(LINK, old["run"].policy).rate)
    assert old["fit"].channel.success[0] == pytest.approx(old["trace"].delivered.mean(), abs=1e-6)
    assert isinstance(old["error"], InputError)


@pytest.mark.parametrize("name", ["single", "hidden", "multi_objective", "vector"])
def test_a_pickled_environment_goes_on_along_its_path(name):
    env = unpickle("environments")[name]
    for t, expected in enumerate(json.loads((SAMPLES / "next_steps.json").read_text())[name]):
        action = {"vector": [t % 2, t % 3 == 0, 1], "hidden": [0.5]}.get(name, t % 3 == 0)
        observation, reward, _, _, info = env.step(action)
        played = observation, reward, info["episode_violations"]
        assert [np.asarray(part).tolist() for part in played] == expected
    again = (gym.make_vec if name == "vector" else gym.make)(env.spec)
    assert again.unwrapped.scenario == env.unwrapped.scenario


def test_a_saved_model_is_scored(cli):
    expected = score(LINK, load_policy(SAMPLES / "model").policy).gap
    result = cli("score", SAMPLES / "model" / "model.zip", "--json")
    assert (result.json["gap"], result.err) == (pytest.approx(expected, abs=1e-5), "")


@pytest.mark.integration
@pytest.mark.filterwarnings("default")
def test_a_minari_dataset_recovers_its_environment(tmp_path, monkeypatch):
    import minari

    shutil.copytree(SAMPLES / "minari", tmp_path / "minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    dataset = minari.load_dataset("aoi/sample-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    (metadata,) = dataset.storage.get_episode_metadata([0])
    env.reset(seed=int(metadata["seed"]))
    assert np.array_equal([env.step(a)[0] for a in episode.actions], episode.observations[1:])
    assert env.spec == gym.make("AoI-v0", scenario=LINK, observation="factored").spec


def test_the_values_of_the_second_release():
    old = unpickle("values", SECOND)
    link = Scenario.load(SECOND.with_name("v2") / "link.toml")
    fleet = Fleet.load(SECOND.with_name("v2") / "fleet.toml")
    assert (old["plan"].scenarios, hash(old["run"].scenario)) == (
        {"l": link, "f": fleet},
        hash(link),
    )
    assert old["solution"].bound == pytest.approx(solve(link).bound)
    assert score_fleet(fleet, old["fleet_solution"].policy).gap == 0
    assert old["fleet_solution"].bound == pytest.approx(solve_fleet(fleet).bound)
    assert old["law"].cdf(9, 5) == pytest.approx(joint_law("paper", solve().policy).cdf(9, 5))
    assert old["run"].score.gap == pytest.approx(score(link, old["run"].policy).gap)
    run = old["fleet_run"]
    assert run.score.penalty == pytest.approx(score_fleet(fleet, run.policy).penalty)


def test_a_pickled_run_keeps_the_task_that_its_agent_held():
    old = unpickle("values", SECOND)
    task = old["task_run"].model.task
    assert (task.played, task.shape, old["fleet_task_run"].model.task.size) == (3, (5, 2, 4), 2)
    assert np.allclose(task.result(), old["task_run"].policy)


@pytest.mark.parametrize(
    "name", ["retries", "late", "hidden", "vector", "late_vector", "fleet", "fleet_vector"]
)
def test_an_environment_of_the_second_release_goes_on_along_its_path(name):
    env = unpickle("environments", SECOND)[name]
    shape = env.action_space.shape
    for t, expected in enumerate(json.loads((SECOND / "next_steps.json").read_text())[name]):
        action = 1 * ((np.arange(np.prod(shape)) + t) % 5 < 3).reshape(shape)
        assert [np.asarray(part).tolist() for part in env.step(action.tolist())[:2]] == expected


def test_the_models_of_the_second_release(cli):
    saved = load_policy(SECOND / "model")
    # An older Stable-Baselines3 does not know the schedules that a newer one has pickled.
    schedules = dict.fromkeys(("clip_range", "lr_schedule", "learning_rate"), 0.1)
    table = policy_from_model(PPO.load(SECOND / "model" / "model.zip", custom_objects=schedules))
    assert np.allclose(table, saved.policy, atol=1e-6)
    result = cli("score", SECOND / "fleet_model.zip", "--deterministic", "--json")
    assert (result.json["penalty"], result.err) == (pytest.approx(1.2896762), "")
    assert unpickle("replay_buffer", SECOND).sample(5).rewards.isfinite().all()


def test_the_values_of_the_third_release():
    old = unpickle("values", THIRD)
    link, fleet = old["plan"].scenarios.values()
    assert link == Scenario.load(THIRD.with_name("v3") / "link.toml")
    assert score(link, old["solution"].policy).gap == pytest.approx(old["score"].gap)
    assert score(fleet, "aloha").penalty == pytest.approx(old["fleet_score"].penalty)
    again = score_play(old["plays"]["single"])
    assert astuple(again.plain) == pytest.approx(astuple(old["play_score"].plain))
    assert again.interval == pytest.approx(old["play_score"].interval)
    found = old["design"]
    assert score(found.scenario, found.solution.policy, hide_channel=True).feasible
    assert np.allclose(old["task_run"].model.task.result(), old["task_run"].policy)
    run = old["fleet_run"]
    assert run.score.penalty == pytest.approx(score(fleet, run.policy).penalty)
    assert run.policy(np.zeros((5, 2, 3), int)).shape == (5, 2)


@pytest.mark.filterwarnings("ignore::aoi_baselines.PlayWarning")
@pytest.mark.parametrize("name", ["single", "vector", "fleet", "fleet_vector", "tapped"])
def test_a_recording_environment_of_the_third_release_keeps_its_record(name):
    env = unpickle("environments", THIRD)[name]
    shape, old = env.action_space.shape, json.loads((THIRD / "next_steps.json").read_text())[name]
    for t, expected in enumerate(old["steps"]):
        action = 1 * ((np.arange(np.prod(shape)) + t) % 5 < 3).reshape(shape)
        assert [np.asarray(part).tolist() for part in env.step(action.tolist())[:2]] == expected
    play = env.unwrapped.take_play()
    assert (play.slots, score_play(play).gap) == (old["slots"], pytest.approx(old["gap"]))


def test_a_model_of_the_third_release_is_read_and_trains_on():
    saved = load_policy(THIRD / "model")
    schedules = dict.fromkeys(("clip_range", "lr_schedule", "learning_rate"), 0.1)
    model = PPO.load(THIRD / "model" / "model.zip", custom_objects=schedules)
    assert np.allclose(policy_from_model(model), saved.policy, atol=1e-6)
    shown = {"observation": "features", "hide_channel": True}
    model.set_env(make_vec_env(n_envs=2, scenario=saved.scenario, **shown))
    model.learn(64, callback := MultiplierCallback())
    assert callback.multiplier == pytest.approx(0.6962890625)


@pytest.mark.parametrize(
    ("module", "verb"), [("optimum.solving", solve), ("scoring.scores", score)]
)
def test_a_verb_that_was_pickled_by_its_old_module(module, verb):
    assert pickle.loads(f"caoi_baselines.{module}\n{verb.__name__}\n.".encode()) is verb


@pytest.mark.filterwarnings("ignore::aoi_baselines.PlayWarning")
@pytest.mark.parametrize("name", ["single", "vector"])
def test_a_recording_mdp_of_the_fourth_release_keeps_its_record(name):
    env = unpickle("environments", FOURTH)[name]
    shape, old = env.action_space.shape, json.loads((FOURTH / "next_steps.json").read_text())[name]
    for t, expected in enumerate(old["steps"]):
        action = ((np.arange(np.prod(shape, dtype=int)) + t * t // 3) % 3).reshape(shape)
        assert [np.asarray(part).tolist() for part in env.step(action.tolist())[:2]] == expected
    result = score_play(env.unwrapped.take_play())
    assert (result.slots, result.plain.penalty) == (old["slots"], pytest.approx(old["plain"]))
    # The interval now also allows for what an agent does soon after a reset.
    assert (
        result.interval[0]
        <= old["interval"][0] + 1e-6
        < old["interval"][1]
        <= result.interval[1] + 1e-6
    )


@pytest.mark.filterwarnings("ignore::aoi_baselines.PlayWarning")
def test_the_values_of_the_fourth_release():
    old = unpickle("values", FOURTH)
    assert old["solution"].bound == pytest.approx(solve("power").bound)
    assert old["score"].interval == pytest.approx(score("power", lambda state: 1).interval)
    assert score_play(old["play"]).interval == pytest.approx(old["play_score"].interval)
    task = old["run"].model.task
    assert task.entries.shape == (task.num_states, 3)
    assert np.allclose(task.result(), old["run"].policy)
