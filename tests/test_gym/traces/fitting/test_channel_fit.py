import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aoi_baselines import check_fit
from aoi_gym import Channel, InputError, Scenario
from aoi_gym.traces import FitWarning, Trace, fit_channel, read_trace
from aoi_gym.traces.fitting.baum_welch import Observed

REAL = os.environ.get("AOI_GYM_TRACES")


@pytest.mark.long
def test_a_known_channel_is_recovered_repeatably():
    channel = Channel([[0.97, 0.03], [0.1, 0.9]], [0.95, 0.15])
    env = gym.make("AoI-v0", scenario=Scenario(channel=channel), max_episode_steps=-1)
    env.reset(seed=0)
    flags = [env.step(1)[4]["delivered"] for _ in range(20_000)]
    fit = fit_channel(flags)
    assert list(fit.bic) == [1, 2, 3]
    assert np.allclose(fit.channel.transition, channel.transition, atol=0.015)
    assert np.allclose(fit.channel.success, channel.success, atol=0.015)
    assert fit_channel(np.array(flags, int), states=2).channel == fit.channel


def test_a_long_trace_is_fitted_on_stretches_from_all_of_it():
    fit = fit_channel(np.arange(2_000_000) < 500_000, states=1)
    assert (fit.fitted_slots, fit.channel.success[0]) == (300_000, pytest.approx(0.25, abs=0.03))


@pytest.mark.parametrize("states", [None, 4])
@pytest.mark.parametrize("flags", [[1], [1] * 50, [1, 0] * 20, [0] * 30 + [1]])
def test_a_short_trace_gives_a_channel_and_a_warning(flags, states):
    with pytest.warns(FitWarning, match="no loss" if all(flags) else "too short"):
        channel = fit_channel(flags, states=states).channel
    assert channel.states == states or not states


@pytest.mark.parametrize(
    ("flags", "message"), [([0, 0], "no delivery"), ([1, np.nan], "slot 1 .* is nan"), ([], "flat")]
)
def test_bad_arrays_are_named(flags, message):
    with pytest.raises(InputError, match=message):
        fit_channel(flags)


@pytest.mark.skipif(not REAL, reason="AOI_GYM_TRACES names no folder with the public traces")
@pytest.mark.filterwarnings("ignore:the fit is poor.*trace's mean_")
@pytest.mark.parametrize(
    ("name", "options", "counts", "violation"),
    [
        ("meyer-heavy.txt", {"signal": 1, "below": -85}, (196_608, 95_324), 0.3249),
        (
            "lorawan-saint-eynard.csv",
            {"sequence": "Sequence", "where": {"Gateway": "MTCD_Refuge_du_Gouter_RightSide"}},
            (27_414, 6_644),
            0.4068,
        ),
    ],
)
def test_four_states_predict_real_traces(name, options, counts, violation):
    trace = read_trace(Path(REAL, name), **options)
    assert (len(trace.delivered), trace.delivered.sum()) == counts
    check = check_fit(Scenario(channel=fit_channel(trace, states=4).channel), trace)
    assert check.trace.violation == pytest.approx(violation, abs=5e-5)
    assert abs(check.error("violation")) < 0.05


def drawn(channel, slots):
    env = gym.make("AoI-v0", scenario=Scenario(channel=channel), max_episode_steps=-1)
    env.reset(seed=0)
    return np.array([env.step(1)[4]["delivered"] for _ in range(slots)])


@pytest.mark.parametrize(
    "channel",
    [
        Channel.gilbert_elliott(correlation=-0.5, success=(0.95, 0.2)),
        Channel(0.05 + 0.85 * np.roll(np.eye(3), 1, axis=1), [0.95, 0.95, 0.05]),
        Channel(0.2 * np.eye(3) + 0.8 * np.roll(np.eye(3), -1, axis=1), [0.9, 0.5, 0.1]),
    ],
)
@pytest.mark.filterwarnings("ignore:the fit is poor.*violation")  # A handful of slots violate.
def test_channels_that_alternate_or_go_round_are_found(channel):
    flags = drawn(channel, 60_000)
    fit = fit_channel(flags)
    assert fit.channel.states == channel.states
    assert abs(check_fit(Scenario(channel=fit.channel), flags).error("mean_age")) < 0.005


def test_the_counts_are_those_of_a_step_a_slot():
    rng = np.random.default_rng(0)
    outcomes = rng.integers(3, size=23).astype(np.uint8)
    transition, success = rng.dirichlet([1] * 3, 3), rng.random(3)

    def log_likelihood(moves):
        belief = np.full(3, 1 / 3)
        for outcome in outcomes:
            belief = belief * (1 - success, success, 1)[outcome] @ moves
        return np.log(belief.sum())

    moves, acks, found = Observed([outcomes]).counts(transition, success)
    assert found == pytest.approx(log_likelihood(transition))
    assert acks.sum(axis=0) == pytest.approx(np.bincount(outcomes)[:2])
    for place in np.eye(9).reshape(9, 3, 3):  # An expected count is a slope in the logarithm.
        slope = (log_likelihood(transition * (1 + 1e-7 * place)) - found) / 1e-7
        assert (moves * place).sum() == pytest.approx(slope, rel=1e-4)


def test_idle_slots_are_unobserved_and_not_left_out():
    flags = drawn(Scenario().channel, 100_000)
    sent = np.random.default_rng(1).random(len(flags)) < 0.3
    channel = fit_channel(Trace(flags & sent, sent=sent)).channel
    assert np.allclose(channel.transition, Scenario().channel.transition, atol=0.006)
    with pytest.raises(InputError, match="idle slots"):
        check_fit("paper", Trace(flags & sent, sent=sent))


def test_too_little_data_is_judged_by_the_fitted_slots():
    with pytest.warns(FitWarning, match="the 300,000 fitted slots have .* and 30 losses"):
        fit_channel(np.arange(3_000_000) % 10_000 > 0, states=1)
