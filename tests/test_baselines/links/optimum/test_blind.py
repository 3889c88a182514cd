from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

from aoi_baselines import OptimumWarning, evaluate, score, score_lagrangian, solve, state_losses
from aoi_baselines.links.optimum.beliefs import bounding_scenario, hidden_bound
from aoi_baselines.links.optimum.blind import wait_then_retry
from aoi_gym import InputError, Scenario, as_scenario
from support import THREE_STATES, channels, general_scenarios, one_state, two_states


@pytest.mark.parametrize(
    ("budget", "cap", "low", "high"),
    [
        (0.4, 11, 0.1779696, 0.178158),
        (0.3, 11, 0.2585909, 0.2625764),
        (0.3, 30, 0.2585909, 0.2588936),
    ],
)
def test_known_brackets_are_met(budget, cap, low, high):
    link = Scenario(budget=budget, age_cap=cap)
    solution = solve(link, hide_channel=True)
    assert low <= solution.bound <= solution.metrics.penalty <= high + 1e-7
    assert (solution.policy.shape, solution.bound_method) == ((cap, 2, 1), "beliefs")
    result = score(link, solution.policy, hide_channel=True)
    assert (result.feasible, result.optimum, result.bound_delay) == (True, solution.bound, 4)
    assert result.gap == pytest.approx(solution.duality_gap)


@pytest.mark.long
@settings(max_examples=8)
@given(general_scenarios(channels(on_off=False)))
def test_the_bound_lies_between_a_late_sensor_and_a_table(link):
    solution = solve(link, hide_channel=True)
    assert solution.metrics.rate <= link.budget * (1 + 1e-9)
    assert solution.metrics == evaluate(link, solution.policy, hide_channel=True)
    late = score(bounding_scenario(link), lambda _: 1.0).optimum
    assert late * (1 - 1e-9) <= solution.bound <= solution.metrics.penalty * (1 + 1e-9) + 1e-15


def test_no_small_table_beats_the_search():
    link = replace(THREE_STATES, age_threshold=3, dispersion_threshold=2)
    found = solve(link, hide_channel=True).metrics.penalty
    for entries in product([0.0, 1.0], repeat=8):
        other = evaluate(link, np.reshape(entries, (4, 2, 1)), hide_channel=True)
        assert other.rate > link.budget or other.penalty >= found - 1e-12


def test_hiding_costs_nothing_without_memory():
    blind = solve(two_states(0.0, budget=0.3), hide_channel=True)
    assert blind.metrics.penalty == pytest.approx(solve(one_state(0.575, 10, 6, 0.3)).bound)
    assert blind.bound == pytest.approx(blind.metrics.penalty)


def test_a_slow_channel_does_not_trap_the_bound():
    solution = solve(two_states(0.99, budget=0.3, age_cap=40), hide_channel=True)
    assert 0 <= solution.duality_gap < 0.01 * solution.bound


def test_a_large_channel_falls_back_on_a_delay():
    assert hidden_bound(as_scenario("fading")).method == "delay"


def test_the_simple_rule_keeps_the_budget_and_loses():
    link = Scenario(budget=0.3)
    rule = evaluate(link, wait_then_retry(link), hide_channel=True)
    assert rule.rate <= 0.3
    assert solve(link, hide_channel=True).metrics.penalty < rule.penalty < 0.4


def test_inferred_states_are_solved_with_a_warning():
    link = Scenario(hidden_states=True)
    with pytest.warns(OptimumWarning, match="no device can run"):
        assert solve(link).bound == solve().bound
    assert solve(link, hide_channel=True).policy.shape == (11, 2, 1)


def test_a_scenario_can_hide_its_channel():
    link = Scenario(hide_channel=True)
    policy = solve(link).policy
    assert score(link, policy) == score(Scenario(), policy, hide_channel=True)
    for refused in (score_lagrangian, state_losses):
        with pytest.raises(InputError, match="sees the channel"):
            refused(link, policy)
