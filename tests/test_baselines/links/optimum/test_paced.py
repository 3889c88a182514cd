from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_baselines import (
    OptimumWarning,
    evaluate,
    joint_law,
    replay,
    rollout,
    score,
    score_fleet,
    simulate,
    solve,
)
from aoi_baselines.links.optimum.paced import choose_bucket
from aoi_gym import InputError, PacedPolicy, Scenario, load_policy, save_policy
from support import THREE_STATES


@given(st.floats(0.01, 1) | st.sampled_from([0.3, 1 / 3, 0.07, 1.0]), st.integers(1, 10**6))
def test_a_bucket_allows_no_more_than_was_asked_for(budget, burst):
    gain, cost, capacity = bucket = choose_bucket(Scenario(budget=budget), burst)
    assert 0.97 * budget < bucket.rate <= budget
    assert bucket.burst <= burst
    for slots in (1, cost, cost + 1, 10**9 * cost):
        assert (capacity + gain * (slots - 1)) // cost <= Fraction(budget) * slots + burst


def test_a_seen_channel_gets_its_exact_optimum_and_a_deeper_bucket_costs_less():
    solutions = [solve(burst=burst) for burst in (1, 3, 30)]
    assert all(one.certified for one in solutions)
    penalties = [one.metrics.penalty for one in solutions]
    assert penalties == sorted(penalties, reverse=True)
    assert 1 < penalties[-1] / solutions[-1].unpaced.bound < 1.05


def test_a_bucket_is_the_battery_that_refills_in_every_slot():
    battery = Scenario(battery=13, send_cost=4, budget=1)
    assert solve({"budget": 0.25}, burst=3).metrics.penalty == pytest.approx(solve(battery).bound)


@pytest.mark.long
@pytest.mark.parametrize(
    ("link", "burst"),
    [
        (Scenario(hide_channel=True), 3),
        (Scenario(hide_channel=True, budget=0.3, age_cap=20), 20),
        (Scenario(hide_channel=True, arrival_rate=0.5, packet_life=1), 2),
        (Scenario(penalty="age", retries=1, retry_factor=0.5, budget=0.25), 2),
        (replace(THREE_STATES, csi_delay=2, battery=2, harvest_rate=0.5, budget=0.25), 2),
    ],
)
def test_its_exact_score_is_what_play_gives_and_is_near_the_bound(link, burst):
    solution = solve(link, burst=burst)
    played = simulate(link, solution.policy, slots=200_000, warmup=5000)
    for name in ("penalty", "rate", "mean_age"):
        error = getattr(played.metrics, name) - getattr(solution.metrics, name)
        assert abs(error) <= 2 * getattr(played.half_width, name) + 1e-5
    assert solution.bound * (1 - 1e-9) <= solution.metrics.penalty < 1.05 * solution.bound
    assert score(link, solution.policy).feasible


def test_a_dead_link_cannot_drain_it():
    link, dead = Scenario(budget=0.3, hide_channel=True), np.arange(10_000) < 1
    solution = solve(link, burst=5)
    assert 0.1 < replay(link, solution.policy, dead).metrics.rate <= 0.3 + 5 / len(dead)


def test_it_is_saved_whole_and_refused_where_it_has_no_meaning(tmp_path):
    policy = solve(burst=2).policy
    save_policy(tmp_path / "policy.json", "paper", policy)
    saved = load_policy(tmp_path / "policy.json").policy
    assert saved.bucket == policy.bucket
    assert np.array_equal(saved.tables, policy.tables)
    for call, message in (
        (lambda: joint_law("paper", policy), "not a paced policy"),
        (lambda: evaluate({"age_cap": 20}, policy), "shape"),
        (lambda: rollout("paper", policy), "use simulate"),
        (lambda: score_fleet("aloha-3", [policy] * 3), "for one link"),
        (lambda: PacedPolicy(policy.tables, 3), "three whole numbers"),
        (lambda: solve(burst=0), "burst"),
        (lambda: solve(burst=2, objective="throughput"), "default objective"),
        (lambda: solve({"budget": 1e-4}, burst=2), "larger budget"),
        (lambda: PacedPolicy(policy.tables, (2, 5, 4)), "cost"),
        (lambda: PacedPolicy(policy.tables[0], policy.bucket), "axes"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_a_cap_that_is_too_short_is_named():
    with pytest.warns(OptimumWarning, match="give age_cap="):
        solve({"penalty": "age", "budget": 0.125, "age_cap": 11}, burst=1)
