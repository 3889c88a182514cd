"""Penalties and retries. The reference values come from an independent implementation."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_baselines import (
    OptimumWarning,
    evaluate,
    frontier,
    score,
    score_lagrangian,
    solve,
    solve_lagrangian,
    state_losses,
)
from aoi_baselines.links.chains.tails import extend
from aoi_baselines.links.optimum.solving import solve_quietly
from aoi_gym import Channel, InputError, Scenario, as_scenario
from support import channels, general_scenarios, generators, random_policy

RETRIES = {
    (0.4, "violation"): [0.0255432, 0.004538933, 0.0007819926],
    (0.4, "age"): [3.117001, 3.02901, 3.022966],
    (0.3, "violation"): [0.05997269, 0.0100656, 0.001276447],
    (0.3, "age"): [3.768208, 3.642093, 3.631858],
    (0.2, "violation"): [0.2202227, 0.1807561, 0.1737552],
    (0.2, "age"): [5.067492, 4.878, 4.855301],
}
OPTIMA = [
    *(
        (Scenario(penalty="age", age_power=power, budget=budget), optimum)
        for power, optima in (
            (1, (3.963687, 4.77648, 6.348491)),
            (2, (27.03978, 37.1254, 63.25724)),
        )
        for budget, optimum in zip((0.4, 0.3, 0.2), optima, strict=True)
    ),
    *(
        (Scenario(channel=Channel([[1]], [success]), penalty="age", budget=budget), optimum)
        for success, budget, optimum in (
            (0.5, 0.4, 3.2),
            (0.7, 0.4, 2.388571),
            (0.8, 0.25, 3.05),
            (1, 0.3, 2.2),
            (0.5, 0.1, 10.55),
        )
    ),
    (Scenario(penalty=[0, 0, 0, 1, 1, 2, 4, 8]), 1.437379),
    *(
        (Scenario(penalty=penalty, budget=budget, retries=retries, retry_factor=0.5), optimum)
        for (budget, penalty), optima in RETRIES.items()
        for retries, optimum in enumerate(optima, 1)
    ),
]


@pytest.mark.parametrize(("scenario", "optimum"), OPTIMA)
def test_the_reference_optima(scenario, optimum):
    solution = solve(scenario)
    assert (solution.bound, solution.metrics.penalty) == pytest.approx((optimum, optimum), rel=1e-6)
    assert solution.certified
    assert score(scenario, solution.policy).relative_gap < 1e-9


@pytest.mark.long
@given(general_scenarios())
def test_the_sweep_agrees_with_the_lp(scenario):
    sweep, lp = (solve_quietly(scenario, method=method) for method in ("sweep", "lp"))
    assert sweep.bound == pytest.approx(lp.bound, rel=1e-6, abs=1e-7)
    assert sweep.metrics.rate <= scenario.budget * (1 + 1e-9)
    assert sweep.metrics.penalty >= sweep.bound * (1 - 1e-9)
    assert sweep.metrics == evaluate(scenario, sweep.policy)
    if sweep.needed_cap:
        assert solve_quietly(replace(scenario, age_cap=sweep.needed_cap)).attained


@given(general_scenarios(), generators())
def test_a_longer_cap_changes_no_metric_and_no_bound(scenario, rng):
    longer = replace(scenario, age_cap=scenario.shape[0] + 37)
    policy = random_policy(scenario, rng)
    short, long = evaluate(scenario, policy), evaluate(longer, extend(policy, longer.age_cap))
    assert vars(short) == pytest.approx(vars(long), rel=1e-9)
    assert solve_quietly(scenario).bound == pytest.approx(solve_quietly(longer).bound, rel=1e-9)
    if scenario.penalty == "age" and scenario.age_power == 1:
        assert short.penalty == pytest.approx(short.mean_age)


@pytest.mark.long
@given(general_scenarios(channels(["dense"], on_off=False)), generators())
def test_the_losses_add_up_and_the_frontier_holds_the_optimum(scenario, rng):
    policy = rng.uniform(0.05, 1, scenario.shape)
    result = score(scenario, policy)
    assert state_losses(scenario, policy).sum() == pytest.approx(result.lagrangian_gap, abs=1e-7)
    curve = frontier(scenario)
    for budget in (scenario.budget, 0.07, 0.6):
        bound = solve_quietly(replace(scenario, budget=budget)).bound
        assert curve.penalty_at(budget) == pytest.approx(bound, rel=1e-8)


@pytest.mark.parametrize(("power", "moment"), [(1, 5), (2, 45), (3, 605)])
def test_the_moments_of_a_geometric_age(power, moment):
    scenario = Scenario(channel=Channel([[1]], [0.5]), penalty="age", age_power=power, age_cap=11)
    assert evaluate(scenario, lambda seen: 0.4).penalty == pytest.approx(moment)


def test_a_sensor_that_stops_is_not_rewarded():
    policy = np.ones((64, 2, 2))
    policy[-1] = 0
    result = score({"penalty": "age"}, policy)
    assert (result.metrics.penalty, result.relative_gap) == (math.inf, math.inf)
    assert evaluate({"penalty": [0] * 20 + [9, 2], "age_cap": 11}, 0 * policy[:11]).penalty == 2
    assert solve_lagrangian({"penalty": "age"}, multiplier=50).metrics.rate > 0


@pytest.mark.parametrize("penalty", ["age", list(range(40))])
def test_a_short_cap_keeps_the_true_bound_and_names_a_cap_that_would_do(penalty):
    short = Scenario(penalty=penalty, age_cap=11, budget=0.1)
    with pytest.warns(OptimumWarning, match="age_cap=") as caught:
        solution = solve(short)
    enough = solve(
        replace(short, age_cap=int(re.search(r"age_cap=(\d+)", str(caught[0].message))[1]))
    )
    assert (solution.attained, enough.attained) == (False, True)
    assert score(short, solution.policy).optimum == pytest.approx(enough.metrics.penalty)
    assert solution.metrics.rate == pytest.approx(0.1)
    assert score_lagrangian(short, solution.policy, multiplier=90).gap > 0.5


def test_an_optimum_past_the_state_limit_is_refused():
    with pytest.raises(InputError, match="raise the budget"):
        solve({"penalty": "age", "budget": 1e-7})
    with pytest.raises(InputError, match="starts at a budget of 0.05"):
        frontier({"penalty": "age"}).penalty_at(0.01)


def test_the_freshest_optimum():
    link = as_scenario("long-memory")
    default, fresh = solve(link), solve(link, objective="freshest")
    freshest = solve(replace(link, age_cap=100), objective="freshest")
    assert default.metrics.mean_age == pytest.approx(11.2, abs=0.01)
    assert fresh.metrics.mean_age < 7.1
    assert freshest.metrics.mean_age == pytest.approx(6.43, abs=0.005)
    for one in (fresh, freshest):
        assert (one.metrics.violation, one.certified) == (pytest.approx(default.bound), True)


@pytest.mark.long
@given(general_scenarios(), st.sampled_from(["sweep", "lp"]))
def test_the_freshest_is_never_worse(scenario, method):
    default, fresh = (solve_quietly(scenario, name, method) for name in ("joint", "freshest"))
    assert fresh.metrics.mean_age <= default.metrics.mean_age
    assert fresh.attained >= default.attained
    assert fresh.metrics.rate <= scenario.budget * (1 + 1e-9)


def test_a_flag_that_costs_nothing_does_not_split_the_optimum():
    channel = Channel([[0, 1], [1, 0]], [1, 0])
    solution = solve(Scenario(channel=channel, penalty="age", age_power=3, budget=0.15))
    assert solution.metrics.penalty == pytest.approx(108.9)
