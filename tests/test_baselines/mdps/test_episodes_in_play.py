"""What is played under a discount, a horizon or durations agrees with the exact figures."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from aoi_baselines import PlayWarning, evaluate, rollout_env, score, score_env, score_play
from aoi_gym import ConstrainedMDP, InputError, models
from mdp_support import CRITERIA, random_table, with_criterion


def sensor(**options):
    def step(age, send, rng):
        return 1 if send and rng.random() < 0.8 else min(age + 1, 12), age, send

    return ConstrainedMDP.from_step(step, 1, 2, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_returns_in_the_environment_are_those_of_evaluate(criterion, seed):
    rng = np.random.default_rng(seed)
    mdp, copies = with_criterion(rng, "plain", criterion)[0], 2000
    table = (random_table(mdp, rng) + mdp.allowed) / (1 + mdp.allowed.sum(axis=1, keepdims=True))
    envs = gym.make_vec("AoIMDP-v0", copies, mdp=mdp, observation="index", max_episode_steps=-1)
    states, weights, sums, time = envs.reset(seed=seed)[0], np.ones(copies), 0, 0
    for _ in range(1200):
        actions = (table[states].cumsum(axis=1)[:, :-1] <= rng.random((copies, 1))).sum(axis=1)
        states, rewards, terminated, _, info = envs.step(actions)
        sums, time = sums - weights * rewards, time + info.get("duration", 1)
        weights = weights * (mdp.discount or 1) * ~terminated
    returns, slack = (sums / time, 5e-3) if criterion == "durations" else (sums, 1e-4)
    error = 4 * returns.std() / copies**0.5 + slack
    assert returns.mean() == pytest.approx(evaluate(mdp, table).penalty, abs=error)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("mdp", [models.safe_lake(horizon=9), "update-or-wait"])
def test_the_vector_environment_ends_its_episodes_as_single_ones_do(mdp, mode):
    options = {"mdp": mdp, "max_episode_steps": 7}
    ours = gym.make_vec("AoIMDP-v0", 4, autoreset_mode=mode, **options)
    modes = gym.vector.AutoresetMode
    theirs = gym.vector.SyncVectorEnv(
        [lambda: gym.make("AoIMDP-v0", **options)] * 4, autoreset_mode=modes(mode)
    )
    assert np.array_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    for actions in np.random.default_rng(0).integers(4, size=(200, 4)):
        (*found, info), (*wanted, wanted_info) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, found, wanted))
        assert np.array_equal(info.get("duration"), wanted_info.get("duration"))
    check_env(gym.make("AoIMDP-v0", **options).unwrapped, skip_render_check=True)


def test_a_time_limit_that_cuts_the_horizon_is_warned_of():
    env = gym.make("AoIMDP-v0", mdp=(mdp := sensor(horizon=1001)))
    env.reset(seed=0)
    while not env.step(0)[3]:
        pass
    for call in (env.reset, lambda: gym.make_vec("AoIMDP-v0", 2, mdp=mdp)):
        with pytest.warns(UserWarning, match="max_episode_steps=-1"):
            call()


@pytest.mark.parametrize("mdp", [sensor(discount=0.9), sensor(horizon=20), models.update_or_wait()])
def test_a_table_without_randomness_gets_its_exact_score_from_play(mdp):
    envs = gym.make_vec("AoIMDP-v0", 20, mdp=mdp, observation="index", max_episode_steps=60)
    actions = 1 * (np.reshape(mdp.states, (mdp.shape[0], -1))[:, 0] > 2)
    exact = score(mdp, actions)
    assert score_env(envs, actions.__getitem__, steps=40_000).penalty == pytest.approx(
        exact.penalty, rel=1e-4
    )
    plain = rollout_env(envs, actions.__getitem__, steps=40_000)
    assert plain.low.penalty <= exact.penalty <= plain.high.penalty
    assert plain.half_width.penalty < 0.05 * exact.penalty


def test_under_a_discount_the_first_slots_count_most():
    """The agent idles for five slots and then always sends, so plain counts would flatter it."""
    env = gym.make("AoIMDP-v0", mdp=sensor(discount=0.8), record=True)
    for episode in range(300):
        env.reset(seed=None if episode else 0)
        for time in range(60):
            env.step(time >= 5)
    truth = evaluate(sensor(discount=0.8, horizon=150), lambda state: state[1] >= 5).penalty
    result = score_play(env.unwrapped.take_play())
    assert abs(result.penalty - truth) <= result.half_width.penalty < 0.01 * truth
    env.step(0)
    for _ in range(100):
        env.step(0)
    env.unwrapped.take_play(), env.step(0)
    with pytest.raises(InputError, match="no start of an episode"):
        score_play(env.unwrapped.take_play())


@pytest.mark.study
@pytest.mark.parametrize("success", [1, 0.999, 0.8])
def test_the_interval_covers_an_agent_whose_clock_runs_on_through_resets(success):
    def step(state, send, rng):
        return (1 if send and rng.random() < success else min(state + 1, 60)), state, send

    mdp, covered = ConstrainedMDP.from_step(step, 1, 2, 0.2), []
    for period in range(3, 13):
        for limit in (97, 1000):
            clock = iter(range(10**6))
            env = gym.make("AoIMDP-v0", mdp=mdp, max_episode_steps=limit)
            with warnings.catch_warnings(action="ignore", category=PlayWarning):
                found = score_env(env, lambda _: int(next(clock) % period == 0), steps=20_000)  # noqa: B023
            ages = np.arange(1, 61)[:, None] + period * np.arange(200)
            weights = success * (1 - success) ** np.arange(200) / period
            truth = (ages[:period].clip(max=60) @ weights).sum()
            covered.append(abs(found.penalty - truth) <= found.half_width.penalty + 1e-9)
    assert np.mean(covered) >= 0.9
