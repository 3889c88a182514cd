"""The reference values come from an independent implementation, to seven digits."""

import math
from dataclasses import replace
from itertools import count

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from aoi_baselines import (
    OptimumWarning,
    evaluate,
    fleet_baseline,
    rollout_env,
    score_fleet,
    solve,
    solve_fleet,
)
from aoi_baselines.fleets.priorities import BASELINES
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.chains.tails import state_costs
from aoi_baselines.links.optimum import lp
from aoi_baselines.links.optimum.solving import solve_quietly
from aoi_gym import Channel, Fleet, InputError, PriorityTables, Scenario
from support import channels, general_scenarios, generators, random_policy


def aged(success, **settings):
    return Scenario(channel=Channel([[1]], [success]), penalty="age", **settings)


def default(size, capacity):
    return Fleet([Scenario()] * size, capacity)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fleet", "optimum", "bound"),
    [
        (default(2, 1), 0.1838139, 0.1431435),
        (default(3, 1), 0.2491835, 0.2222316),
        (Fleet([aged(0.9), aged(0.5, age_power=2)], 1, [13, 1]), 18.12529, 15.86696),
        (Fleet([aged(0.9), aged(0.6), aged(0.3)], 1, [1, 2, 1]), 5.107623, 4.620419),
        (default(100, 30), None, 0.2464381),
    ],
)
def test_the_reference_fleets(fleet, optimum, bound):
    truth = solve_fleet(fleet)
    assert truth.bound == pytest.approx(bound, rel=1e-6)
    assert truth.optimum == (optimum and pytest.approx(optimum, rel=1e-6))
    if optimum and fleet.size == 2:
        assert score_fleet(fleet, truth.policy).gap == 0


def test_the_lagrangian_baseline():
    small = [score_fleet(default(size, 1), "lagrangian") for size in (2, 3)]
    assert [one.penalty for one in small] == pytest.approx([0.185457, 0.251209], abs=1e-6)
    assert {(one.exact, one.half_width, one.reference) for one in small} == {(True, 0, "optimum")}
    large = score_fleet(default(100, 30), "lagrangian")
    assert (large.exact, large.reference, large.optimum) == (False, "bound", None)
    assert 0 < large.gap < 0.000065
    assert large.half_width < 1e-3 * large.bound
    assert solve_fleet(default(100, 30)).multiplier == pytest.approx(
        solve("tight-budget").multiplier
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the sensors wait past")
@settings(max_examples=30)
@given(st.lists(general_scenarios(), min_size=1, max_size=4), st.integers(1, 3), generators())
def test_the_bound_agrees_with_the_lp(sensors, capacity, rng):
    fleet = Fleet(sensors, capacity, rng.uniform(0.5, 2, len(sensors)))
    programs = []
    for sensor, weight in zip(fleet.sensors, fleet.weights, strict=True):
        model = build_model(sensor, 90 if sensor.penalty == "age" else 24)
        programs.append(
            lp.program(model, model.cost(weight * state_costs(model, model.penalty)), 1)
        )
    joint = linprog(
        np.concatenate([one["c"] for one in programs]) / fleet.size,
        sparse.hstack([one["A_ub"] for one in programs]),
        [capacity],
        sparse.block_diag([one["A_eq"] for one in programs]),
        np.concatenate([one["b_eq"] for one in programs]),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    assert solve_fleet(fleet, exact=False).bound == pytest.approx(joint.fun, rel=1e-4, abs=1e-6)


@pytest.mark.filterwarnings("ignore:the policy falls short")
@given(general_scenarios(), generators())
def test_a_fleet_of_one_is_the_link_with_a_budget_of_one(scenario, rng):
    fleet, truth = Fleet([scenario], 1), solve_quietly(replace(scenario, budget=1)).bound
    assert solve_fleet(fleet).optimum == pytest.approx(truth, rel=1e-6, abs=1e-12)
    table = random_policy(scenario, rng).round()
    result = score_fleet(fleet, PriorityTables([table]))
    assert result.penalty == pytest.approx(evaluate(scenario, table).penalty, rel=1e-6, abs=1e-12)


@pytest.mark.study
@settings(max_examples=5)
@given(
    st.lists(general_scenarios(channels(["dense"], on_off=False)), min_size=2, max_size=2),
    generators(),
)
def test_exact_scores_agree_with_the_environment(sensors, rng):
    fleet = Fleet(sensors, 1, [1, 2])
    ages = [np.arange(1, one.shape[0] + 1)[:, None, None] for one in sensors]
    noisy = [z * rng.uniform(0.8, 1.2, one.shape) for z, one in zip(ages, sensors, strict=True)]
    policy = PriorityTables([table / len(table) for table in noisy])
    envs = gym.make_vec("AoIFleet-v0", 200, fleet=fleet, max_episode_steps=-1)
    for name in (policy, "round-robin", "random"):
        exact = score_fleet(fleet, name)
        assert exact.exact
        assert exact.gap >= 0
        function = fleet_baseline(fleet, name) if isinstance(name, str) else name
        if exact.penalty < math.inf:
            played = rollout_env(
                envs, lambda seen, f=function: f(seen.reshape(-1, 2, 3)), steps=200_000
            )
            assert (
                abs(played.metrics.penalty - exact.penalty) <= 2 * played.half_width.penalty + 1e-4
            )


@pytest.mark.study
@pytest.mark.parametrize("name", ["lagrangian", "max-weight", "round-robin"])
def test_the_intervals_cover_about_95_times_in_100(name):
    fleet = Fleet([Scenario(), aged(0.6, age_cap=20)], 1, [10, 1])
    truth = score_fleet(fleet, name).penalty
    scores = [score_fleet(fleet, name, exact=False, slots=200, runs=16, seed=s) for s in range(200)]
    assert 0.9 < np.mean([abs(one.penalty - truth) <= one.half_width for one in scores]) < 0.99


def test_the_control_variate_cuts_the_noise():
    fleet = default(100, 30)
    policy, envs = fleet_baseline(fleet, "lagrangian"), gym.make_vec("AoIFleet-v0", 32, fleet=fleet)
    plain = rollout_env(envs, lambda seen: policy(seen.reshape(32, -1, 3)), steps=32 * 2000)
    assert plain.half_width.penalty > 50 * score_fleet(fleet, "lagrangian").half_width


def test_a_starved_sensor_is_not_scored_as_finite():
    def first_only(observations):
        return np.ones(observations.shape[:2])

    assert score_fleet(Fleet([aged(0.9, age_cap=11)] * 2, 1), first_only).penalty == math.inf
    with pytest.warns(OptimumWarning, match="sensor 1 went over half a run"):
        assert score_fleet(Fleet([aged(0.9)] * 9, 1), first_only).half_width == math.inf


def test_a_trap_too_rare_to_meet_still_catches_the_long_run():
    sensor = Scenario(channel=Channel([[1]], [0.99]), age_threshold=20, dispersion_threshold=20)
    table = np.ones(sensor.shape)
    table[-1] = 0
    assert score_fleet(
        Fleet([sensor] * 2, 2), PriorityTables([table] * 2)
    ).penalty == pytest.approx(1)


def test_a_short_cap_keeps_the_true_optimum():
    def fleet(cap):
        return Fleet([aged(0.9, age_cap=cap), aged(0.2, age_cap=cap)], 1, [200, 1])

    with pytest.warns(OptimumWarning, match="longer age_cap"):
        short = solve_fleet(fleet(11))
    assert short.optimum == pytest.approx(solve_fleet(fleet(200)).optimum)
    assert score_fleet(fleet(11), short.policy).gap > 0


def test_a_policy_that_samples_or_counts_is_estimated():
    rng, clock = np.random.default_rng(0), count()
    for policy, name in (
        (lambda seen: rng.random(seen.shape[:2]), "random"),
        (lambda seen: np.tile(np.eye(2)[next(clock) % 2], (len(seen), 1)), "round-robin"),
    ):
        result, truth = score_fleet(default(2, 1), policy), score_fleet(default(2, 1), name)
        assert (result.exact, result.reference) == (False, "optimum")
        assert abs(result.penalty - truth.penalty) < 2 * result.half_width < 0.01


@pytest.mark.parametrize("name", BASELINES)
def test_a_seed_fixes_an_estimate(name):
    one, again, other = (score_fleet("fleet-10", name, slots=50, seed=seed) for seed in (1, 1, 2))
    assert one == again != other


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("lagrange", "did you mean 'lagrangian'"),
        (lambda seen: seen[:, 0], "must be numbers of shape"),
        (lambda seen: seen[..., 0] * np.nan, "is NaN"),
        (np.ones(3), "a baseline's name or a function"),
        (PriorityTables([np.ones((5, 2, 2))] * 2), "do not fit"),
    ],
)
@pytest.mark.parametrize("size", [2, 10])
def test_bad_policies_are_named(policy, message, size):
    with pytest.raises(InputError, match=message):
        score_fleet(default(size, 1), policy)


