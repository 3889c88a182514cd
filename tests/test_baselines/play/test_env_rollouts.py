from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from aoi_agents.sb3 import make_vec_env
from aoi_baselines import evaluate, rollout_env, simulate, solve
from aoi_gym import InputError
from aoi_gym.wrappers import ProbabilityAction, SafetyStep


class Lying(gym.Wrapper):
    """Plays the other action, twice, and reports nothing."""

    def step(self, action):
        self.env.step(1 - action)
        return self.env.step(1 - action)[0], 0.0, False, False, {}


def from_age_five(observations):
    return np.asarray(observations)[..., 0] >= 4


def test_the_truth_comes_from_the_innermost_environment():
    result = rollout_env(Lying(gym.make("AoI-v0", max_episode_steps=-1)), lambda _: 0, steps=2000)
    assert (result.metrics.rate, result.slots, result.runs) == (1, 200, 20)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("AoI-v0"),
        lambda: SafetyStep(gym.make("AoI-v0")),
        lambda: gym.make_vec("AoI-v0", 30),
        lambda: gym.make_vec("AoI-v0", 3, autoreset_mode="Disabled"),
        lambda: gym.make_vec("AoI-v0", 3, vectorization_mode="sync"),
        lambda: make_vec_env(num_envs=30),
        lambda: DummyVecEnv([lambda: gym.make("AoI-v0")] * 2),
    ],
)
def test_every_kind_of_environment_agrees_with_evaluate(make):
    result = rollout_env(make(), from_age_five, steps=60_000)
    error = np.subtract(astuple(result.metrics), astuple(evaluate("paper", from_age_five)))
    assert (np.abs(error) < 2 * np.array(astuple(result.half_width))).all()
    assert result.half_width.violation < 0.03


def test_statistics_are_left_as_they_were():
    envs = VecNormalize(make_vec_env(num_envs=2, observation="onehot"))
    rollout_env(envs, lambda _: np.ones(2), steps=40, warmup=0)
    assert (envs.training, envs.obs_rms.count < 1) == (True, True)


@pytest.mark.parametrize("env", ["paper", gym.make("FrozenLake-v1")])
def test_another_environment_is_refused(env):
    with pytest.raises(InputError, match="must be an aoi-gym environment"):
        rollout_env(env, lambda _: 0)


def test_a_bound_method_is_played_as_it_is_given():
    class Actor(torch.nn.Module):
        def forward(self, observation):
            return 1

        def predict(self, observation):
            return 0

    class Plain:
        predict = Actor.predict

    def rate(agent):
        return rollout_env(gym.make("AoI-v0"), agent, steps=20, warmup=0).metrics.rate

    assert (rate(Actor().predict), rate(Plain().predict), rate(Actor())) == (0, 0, 1)
    with pytest.raises(InputError, match="must be a function"):
        rate(Plain())


def test_tensors_with_gradients_are_taken():
    one = torch.ones(1, requires_grad=True)
    assert evaluate("paper", lambda _: one * 0.5).rate == pytest.approx(0.5)
    assert evaluate("paper", one.expand(11, 2, 2)).rate == pytest.approx(1)
    for env, action in [
        (gym.make("AoI-v0"), one[0]),
        (ProbabilityAction(gym.make("AoI-v0")), one),
        (gym.make_vec("AoI-v0", 2), [one[0], one[0]]),
        (gym.make("AoIFleet-v0", fleet={"capacity": 1, "sensors": ["paper"]}), one),
    ]:
        assert rollout_env(env, lambda _, a=action: a, steps=40, warmup=0).metrics.rate == 1


@pytest.mark.parametrize("noise", [0, 0.3, 0.5])
def test_the_interval_allows_for_violations_too_rare_to_meet(noise):
    table = (1 - noise) * solve("rare").policy + noise * 0.3
    truth = evaluate("rare", table).violation
    results = [simulate("rare", table, slots=2000, warmup=50, seed=seed) for seed in range(100)]
    assert np.mean([one.low.violation <= truth <= one.high.violation for one in results]) >= 0.93
    played = rollout_env(gym.make("AoI-Rare-v0"), lambda _: 1, steps=2000)
    assert played.metrics.violation == 0 < played.half_width.violation < 0.01


def test_a_seed_fixes_an_agent_that_draws_from_torch():
    def play(seed):
        return rollout_env(gym.make("AoI-v0"), lambda _: torch.rand(1) < 0.4, steps=200, seed=seed)

    assert play(0) == play(0) != play(1)
