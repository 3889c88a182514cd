"""The reference values come from an independent implementation, to ten digits."""

import warnings
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_baselines import OptimumWarning, evaluate, solve, solve_lagrangian
from aoi_baselines.links.optimum.solving import OBJECTIVES, solve_quietly
from aoi_gym import Channel, InputError, Scenario
from support import channels, one_state, scenarios, two_states

both_methods = pytest.mark.parametrize("method", ["sweep", "lp"])

POLICY_TABLE = {
    "uniform": (0.3652333196, 0.1751782086, 0.2479034594, 0.4, 0.23, 6.096108022, 5.29764725),
    "throughput": (0.3628406883, 0.3278682595, 0.05203210421, 0.4, 0.38, 11.63157895, 2.631578947),
    "aoi_only": (
        0.2817098203,
        0.05029111754,
        0.2493227131,
        0.4,
        0.161280095,
        4.218043404,
        6.321402465,
    ),
    "aoi_first": (
        0.2763833553,
        0.05029111755,
        0.2427217802,
        0.4,
        0.161280095,
        4.218043404,
        6.287484978,
    ),
    "joint": (
        0.1766398255,
        0.07965513513,
        0.1029949401,
        0.4,
        0.1691272335,
        4.569617067,
        5.285018932,
    ),
}
VIOLATIONS = {
    (0.3, 0.9): {
        "uniform": 0.4753863269,
        "throughput": 0.3948550181,
        "aoi_only": 0.9766844024,
        "aoi_first": 0.9763559436,
        "joint": 0.2464380655,
    },
    (0.2, 0.9): {
        "uniform": 0.6379838582,
        "throughput": 0.4728280727,
        "aoi_only": 1.0,
        "aoi_first": 1.0,
        "joint": 0.3190573324,
    },
    (0.3, 0): {"joint": 0.02584604092, "aoi_first": 0.0548165446},
    (0.3, 0.96): {"joint": 0.2865689638, "aoi_first": 0.939726668},
    (0.5, 0): {"joint": 0.01033097163, "aoi_first": 0.01179731531},
    (0.5, 0.96): {"joint": 0.1679215994, "aoi_first": 0.2042052141},
}


def randomising(policy):
    return np.count_nonzero((policy > 0) & (policy < 1))


@both_methods
@pytest.mark.parametrize("objective", POLICY_TABLE)
def test_the_policy_table(objective, method):
    solution = solve(objective=objective, method=method)
    assert astuple(solution.metrics)[:7] == pytest.approx(POLICY_TABLE[objective], abs=1e-8)
    assert solution.metrics.penalty == solution.metrics.violation
    assert solution.metrics == evaluate("paper", solution.policy)


@both_methods
@pytest.mark.parametrize(("budget", "correlation"), VIOLATIONS)
def test_other_budgets_and_memories(budget, correlation, method):
    for objective, violation in VIOLATIONS[budget, correlation].items():
        solution = solve(two_states(correlation, budget=budget), objective=objective, method=method)
        assert solution.metrics.violation == pytest.approx(violation, abs=1e-8)


@both_methods
def test_the_multipliers_and_the_policy(method):
    for budget, multiplier in {0.4: 0.5109196703, 0.3: 0.7261926686, 0.1: 5.245185808}.items():
        assert solve({"budget": budget}, method=method).multiplier == pytest.approx(
            multiplier, abs=1e-8
        )
    expected = np.ones((11, 2, 2))
    expected[:, 0, 0] = [0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1]
    expected[:, 0, 1] = [0, 0, 0, 0.503144174, 1, 1, 0, 0, 0, 1, 1]
    assert np.allclose(solve(method=method).policy, expected, rtol=0, atol=1e-8)


@both_methods
def test_an_on_off_channel(method):
    solution = solve(two_states(success=(1, 0), budget=0.1), method=method)
    assert solution.metrics.violation == pytest.approx(0.4422230874, abs=1e-9)


@pytest.mark.parametrize(
    ("correlation", "success", "age", "dispersion", "budget", "violation", "multiplier"),
    [
        (0.5, (0.95, 0.5), 20, 16, 0.3, 1.093019872e-06, 1.329062822e-05),
        (0.9, (0.95, 0.2), 60, 50, 0.2, 2.708540479e-06, 3.633120175e-05),
        (0.5, (0.99, 0.6), 30, 24, 0.25, 5.411057016e-12, 6.918610262e-11),
    ],
)
def test_rare_violations(correlation, success, age, dispersion, budget, violation, multiplier):
    thresholds = {"age_threshold": age, "dispersion_threshold": dispersion}
    solution = solve(two_states(correlation, success, budget=budget, **thresholds))
    found = solution.bound, solution.metrics.violation, solution.multiplier
    assert found == pytest.approx((violation, violation, multiplier), rel=1e-8, abs=0)
    assert solution.duality_gap < 1e-9 * violation


def test_the_lp_admits_that_it_cannot_resolve_a_rare_optimum():
    scenario = two_states(0.5, (0.99, 0.6), age_threshold=30, dispersion_threshold=24, budget=0.25)
    with pytest.warns(OptimumWarning):
        assert not solve(scenario, method="lp").certified


