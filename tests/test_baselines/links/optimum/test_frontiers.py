from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from aoi_baselines import frontier, solve
from aoi_baselines.links.optimum.solving import solve_quietly
from aoi_gym import InputError, as_scenario
from support import scenarios


@given(scenarios())
def test_the_optimum_is_convex_and_never_rises(scenario):
    curve, budgets = frontier(scenario), np.linspace(0.05, 1, 12)
    optima = [solve_quietly(replace(scenario, budget=budget)).bound for budget in budgets]
    assert [curve.violation_at(budget) for budget in budgets] == pytest.approx(optima, abs=1e-11)
    assert np.diff(optima).max() < 1e-12
    assert np.diff(optima, 2).min() > -1e-12
    assert (np.diff(curve.budgets) > 0).all()
    assert 0 == curve.budgets[0] <= curve.budgets[-1] <= 1


def test_the_breakpoints_around_a_budget_of_three_tenths():
    curve = frontier("paper")
    left = np.searchsorted(curve.budgets, 0.3) - 1
    assert curve.budgets[left : left + 2] == pytest.approx([0.185, 0.387], abs=5e-4)
    assert curve.multipliers[left] == pytest.approx(0.7261926686)
    assert (np.diff(curve.multipliers) < 0).all()


def test_the_least_budget_meets_a_rare_target_exactly():
    scenario = as_scenario("rare")
    budget = frontier(scenario).least_budget(1e-6)
    assert solve(replace(scenario, budget=budget)).bound == pytest.approx(1e-6, rel=1e-8, abs=0)


def test_targets_at_and_past_the_ends():
    assert frontier().least_budget(1) == 0
    assert frontier().least_budget(solve({"budget": 1}).bound) == pytest.approx(
        frontier().budgets[-1]
    )
    with pytest.raises(InputError, match="the least on this link is 0.116049"):
        frontier().least_budget(0.1)
