"""Pickles, a model and a dataset that release dd95617 wrote. Never edit these samples."""

import importlib
import json
import pickle
import shutil
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest

from aoi_baselines import evaluate, frontier, joint_law, score, score_lagrangian, simulate, solve
from aoi_gym import InputError, Scenario, load_policy
from aoi_gym.support.moved import MOVED
from support import ROOT

SAMPLES = ROOT / "tests" / "formats" / "dd95617"
LINK = Scenario.load(ROOT / "tests" / "formats" / "v1" / "link.toml")


def unpickle(name):
    return pickle.loads((SAMPLES / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_module_itself(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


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
