import math

import numpy as np
import pytest
from hypothesis import given

from aoi_baselines import score, score_lagrangian, solve, solve_lagrangian, state_losses
from aoi_gym import Scenario
from support import generators, one_state, random_policy, scenarios, two_states


def test_the_optimum_scores_zero():
    result = score("paper", solve().policy)
    assert result.feasible
    assert (result.gap, result.lagrangian_gap, result.relative_gap) == pytest.approx((0, 0, 0))


def test_overspending_never_pays():
    result = score("paper", solve({"budget": 0.41}).policy)
    assert not result.feasible
    assert result.excess_rate == pytest.approx(0.01)
    assert result.gap == pytest.approx(-0.01 * 0.5109196703)
    assert result.relative_gap == pytest.approx(0.01 * 0.5109196703 / 0.1766398255)


@given(scenarios(), generators())
def test_no_policy_has_a_negative_lagrangian_gap(scenario, rng):
    policy = random_policy(scenario, rng)
    result = score(scenario, policy)
    unclipped = result.gap + result.multiplier * (result.metrics.rate - scenario.budget)
    assert unclipped > -1e-12
    assert result.lagrangian_gap == pytest.approx(unclipped, abs=1e-12)
    assert state_losses(scenario, policy).sum() == pytest.approx(unclipped, abs=1e-9)


def test_an_optimum_of_zero():
    scenario = one_state(1, 3, 3, 0.5)
    assert score(scenario, solve(scenario).policy).relative_gap == 0
    assert score(scenario, lambda seen: 0.5).relative_gap == math.inf


@pytest.mark.parametrize("period", range(2, 13))
def test_a_budget_that_only_just_allows_an_optimum_of_zero(period):
    link = two_states(
        success=(1, 1), age_threshold=period, dispersion_threshold=period, budget=1 / period
    )
    result = score(link, solve(link).policy)
    assert (result.optimum, result.relative_gap) == (0, 0)


def test_a_fixed_multiplier_has_its_own_score():
    best = solve_lagrangian(multiplier=1)
    assert score_lagrangian("paper", best.policy, multiplier=1).gap == pytest.approx(0)
    never = score_lagrangian("paper", lambda seen: 0, multiplier=1)
    assert (never.cost, never.gap) == pytest.approx((1, 1 - best.bound))


def test_a_blind_policy_is_scored_against_a_labelled_bound():
    blind = np.random.default_rng(0).random((11, 2, 1))
    result = score(Scenario(budget=0.2), blind, hide_channel=True)
    assert (result.bound_delay, result.optimum) == (4, pytest.approx(0.3821855713))
    seeing = score(Scenario(budget=0.2), blind.repeat(2, axis=2))
    assert (result.metrics, seeing.bound_delay) == (seeing.metrics, None)


@pytest.mark.parametrize("hide_channel", [False, True])
def test_many_tables_of_one_problem_share_one_optimum(monkeypatch, hide_channel):
    link = Scenario(budget=0.321, hide_channel=hide_channel)
    first = score(link, np.full(link.shape, 0.1))
    monkeypatch.setattr("aoi_baselines.links.optimum.policy_iteration._iterate", None)
    assert score(link.to_dict(), np.full(link.shape, 0.2)).optimum == first.optimum
