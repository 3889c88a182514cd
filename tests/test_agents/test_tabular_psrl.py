import numpy as np
import pytest
from scipy import sparse

from aoi_agents import train
from aoi_agents.inference.pooling import Pooling
from aoi_gym import ConstrainedMDP, random_scenario
from aoi_gym.mdp.mdp import MDP_PRESETS
from mdp_support import river, taxi


@pytest.mark.parametrize("name", ["paper", "harq"])
def test_it_learns_a_link_and_an_mdp(name):
    assert train("tabular-psrl", name, steps=20_000).score.relative_gap < 0.08


@pytest.mark.study
@pytest.mark.parametrize("name", MDP_PRESETS)
def test_its_median_is_near_the_optimum_of_each_mdp(name):
    seeds = range(15 if name == "safe-lake" else 3)  # Its runs end from 1% to 15% away.
    gaps = [train("tabular-psrl", name, seed=seed).score.relative_gap for seed in seeds]
    assert np.median(gaps) < 0.05 + 0.03 * (name == "power")  # Three seeds spread widely there.


@pytest.mark.study
def test_it_ends_near_the_optimum_on_most_drawn_links():
    gaps = [train("tabular-psrl", random_scenario(seed)).score.relative_gap for seed in range(10)]
    assert np.count_nonzero(np.less(gaps, 0.05)) >= 7


@pytest.mark.parametrize("steps", [1, 60, 1001])
def test_a_very_short_run_reports_a_policy(steps):
    assert train("tabular-psrl", "battery", steps=steps).curve[-1].step == steps


def test_a_budget_that_the_counts_put_out_of_reach_is_approached():
    def step(state, action, rng):
        return 0, 1 - action, action + (rng.random() < 0.5)

    mdp = ConstrainedMDP.from_step(step, 0, 2, budget=0.5)
    assert all(train("tabular-psrl", mdp, steps=2000, seed=i).policy[0, 0] > 0.9 for i in range(4))


def counted(success, visits):
    """An age from 0 to 19 that restarts with these chances."""
    ages, counts = np.arange(20), np.zeros((20, 20))
    counts[:, 0] = np.random.default_rng(0).binomial(visits, success, 20)
    counts[ages, np.minimum(ages + 1, 19)] = visits - counts[:, 0]
    pooled = Pooling(ages[:, None])(sparse.csr_array(counts)).toarray()
    return counts, pooled


def test_neighbours_that_move_alike_pool_their_counts_and_invent_no_move():
    counts, pooled = counted(0.3, 40)
    assert np.array_equal(pooled > 0, counts > 0)
    errors = [np.abs(one[:, 0] / one.sum(axis=1) - 0.3).mean() for one in (counts, pooled)]
    assert errors[1] < errors[0] / 2


def test_neighbours_that_differ_keep_their_own():
    counts, pooled = counted(np.linspace(0.1, 0.9, 20), 100_000)
    assert np.array_equal(pooled, counts)


def test_states_without_any_order_keep_their_own():
    rng = np.random.default_rng(0)
    counts = np.zeros((200, 200))
    counts[np.arange(200).repeat(5), rng.integers(200, size=1000)] = 3
    assert np.array_equal(
        Pooling(np.arange(200)[:, None])(sparse.csr_array(counts)).toarray(), counts
    )


def test_the_draws_leave_the_counts_whole(monkeypatch):
    totals, pool = [], Pooling.__call__
    monkeypatch.setattr(Pooling, "__call__", lambda own, x: totals.append(x.sum()) or pool(own, x))
    train("tabular-psrl", ConstrainedMDP(np.full((2, 2, 2), 0.5), [0, 1]), steps=3000)
    assert totals[-1] == 3000


@pytest.mark.parametrize("size", [6, 8, 25])
def test_it_finds_the_far_bank_of_a_river(size):
    runs = [train("tabular-psrl", river(size), steps=50_000, seed=seed) for seed in range(3)]
    assert max(run.score.relative_gap for run in runs) < 0.05


@pytest.mark.long
def test_it_learns_taxi():
    assert train("tabular-psrl", taxi()).score.relative_gap < 0.05
