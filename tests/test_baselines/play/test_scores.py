import copy
import math
import warnings
from dataclasses import astuple, replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import memory_agents as agents
from aoi_baselines import PlayWarning, evaluate, score, score_env, score_play, solve
from aoi_gym import InputError, Play, Scenario, as_scenario
from aoi_gym.wrappers import HideChannel
from support import general_scenarios, generators, one_state, two_states

PAPER, BLIND = Scenario(), Scenario(hide_channel=True)


def trials(link, machine, seeds, copies=40, slots=20_000):
    """Return the share of intervals that cover, how much narrower they are, and the warnings."""
    truth, results = machine.truth(link).relative_gap, []
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for seed in range(seeds):
            env = gym.make("AoI-v0", scenario=link)
            if copies > 1:
                env = gym.make_vec("AoI-v0", copies, scenario=link, max_episode_steps=-1)
            player = machine.player(seed)
            results.append(score_env(env, player, steps=slots, warmup=100, seed=seed * copies))
    low, high = np.transpose([one.interval for one in results])
    plain = 2 * 1.96 * np.std([one.plain.penalty for one in results]) / results[0].optimum
    return np.mean((low <= truth + 1e-9) & (truth <= high)), plain / np.mean(high - low), said


@pytest.mark.study
@pytest.mark.parametrize(
    ("link", "make"),
    [
        (PAPER, agents.table),
        (PAPER, agents.noisy),
        (PAPER, agents.periodic),
        (PAPER, agents.sticky),
        (PAPER, agents.token_bucket),
        (BLIND, agents.table),
    ],
)
def test_the_interval_covers_and_is_narrower_than_a_plain_one(link, make):
    covered, narrower, said = trials(link, make(link), 100)
    assert (covered >= 0.9, narrower >= 3, said) == (True, True, [])


@pytest.mark.study
@pytest.mark.parametrize(
    ("link", "make", "copies"),
    [
        (PAPER, agents.token_bucket, 1),
        (two_states(0.995), agents.token_bucket, 40),
        (as_scenario("rare"), agents.noisy, 40),
    ],
)
def test_it_covers_in_one_environment_on_slow_channels_and_on_rare_events(link, make, copies):
    assert trials(link, make(link), 30, copies, 8000)[0] >= 0.9


def test_a_table_without_randomness_matches_score():
    table = solve().policy.round()
    result = score_env(gym.make("AoI-v0"), lambda seen: table[*seen], steps=20_000)
    truth = score("paper", table)
    assert result.interval == pytest.approx([truth.relative_gap] * 2, rel=1e-9)
    expected = replace(truth.metrics, mean_dispersion=result.plain.mean_dispersion)
    assert astuple(result.metrics) == pytest.approx(astuple(expected), rel=1e-9)
    error = result.metrics.mean_dispersion - truth.metrics.mean_dispersion
    assert 0 < abs(error) < 2 * result.half_width.mean_dispersion < 1
    assert (truth.exact, result.exact, result.slots) == (True, False, 20_000)


@settings(max_examples=25)
@given(general_scenarios(), generators())
def test_any_table_on_any_link(link, rng):
    table = rng.uniform(0.2, 0.9, link.shape)
    envs = gym.make_vec("AoI-v0", 100, scenario=link, max_episode_steps=-1)
    result = score_env(envs, lambda s: rng.random(100) < table[*s.T], steps=30_000, warmup=100)
    error = np.subtract(astuple(result.metrics), astuple(evaluate(link, table)))
    assert (np.abs(error) <= 2.5 * np.array(astuple(result.half_width)) + 1e-3).all()


def test_the_mean_age_of_an_agent_that_waits_past_the_cap():
    link, age = Scenario(penalty="age", age_cap=11), 0

    def from_age_forty(seen):
        nonlocal age
        age = 1 if seen[0] == 0 else age + 1
        return age >= 40

    with pytest.raises(InputError, match="score_env"):
        score(link, from_age_forty)
    result = score_env(gym.make("AoI-v0", scenario=link), from_age_forty, steps=20_000)
    truth = evaluate(replace(link, age_cap=40), lambda seen: seen[0] == 39)
    assert result.metrics.mean_age == pytest.approx(truth.mean_age, rel=1e-9)


