from dataclasses import astuple, replace

import gymnasium as gym
import numpy as np
import pytest

from aoi_baselines import check_fit, replay, solve
from aoi_baselines.devices.replays import trace_tails
from aoi_gym import Scenario
from aoi_gym.traces import FitWarning
from support import two_states


@pytest.fixture(scope="module")
def trace():
    env = gym.make("AoI-v0", max_episode_steps=-1)
    env.reset(seed=0)
    return np.array([env.step(1)[4]["delivered"] for _ in range(300_000)])


def test_a_short_trace_by_hand():
    # The ages are 1 1 2 3 1 2 and the dispersions 1 1 1 1 3 3.
    flags, scenario = [1, 0, 0, 1, 0, 1], Scenario(age_threshold=2, dispersion_threshold=2)
    result = replay(scenario, lambda seen: 1, flags)
    assert np.multiply(astuple(result.metrics), 6) == pytest.approx([3, 1, 2, 6, 3, 10, 10, 3])
    assert result.method == "replay"
    tails = trace_tails(np.array(flags, bool), np.arange(3))
    assert np.allclose(np.multiply(tails, 6), [[6, 3, 1], [6, 2, 2]])


@pytest.mark.parametrize("delay", [0, 2])
def test_on_its_own_channel_a_policy_does_as_predicted(trace, delay):
    scenario = replace(Scenario(budget=0.2), csi_delay=delay)
    best = solve(scenario)
    result = replay(scenario, best.policy, trace, runs=4)
    assert astuple(result.metrics) == pytest.approx(astuple(best.metrics), rel=0.04)
    assert result.method == "replay with inferred states"


def test_a_wrong_model_is_called_poor(trace):
    assert abs(check_fit("paper", trace).error("violation")) < 0.03
    with pytest.warns(FitWarning, match="violation by -9"):
        check_fit(two_states(correlation=0), trace)


def test_states_are_not_drawn_from_a_wrong_model_in_silence():
    coin = np.random.default_rng(0).random(5000) < 0.5
    with pytest.warns(FitWarning, match="the fit is poor"):
        replay("paper", solve().policy, coin, runs=1)