@pytest.mark.parametrize(
    ("budget", "optima"),
    [
        (0.4, [0.1769950018, 0.1772950085, 0.1775273927, 0.1775906022]),
        (0.2, [0.335054469, 0.3489680525, 0.3597864891, 0.3678910018]),
    ],
)
def test_late_channel_knowledge(budget, optima):
    found = [solve(Scenario(budget=budget, csi_delay=k)).metrics.violation for k in (1, 2, 3, 4)]
    assert found == pytest.approx(optima, abs=1e-9)


@pytest.mark.parametrize(
    ("success", "age", "budget", "least"), [(0.5, 5, 0.35, 0.15), (0.7, 10, 0.15, 0.0165)]
)
def test_the_least_age_violation_on_one_state(success, age, budget, least):
    solution = solve(one_state(success, age, 1, budget), objective="aoi_only")
    assert (solution.metrics.age_violation, solution.bound) == pytest.approx((least, least))


@both_methods
def test_an_unattainable_bound_is_approached_and_reported(method):
    with pytest.warns(OptimumWarning, match="short of the bound 0.7"):
        solution = solve(one_state(1, 3, 3, 0.1), method=method)
    assert solution.bound == pytest.approx(0.7)
    assert (solution.attained, solution.certified) == (False, False)
    assert solution.metrics.rate <= 0.1
    assert 0.7 < solution.metrics.violation < 0.701


def test_unvisited_states_do_not_trap_the_reset():
    # Transmitting in every unvisited state would hold the link at age 1 for ever.
    solution = solve(one_state(1, 10, 6, 0.1), objective="aoi_first")
    assert (solution.metrics.age_violation, solution.metrics.rate) == pytest.approx((0, 0.1))


def test_where_every_delivery_violates_the_optimum_is_silence():
    scenario = two_states(-1, (0.9, 0), dispersion_threshold=1)
    for solution in (solve(scenario), solve_lagrangian(scenario)):
        assert (solution.bound, solution.metrics.rate, solution.certified) == (1, 0, True)


def test_the_extremes():
    assert solve(one_state(1, 3, 3, 0.5)).bound == 0
    assert solve(one_state(0, 3, 3, 0.5)).metrics.violation == 1
    assert solve({"budget": 1}).multiplier == 0
    assert solve({"budget": 1e-12}).metrics.rate == pytest.approx(1e-12, rel=1e-9, abs=0)


@pytest.mark.parametrize("age", [25, 40, 80, 400])
def test_an_optimum_far_below_rounding_ends_and_says_what_it_proved(age):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = solve(one_state(0.9, age, age // 2, 0.3))
    assert solution.attained
    assert solution.metrics.violation < 1e-9
    assert bool(caught) != solution.certified


@pytest.mark.long
@given(scenarios(), st.sampled_from(OBJECTIVES))
def test_the_sweep_agrees_with_the_lp(scenario, objective):
    sweep, lp = (solve_quietly(scenario, objective, method) for method in ("sweep", "lp"))
    assert sweep.bound == pytest.approx(lp.bound, abs=1e-8)
    assert max(sweep.metrics.rate, lp.metrics.rate) <= scenario.budget * (1 + 1e-9)
    assert sweep.duality_gap <= (1e-9 if sweep.attained else 1e-3)
    if objective == "joint":
        assert sweep.attained or not lp.attained
        assert randomising(sweep.policy) <= 1 or not sweep.attained


@given(scenarios(channels(["dense"], on_off=False), delays=[0]))
def test_theorem_three(scenario):
    solution = solve(scenario)
    assert solution.certified
    assert randomising(solution.policy) <= 1
    assert np.array_equal(solution.policy, solve(scenario).policy)


@given(scenarios(channels(["dense"], on_off=False), delays=[0]))
def test_knowing_the_channel_later_never_helps(scenario):
    optima = [solve_quietly(replace(scenario, csi_delay=k)).bound for k in range(4)]
    assert np.diff(optima).min() > -1e-12


def test_a_fixed_multiplier_is_the_dual_of_the_budget():
    constrained = solve()
    priced = solve_lagrangian(multiplier=constrained.multiplier)
    assert priced.bound - constrained.multiplier * 0.4 == pytest.approx(constrained.bound)
    assert solve_lagrangian(multiplier=6).metrics.rate == 0


def test_bad_options_are_named():
    with pytest.raises(InputError, match="did you mean 'aoi_only'"):
        solve(objective="aoi-only")


@pytest.mark.parametrize(
    "sensor", [{}, {"penalty": "age", "age_cap": 30}, {"retries": 1, "retry_factor": 0.5}]
)
def test_a_dense_channel_agrees_with_the_lp(sensor):
    channel = Channel(np.random.default_rng(0).dirichlet(np.ones(9), 9), np.linspace(0, 1, 9))
    link = Scenario(channel=channel, age_threshold=6, dispersion_threshold=4, budget=0.2, **sensor)
    found = solve(link)
    assert found.certified
    assert found.metrics.penalty == pytest.approx(solve(link, method="lp").bound, rel=1e-7)


@pytest.mark.parametrize("seed", [9, 17, 25])
def test_a_very_slow_dense_channel_keeps_its_certificate(seed):
    jumps = np.random.default_rng(seed).dirichlet(np.ones(8), 8)
    channel = Channel((1 - 1e-6) * np.eye(8) + 1e-6 * jumps, np.linspace(0, 1, 8))
    assert solve(Scenario(channel=channel, budget=0.2)).certified
