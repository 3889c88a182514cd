"""Penalties that span many orders of magnitude, held to the solver of MDPs."""

import numpy as np
import pytest
from hypothesis import given, settings

from aoi_baselines import OptimumWarning, evaluate, frontier, score, score_fleet, solve, solve_fleet
from aoi_baselines.fleets.whittle import whittle_indices
from aoi_gym import Channel, ConstrainedMDP, Fleet, Scenario
from support import generators

pytestmark = pytest.mark.filterwarnings("ignore::aoi_baselines.OptimumWarning")


def link(success, table, **keys):
    return Scenario(channel=Channel([[1]], [success]), penalty=list(map(float, table)), **keys)


def as_mdp(fleet):
    """Both sensors' ages, where an action is a set of senders, and two of those collide."""

    def step(ages, action, rng):
        parts = list(enumerate(zip(ages, fleet.sensors, strict=True)))
        following = (
            1
            if action == 1 << i and rng.random() < one.channel.success[0]
            else min(age + 1, len(one.penalty))
            for i, (age, one) in parts
        )
        return tuple(following), sum(one.penalty[age - 1] for _, (age, one) in parts) / 2, 0

    return ConstrainedMDP.from_step(step, (1, 1), 4)


@pytest.mark.parametrize("entries", [25, 35, 60])
def test_two_sure_links(entries):
    ages = np.arange(1.0, entries + 1)
    fleet = Fleet([link(1, ages**2), link(1, 3**ages)], 1)
    assert solve_fleet(fleet).optimum == pytest.approx(4.25)
    assert score_fleet(fleet, "whittle").penalty == pytest.approx(4.25)


def test_the_error_of_a_kalman_filter():
    fleet = Fleet([link(0.8, 1.44 ** np.arange(1, 101))] * 2, 1)
    assert solve_fleet(fleet).optimum == pytest.approx(2.118, abs=1e-3)
    assert score_fleet(fleet, "whittle").relative_gap < 1e-6


def steep_link(rng, **keys):
    entries, least = rng.integers(8, 25), rng.choice([-30, -15, 0])
    table = np.logspace(least, least + rng.choice([3, 15, 30]), entries)
    table[: rng.choice([0, 0, 1, 3])] = 0
    return link(rng.choice([1, 0.999, 0.9, 0.5]), table, **keys)


def check_fleet(rng):
    fleet = Fleet([steep_link(rng), steep_link(rng)], 1)
    mdp, solution = as_mdp(fleet), solve_fleet(fleet)
    assert solution.optimum == pytest.approx(solve(mdp).bound, rel=1e-6, abs=0)
    assert solution.bound <= solution.optimum * (1 + 1e-6)
    assert score_fleet(fleet, solution.policy).relative_gap < 1e-6
    for name in ("whittle", "lagrangian", "max-age"):
        result = score_fleet(fleet, name)
        assert result.exact
        assert result.gap >= 0
    crowd = Fleet(fleet.sensors, 1, access="random")
    expected = evaluate(mdp, lambda _: np.outer([0.7, 0.3], [0.7, 0.3]).ravel()).penalty
    assert score_fleet(crowd, lambda _: 0.3).penalty == pytest.approx(expected, rel=1e-6, abs=0)


def check_link(rng):
    own = steep_link(rng, budget=rng.choice([0.25, 1 / 3, 0.4, 0.9]))
    mdp, solution = ConstrainedMDP.from_scenario(own), solve(own)
    assert solution.bound == pytest.approx(solve(mdp).bound, rel=1e-6, abs=0)
    assert score(own, solution.policy).gap >= -1e-6 * solution.bound
    assert frontier(own).penalty_at(own.budget) == pytest.approx(solution.bound, rel=1e-6, abs=0)


@settings(max_examples=10)
@given(generators())
@pytest.mark.parametrize("check", [check_fleet, check_link])
def test_penalties_that_span_thirty_orders(check, rng):
    check(rng)


def test_the_whittle_index_of_a_sure_link_has_its_closed_form():
    table = 3 ** np.arange(1.0, 61)
    expected = np.arange(1, 60) * table[1:] - table.cumsum()[:-1]
    assert whittle_indices(link(1, table))[:-1, 0, 0] == pytest.approx(expected, rel=1e-5)


def test_a_result_below_the_bound_is_never_returned(monkeypatch):
    monkeypatch.setattr("aoi_baselines.fleets.joint.gain", lambda *_: 0.0)
    fleet = Fleet([link(1, [1, 2, 7])] * 2, 1)
    with pytest.warns(OptimumWarning, match="only the bound"):
        assert solve_fleet(fleet).optimum is None
    with pytest.warns(OptimumWarning, match="exact score"):
        assert score_fleet(fleet, "max-age").penalty == pytest.approx(1.5)


@pytest.mark.filterwarnings("ignore::aoi_baselines.OptimumWarning")
@pytest.mark.parametrize("options", [{"hide_channel": True}, {"burst": 3}])
def test_blind_and_paced_policies_stay_above_their_bounds(options):
    channel = Channel.gilbert_elliott(correlation=0.5, success=(0.99, 0.9))
    gentle, steep = (
        solve(
            Scenario(channel=channel, penalty=[3.0**z for z in range(ages)], budget=0.6), **options
        )
        for ages in (25, 63)
    )
    assert steep.bound <= steep.metrics.penalty == pytest.approx(gentle.metrics.penalty, rel=0.02)
    assert steep.bound == pytest.approx(gentle.bound, rel=1e-3)
