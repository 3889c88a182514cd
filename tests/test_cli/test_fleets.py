from pathlib import Path

import gymnasium as gym
import pytest
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from aoi_agents.sb3 import ExactScoreCallback, make_vec_env, policy_from_model
from aoi_baselines import rollout_env, score_fleet
from aoi_gym import Fleet, InputError, Scenario

PAIR = Fleet([Scenario()] * 2, 1)


@pytest.fixture
def pair(cli):
    PAIR.save("pair.toml")
    return "pair.toml"


@pytest.mark.long
def test_solve_and_score_say_what_a_gap_is_to(cli, pair):
    shown = cli("solve", pair, "--out", "best.json").out
    assert all(
        words in shown for words in ("gap to the optimum", "0.183814", "0.143144", "whittle")
    )
    assert cli("score", "best.json", "--json").json["gap"] == 0
    solved = cli("solve", "fleet-10", "--capacity", 4, "--out", "large.json", "--json").json
    assert (solved["optimum"], solved["fleet"]["capacity"]) == (None, 4)
    scored = cli("score", "large.json", "--json").json
    assert scored.items() >= solved["baselines"]["lagrangian"].items()
    assert "gap to the bound" in cli("score", "max-age", "fleet-10").out
    assert cli("presets", "--json").json["fleet-100"]["fleet"]["capacity"] == 30


def test_solve_goes_on_without_a_whittle_index(cli):
    channel = "transition = [[0.125, 0.875], [0.678, 0.322]], success = [0.9745, 0.988]"
    sensor = f"age_threshold = 4\ndispersion_threshold = 2\nchannel = {{ {channel} }}"
    Path("odd.toml").write_text(f"capacity = 1\n[[sensors]]\ncount = 2\n{sensor}")
    assert "No score for whittle: sensor 0" in cli("solve", "odd.toml").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve fleet-3 --budget 0.3", "--capacity"),
        ("solve fleet-3 --capacity 0", "capacity must be"),
        ("solve fleet-3 --objective uniform", "--objective is for one link"),
        ("solve --capacity 2", "--capacity is for a fleet"),
        ("score lagrangian", "give one after it"),
        ("score lagrange fleet-3", "lagrangian, whittle"),
        ("frontier fleet-3", "not a fleet"),
        ("export pair.toml", "not a fleet"),
    ],
)
def test_bad_input_gets_one_line(cli, pair, arguments, message):
    result = cli(*arguments.split())
    assert (result.code, result.err.count("\n"), message in result.err) == (2, 1, True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "options", "exact"),
    [
        (PPO, {}, False),
        (A2C, {"observation": "features", "action": "discrete"}, False),
        (DQN, {"observation": "features", "action": "discrete"}, True),
    ],
)
def test_a_model_is_scored_as_it_plays(cli, algorithm, options, exact):
    envs = make_vec_env("AoIFleet-v0", 50, fleet=PAIR, max_episode_steps=-1, **options)
    extra = {PPO: {"n_steps": 32, "batch_size": 400}, DQN: {"buffer_size": 1000}}.get(algorithm, {})
    callback = ExactScoreCallback()
    model = algorithm("MlpPolicy", envs, seed=0, **extra).learn(500, callback=callback)
    result, played = callback.history[-1][1], rollout_env(envs, model, steps=50_000)
    assert result.exact == exact
    assert abs(result.penalty - played.metrics.penalty) <= 2 * played.half_width.penalty + 1e-3
    model.save("model.zip")
    assert cli("score", "model.zip", "--json").json["penalty"] == result.penalty
    assert cli("score", "model.zip", "--deterministic", "--json").json["exact"]
    assert "trained on" in cli("score", "model.zip", "paper").err


def test_a_plain_model_needs_its_fleet_and_its_statistics(cli, pair):
    model = A2C("MlpPolicy", gym.make("AoIFleet-v0", fleet=PAIR, observation="features")).learn(50)
    model.save("model.zip")
    assert "does not record its fleet" in cli("score", "model.zip").err
    assert cli("score", "model.zip", pair, "--deterministic").code == 0

    envs = VecNormalize(make_vec_env("AoIFleet-v0", 4, fleet=PAIR, observation="features"))
    model = A2C("MlpPolicy", envs).learn(200)
    model.save("model.zip")
    envs.save("own.pkl")
    assert "--vec-normalize" in cli("score", "model.zip").err
    result = cli("score", "model.zip", "--vec-normalize", "own.pkl", "--deterministic", "--json")
    expected = score_fleet(PAIR, policy_from_model(model, deterministic=True)).penalty
    assert (result.json["penalty"], result.err) == (expected, "")


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_rescaled_priorities_are_refused():
    env = gym.wrappers.RescaleAction(gym.make("AoIFleet-v0"), 0.0, 1.0)
    with pytest.raises(InputError, match="RescaleAction.*rollout_env"):
        policy_from_model(A2C("MlpPolicy", env))


def test_a_fleet_is_trained_beside_its_baselines(cli):
    trained = cli("train", "fleet-3", "--steps", 300, "--out", "run")
    assert all(name in trained.out for name in ("psrl", "lagrangian", "round-robin"))
    assert f"{cli('score', 'run', '--json').json['penalty']:.6g}" in trained.out
    assert "not of a fleet" in cli("export", "run").err
