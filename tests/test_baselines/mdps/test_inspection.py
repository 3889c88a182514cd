import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aoi_baselines import (
    PlayWarning,
    evaluate,
    frontier,
    occupancy,
    score_lagrangian,
    simulate,
    solve,
    solve_lagrangian,
)
from aoi_gym import ConstrainedMDP, InputError
from aoi_gym.mdp.mdp import as_mdp
from mdp_support import CRITERIA, SHAPES, random_mdp, with_criterion
from support import generators


@settings(max_examples=25)
@given(generators(), st.sampled_from(SHAPES), st.sampled_from([None, *CRITERIA]))
@pytest.mark.filterwarnings("ignore::aoi_baselines.OptimumWarning")
def test_the_frontier_is_the_optimum_at_every_budget(rng, shape, criterion):
    mdp = with_criterion(rng, shape, criterion)[0] if criterion else random_mdp(rng, shape)
    curve = frontier(mdp, cost=(cost := len(mdp.budgets) - 1))
    for budget in rng.uniform(curve.budgets[0], curve.budgets[-1] + 0.1, 4):
        optimum = solve(mdp.with_budget((*mdp.budgets[:cost], budget))).bound
        assert curve.penalty_at(budget) == pytest.approx(optimum, abs=1e-6)
    assert curve.penalty_at(curve.budgets[0] - 1e-3) == np.inf
    with pytest.raises(InputError, match="no policy keeps"):
        solve(mdp.with_budget((*mdp.budgets[:cost], curve.budgets[0] - 1e-3)))


def test_a_link_as_an_mdp_gives_the_links_own_answers():
    mdp, policy = ConstrainedMDP.from_scenario("paper"), solve("paper").policy
    for budget in (0, 0.05, 0.4, 1):
        assert frontier(mdp).penalty_at(budget) == pytest.approx(frontier().penalty_at(budget))
    assert solve_lagrangian(mdp).bound == pytest.approx(solve_lagrangian("paper").bound)
    assert occupancy(mdp, policy.ravel()) == pytest.approx(occupancy("paper", policy))
    own = score_lagrangian("paper", policy, multiplier=2)
    result = score_lagrangian(mdp, policy.ravel(), multiplier=2)
    assert (result.relative_gap, result.metrics.costs[0]) == pytest.approx((own.relative_gap, 0.4))


@pytest.mark.parametrize("name", ["power", "safe-lake", "update-or-wait"])
def test_at_its_own_multipliers_the_optimum_has_no_gap(name):
    best, budgets = solve(name), as_mdp(name).budgets
    priced = solve_lagrangian(name, multiplier=best.multipliers)
    assert priced.bound == pytest.approx(best.bound + np.dot(best.multipliers, budgets))
    assert priced.metrics == evaluate(name, priced.policy)
    assert score_lagrangian(name, best.policy, multiplier=best.multipliers).relative_gap < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("criterion", [None, *CRITERIA])
def test_a_simulations_intervals_cover_the_truth(criterion):
    rng, covered = np.random.default_rng(0), []
    for seed in range(60):
        mdp = with_criterion(rng, "plain", criterion)[0] if criterion else as_mdp("harq")
        policy = mdp.allowed / mdp.allowed.sum(axis=1, keepdims=True)
        found = simulate(mdp, policy, slots=3000, warmup=300, seed=seed)
        distance = abs(found.metrics.penalty - evaluate(mdp, policy).penalty)
        covered.append(distance <= found.half_width.penalty + 1e-12)
    assert np.mean(covered) >= 0.87


def test_runs_that_are_too_short_are_warned_of():
    mdp = ConstrainedMDP.from_step(lambda s, a, rng: (s or rng.random() < 1e-12, s, 0), False, 1)
    with pytest.warns(PlayWarning, match="too short"):
        assert simulate(mdp, lambda state: 0, slots=1000).high.penalty >= 1