def test_the_interval_allows_for_mistakes_too_rare_to_meet():
    fleet = Fleet(["rare"] * 2, 1)
    truth = score_fleet(fleet, "max-weight").penalty
    for seed in range(10):
        result = score_fleet(fleet, "max-weight", exact=False, slots=200, runs=16, seed=seed)
        assert abs(result.penalty - truth) <= result.half_width


def test_a_run_outlasts_long_thresholds():
    fleet = Fleet([Scenario(age_threshold=900, dispersion_threshold=900)] * 6, 1)
    result = score_fleet(fleet, lambda seen: np.ones(seen.shape[:2]), runs=4)
    assert result.penalty == pytest.approx(5 / 6, abs=result.half_width + 1e-9)


def test_sensors_that_wait_past_their_caps_are_given_a_longer_one():
    with pytest.warns(OptimumWarning, match="age_cap=1024"):
        solve_fleet(Fleet([Scenario(penalty="age")] * 100, 1))


def test_periodic_channels_keep_their_distance():
    # Half the time the two can take turns, at ages 1 and 2. Otherwise they share every other slot.
    sensor = Scenario(channel=Channel([[0, 1], [1, 0]], [1, 0]), penalty="age", age_cap=11)
    fleet = Fleet([sensor] * 2, 1)
    truth = solve_fleet(fleet)
    assert (truth.optimum, score_fleet(fleet, truth.policy).gap) == (pytest.approx(2), 0)
    cycle = Channel(np.roll(np.eye(3), 1, axis=1), [0.9, 0.1, 0.5])
    fleet = Fleet([Scenario(channel=cycle, age_threshold=2, dispersion_threshold=2)] * 3, 1)
    assert score_fleet(fleet, solve_fleet(fleet).policy).gap == 0