@pytest.mark.parametrize("copies", [1, 64])
def test_a_periodic_sender_is_not_taken_to_have_stopped_at_the_end_of_its_play(copies):
    link = replace(one_state(0.5, 3, 3, 0.1), penalty="age", age_cap=4)
    envs = gym.make_vec("AoI-v0", copies, scenario=link, max_episode_steps=-1)
    result = score_env(envs, agents.periodic(link, 25).player(0), steps=25_000, warmup=100)
    assert result.metrics.mean_age == pytest.approx(38, abs=2 * result.half_width.mean_age + 0.1)


@pytest.mark.filterwarnings("ignore:much of the penalty rests")
def test_an_agent_that_gives_up_is_scored_by_its_long_run():
    age = 0

    def gives_up(seen):
        nonlocal age
        age = 1 if seen[0] == 0 else age + 1
        return age < 25

    with pytest.warns(PlayWarning, match="never seen to send again"):
        result = score_env(gym.make("AoI-v0"), gives_up, steps=20_000)
    assert result.metrics.mean_age == math.inf
    assert result.metrics.violation == pytest.approx(1)
    assert score_env(gym.make("AoI-v0"), lambda _: 0, steps=2000).metrics.violation == 1


def test_states_that_were_never_met_widen_the_interval():
    link = as_scenario("rare")
    with pytest.warns(PlayWarning, match="never reached"):
        result = score_env(gym.make("AoI-Rare-v0"), agents.table(link).player(0), steps=20_000)
    assert result.plain.violation == result.interval[0] == 0
    assert result.interval[1] > 1


def test_a_planner_that_peeks_is_found_out():
    env = gym.make("AoI-v0")

    def peeks(seen):
        twin = copy.copy(env.unwrapped)
        twin._draws = [*twin._draws] or [0.5]
        twin.stop_recording()
        return seen[0] >= 3 and twin.step(1)[4]["delivered"]

    with pytest.warns(PlayWarning, match="knows more than the past"):
        result = score_env(env, peeks, steps=5000)
    assert result.interval[0] <= result.plain.penalty / result.optimum - 1 < result.relative_gap


def test_resets_that_matter_are_found_out():
    env = gym.make("AoI-v0", max_episode_steps=20)
    with pytest.warns(PlayWarning, match="the resets matter"):
        result = score_env(env, lambda seen: seen[0] >= 7, steps=20_000)
    assert result.metrics.penalty == pytest.approx(evaluate("paper", lambda s: s[0] >= 7).penalty)


def test_a_blind_agent_is_scored_against_the_blind_bound():
    def rule(seen):
        return seen[0] >= 4

    truth = score("paper", rule, hide_channel=True)
    for env, options in (
        (HideChannel(gym.make("AoI-v0")), {"hide_channel": True}),
        (gym.make("AoI-v0", scenario=BLIND), {}),
    ):
        result = score_env(env, rule, steps=5000, **options)
        assert (result.optimum, result.bound_method) == (truth.optimum, "beliefs")
        assert result.relative_gap == pytest.approx(truth.relative_gap)


def test_an_agent_that_sees_the_channel_is_not_scored_as_blind():
    player = agents.table("tight-budget").player(0)
    with pytest.warns(PlayWarning, match="not blind"):
        score_env(gym.make("AoI-TightBudget-v0"), player, steps=20_000, hide_channel=True)


@pytest.mark.filterwarnings("ignore::aoi_baselines.PlayWarning")
@pytest.mark.parametrize("slots", [1, 2, 70])
def test_a_very_short_play_claims_little(slots):
    result = score_env(gym.make("AoI-v0"), agents.noisy(PAPER).player(0), steps=slots, warmup=0)
    assert result.interval[1] - result.interval[0] > 1


@pytest.mark.parametrize(
    ("play", "message"), [(Play(), "no slot was played"), (gym.make("AoI-v0"), "use score_env")]
)
def test_what_is_no_play_is_refused(play, message):
    with pytest.raises(InputError, match=message):
        score_play(play)
