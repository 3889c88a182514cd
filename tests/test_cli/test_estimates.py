"""`aoi-gym score --estimate`, and RL Zoo's wrappers."""

import sys
from pathlib import Path

import gymnasium as gym
import pytest
import yaml
from stable_baselines3 import A2C, DQN, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from aoi_agents.sb3 import MultiplierCallback, make_vec_env, policy_from_model
from aoi_baselines import score
from aoi_gym.wrappers import HideChannel, ProbabilityAction

OWN = """
import gymnasium as gym
from aoi_gym.wrappers import HideChannel

def stacked():
    env = HideChannel(gym.make("AoI-OnOff-v0", observation="features"))
    return gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2))

def plain():
    return gym.make("AoI-v0")

class Repeated(gym.Wrapper):
    def __init__(self, env, times, log):
        super().__init__(env)
        self.times, self.log = times, log
        open(log, "w").close()

    def step(self, action):
        return [self.env.step(action) for _ in range(self.times)][-1]
"""


@pytest.fixture
def own(cli):
    Path("own_envs.py").write_text(OWN)
    exec(OWN, names := {})
    yield names
    sys.modules.pop("own_envs", None)


def estimate(cli, *options, model="model.zip"):
    return cli("score", model, "--estimate", "--steps", 8000, *options)


def zoo_run(model, **config):
    Path("AoI-v0").mkdir(exist_ok=True)
    arguments = {"env": "AoI-v0", "env_kwargs": {"observation": "features", "scenario": "on-off"}}
    Path("AoI-v0/args.yml").write_text(yaml.dump(arguments))
    Path("AoI-v0/config.yml").write_text(yaml.dump(config))
    model.save("AoI-v0.zip")
    return "AoI-v0.zip"


def on_off():
    return gym.make("AoI-OnOff-v0", observation="features")


@pytest.mark.long
def test_an_estimate_covers_the_exact_score_and_is_marked(cli):
    envs = VecNormalize(make_vec_env("AoI-OnOff-v0", 4, observation="features", hide_channel=True))
    model = A2C("MlpPolicy", envs, seed=0).learn(100, callback=MultiplierCallback())
    model.save("model.zip")
    envs.save("own.pkl")
    exact = score("on-off", policy_from_model(model), hide_channel=True)
    assert "--vec-normalize" in estimate(cli).err
    result = estimate(cli, "--vec-normalize", "own.pkl", "--json").json
    assert (result["exact"], result["slots"], result["optimum"]) == (False, 8000, exact.optimum)
    assert result["interval"][0] < exact.relative_gap < result["interval"][1]
    shown = estimate(cli, "--vec-normalize", "own.pkl").out
    assert "estimate from 8,000 slots" in shown
    assert f"{result['relative_gap']:.2%}" in shown


@pytest.mark.parametrize("algorithm", [A2C, SAC])
def test_a_refusal_points_to_the_estimate_which_then_works(cli, algorithm):
    env = ProbabilityAction(HideChannel(gym.make("AoI-v0")))
    options = {"buffer_size": 10, "policy_kwargs": {"net_arch": [8]}} if algorithm is SAC else {}
    algorithm("MlpPolicy", env, use_sde=True, seed=0, **options).save("model.zip")
    assert "--estimate" in cli("score", "model.zip", "paper", "--no-deterministic").err
    result = estimate(cli, "paper", "--no-deterministic", "--json").json
    assert 0 < result["metrics"]["rate"] < 1
    assert "does not record its wrappers" in result["notes"][0]


def test_unknown_wrappers_need_the_users_environment(cli, own):
    model = DQN("MlpPolicy", own["stacked"](), buffer_size=100, seed=0)
    model.learn(20, callback=MultiplierCallback()).save("model.zip")
    assert "--env" in estimate(cli).err
    result = estimate(cli, "--env", "own_envs:stacked", "--no-deterministic", "--json").json
    assert result["scenario"]["budget"] == 0.1
    assert result["bound_method"] is not None
    for options, cause in [
        (["--env", "own_envs:plain"], "the model's observations are"),
        (["--env", "own_envs:missing"], "no function"),
        (["--env", "own_envs"], "names no function"),
        (["--env", "builtins:object"], "returned a object"),
        (["paper", "--env", "own_envs:stacked"], "its own scenario"),
        (["--multiplier", 1], "leave out --multiplier"),
    ]:
        refused = estimate(cli, *options)
        assert (refused.code, cause in refused.err) == (2, True)
    assert "go with --estimate" in cli("score", "model.zip", "--steps", 5).err
    assert "is for a Stable-Baselines3" in estimate(cli, model="policy.json").err


def test_a_fleets_model_is_estimated(cli):
    A2C("MlpPolicy", make_vec_env("AoIFleet-v0", 2, fleet="fleet-10"), seed=0).save("model.zip")
    result = estimate(cli, "--json").json
    assert (result["exact"], result["fleet"]["capacity"]) == (False, 3)
    assert result["interval"][0] < result["relative_gap"] < result["interval"][1]


def test_the_zoos_wrappers_are_tried_with_their_arguments(cli, own):
    def run(times):
        wrapper = {"own_envs.Repeated": {"times": times, "log": "log.txt"}}
        return zoo_run(model, env_wrapper=[wrapper])

    model = A2C("MlpPolicy", on_off(), seed=0)
    Path("log.txt").write_text("kept")
    assert (
        cli("score", run(1), "--json").json["gap"] == score("on-off", policy_from_model(model)).gap
    )
    model = A2C("MlpPolicy", on_off(), seed=0)
    assert "Repeated plays 2 slots" in cli("score", run(2)).err
    assert estimate(cli, "--json", model=run(2)).json["slots"] == 16_000
    assert Path("log.txt").read_text() == "kept"
    missing = zoo_run(model, env_wrapper="absent.Wrapper")
    assert "Wrapper could not be made" in cli("score", missing).err
    assert "--env" in estimate(cli, model=missing).err


def test_a_zoo_run_with_statistics_and_a_frame_stack(cli):
    normalizer = VecNormalize(DummyVecEnv([on_off]))
    model = A2C("MlpPolicy", VecFrameStack(normalizer, 3), seed=0).learn(50)
    path = zoo_run(model, normalize=True, frame_stack=3)
    assert "VecFrameStack" in cli("score", path).err
    assert "vecnormalize.pkl is missing" in estimate(cli, model=path).err
    normalizer.save("AoI-v0/vecnormalize.pkl")
    assert estimate(cli, "--json", model=path).json["scenario"]["budget"] == 0.1


@pytest.mark.integration
def test_recurrent_and_masked_models(cli):
    from sb3_contrib import MaskablePPO, RecurrentPPO

    small = {"lstm_hidden_size": 8}
    RecurrentPPO(
        "MlpLstmPolicy", make_vec_env(n_envs=2, observation="features"), policy_kwargs=small
    ).save("model.zip")
    assert "--estimate" in cli("score", "model.zip").err
    assert estimate(cli, "--json").json["metrics"]["rate"] == pytest.approx(0.5, abs=0.05)
    MaskablePPO("MlpPolicy", make_vec_env(n_envs=2)).save("model.zip")
    assert "action masks; give --env" in estimate(cli).err
