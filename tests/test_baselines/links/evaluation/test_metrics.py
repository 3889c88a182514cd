import math
from dataclasses import astuple

import gymnasium as gym
import numpy as np
import pytest

from aoi_baselines import evaluate, solve
from aoi_gym import Channel, InputError, Scenario
from support import THREE_STATES, one_state


def test_a_long_run_of_the_real_environment_agrees():
    policy = np.random.default_rng(0).random(THREE_STATES.shape)
    env = gym.make("AoI-v0", scenario=THREE_STATES, max_episode_steps=-1)
    observation, _ = env.reset(seed=0)
    keys, rows = ("violation", "cost", "delivered", "age", "dispersion"), []
    for draw in np.random.default_rng(1).random(200_000):
        observation, _, _, _, info = env.step(draw < policy[tuple(observation)])
        rows.append([info[key] for key in keys])
    exact = evaluate(THREE_STATES, policy)
    expected = exact.violation, exact.rate, exact.throughput, exact.mean_age, exact.mean_dispersion
    assert np.mean(rows, axis=0) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("alpha", "beta", "good", "bad"), [(0.1, 0.3, 0.9, 0.2), (0.9, 0.7, 1, 0)])
def test_the_mean_age_of_always_transmitting(alpha, beta, good, bad):
    scenario = Scenario(channel=Channel([[1 - alpha, alpha], [beta, 1 - beta]], [good, bad]))
    rho = 1 - alpha - beta
    r, q = np.array([beta * good + alpha * bad, alpha * good + beta * bad]) / (alpha + beta)
    expected = (1 - rho * (1 - q)) / ((1 - rho) * r + rho * good * bad)
    assert evaluate(scenario, np.ones(scenario.shape)).mean_age == pytest.approx(expected)


def test_never_transmitting_is_a_result():
    assert astuple(evaluate("paper", np.zeros((11, 2, 2)))) == (1, 1, 0, 0, 0, math.inf, 1, 1)


def test_a_policy_that_gives_up_keeps_its_last_dispersion():
    # It tries once, at age 2, with even odds. After a delivery the dispersion is 2, else 1.
    policy = np.zeros((4, 2, 1))
    policy[1] = 1
    metrics = evaluate(one_state(0.5, 3, 3, 1), policy)
    assert astuple(metrics) == pytest.approx((1, 1, 0, 0, 0, math.inf, 1.5, 1))


def test_closed_classes_count_by_the_chance_of_reaching_them():
    # From the reset, 0.3 of the runs deliver at age 2 and then every 3 slots. The rest stop.
    policy = np.zeros((5, 2, 1))
    policy[1, 0], policy[2, 1] = 0.3, 1
    metrics = evaluate(one_state(1, 4, 1, 1), policy)
    assert astuple(metrics) == pytest.approx((1, 0.7, 0.3, 0.1, 0.1, math.inf, 0.3 * 3 + 0.7, 1))


def test_a_trap_too_rare_for_a_float_still_catches_the_long_run():
    scenario = one_state(0.99, 400, 400, 1)
    policy = np.ones(scenario.shape)
    policy[-1] = 0
    metrics = evaluate(scenario, policy)
    assert (metrics.violation, metrics.mean_age) == (1, math.inf)


def test_a_very_reluctant_policy_keeps_its_digits():
    metrics = evaluate(one_state(0.5, 3, 3, 1), np.full((4, 2, 1), 1e-30))
    assert (metrics.mean_age, metrics.mean_dispersion) == pytest.approx((2e30, 2e30), rel=1e-12)


@pytest.mark.parametrize(
    ("observation", "read"),
    [
        ("factored", lambda table, seen: table[tuple(seen)]),
        ("index", lambda table, seen: table.flat[seen]),
        ("onehot", lambda table, seen: np.array([table.ravel() @ seen])),
    ],
)
def test_a_function_is_evaluated_like_its_table(observation, read):
    best = solve()
    assert (
        evaluate("paper", lambda seen: read(best.policy, seen), observation=observation)
        == best.metrics
    )


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (np.ones((11, 2)), r"needs \(11, 2, 2\)"),
        (np.ones((11, 2, 1)), r"needs \(11, 2, 2\)"),
        (np.full((11, 2, 2), np.nan), "is nan"),
        (lambda seen: [0.5, 0.5], "one number"),
        (lambda seen: None, "must hold numbers"),
    ],
)
def test_bad_policies_are_named(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate("paper", policy)
