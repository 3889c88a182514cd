"""States that a good policy all but never visits change neither the optimum nor its proof."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from aoi_baselines import OptimumWarning, evaluate, score, solve
from aoi_baselines.mdps.optimum import mdp_optimum
from aoi_gym import ConstrainedMDP
from capped_models import mean_age, philosophers, powers, queue, two_queues
from mdp_support import SHAPES, dense, lp_optimum, random_mdp
from support import generators


@pytest.mark.parametrize(
    ("model", "cap", "optimum"),
    [
        (powers, 3200, 2.483748),
        (mean_age, 1000, 2.219101),
        (mean_age, 1500, 2.219101),
        (mean_age, 20_000, 2.219101),
    ],
)
def test_a_far_cap_leaves_the_optimum(model, cap, optimum):
    solution = solve(model(cap))
    assert solution.certified
    assert solution.metrics.penalty == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "small", "large"),
    [
        (queue, 100, 20_000),
        (lambda room: queue(room, (0.8, 0.5, 0.2), (3, 1, 0)), 100, 20_000),
        (two_queues, 30, 70),
        pytest.param(two_queues, 30, 300, marks=pytest.mark.study),
    ],
)
def test_a_stable_queue_needs_no_more_room(model, small, large):
    solution = solve(model(large))
    assert solution.certified
    assert solution.bound == pytest.approx(solve(model(small)).bound, rel=1e-6)


@pytest.mark.filterwarnings("ignore:the policy keeps the budget but")
@pytest.mark.parametrize("room", [100, 5000])
def test_a_queue_that_the_budget_cannot_keep_stable_has_a_proven_bound(room):
    best = mdp_optimum(queue(room, budget=0.6))
    assert best.value - best.floor <= best.tolerance
    # Keeping up takes 2/3 a slot, so the queue is full in a tenth of the time.
    assert 0.1 * room < best.bound < 0.1 * room + 10


def padded(mdp, rng, length):
    """Every pair may slip into a dear tail, whose actions lead on or back with various odds."""
    (moves, signals), (size, actions) = dense(mdp), mdp.shape
    onward = rng.choice([0.01, 0.2, 0.45, 0.7, 1.0], actions)
    onward[rng.integers(actions)] = rng.choice([0.01, 0.3])
    places, whole = np.arange(length).repeat(actions), size + length
    back = size + places - 1 if rng.random() < 0.5 else np.full(len(places), size - 1)
    ahead, odds = size + np.minimum(places + 1, length - 1), np.tile(onward, length)
    rows = np.tile(np.arange(len(places)), 2)
    tail = sparse.csr_array((np.r_[odds, 1 - odds], (rows, np.r_[ahead, back])))
    slips = np.c_[moves.reshape(-1, size), np.full(size * actions, 1e-14)]
    (head := sparse.csr_array(slips)).resize((size * actions, whole))
    tail.resize((length * actions, whole))
    own = rng.integers(0, 3, (1, actions, len(mdp.budgets))).repeat(length, axis=0)
    return ConstrainedMDP(
        sparse.vstack([head, tail]),
        np.r_[signals[..., 0], 1e4 + places.reshape(length, actions)],
        np.r_[signals[..., 1:], 3 + own],
        mdp.budgets,
        start=list(np.pad(mdp.tables.start, (0, length))),
        allowed=np.r_[mdp.allowed, np.ones((length, actions))],
        by="state",
    )


@pytest.mark.filterwarnings("ignore:the policy (keeps|overspends)")
@given(generators(), st.sampled_from(SHAPES), st.sampled_from([300, 3000]))
def test_a_long_improbable_tail_leaves_the_optimum(rng, shape, length):
    mdp = random_mdp(rng, shape)
    moves, signals = dense(mdp)  # With a trap, even a rare slip would change the long run.
    mixed = 0.98 * moves + 0.02 / mdp.shape[0]
    mdp = ConstrainedMDP(mixed, signals[..., 0], signals[..., 1:], allowed=mdp.allowed, by="state")
    uniform = mdp.allowed / mdp.allowed.sum(axis=1, keepdims=True)
    mdp = mdp.with_budget(np.add(evaluate(mdp, uniform).costs, 1e-3))
    solution = solve(padded(mdp, rng, length))
    assert solution.certified
    assert solution.bound == pytest.approx(lp_optimum(mdp), abs=1e-6)


@pytest.mark.parametrize("count", [3, pytest.param(5, marks=pytest.mark.long)])
def test_the_philosophers_get_a_bound_and_any_policy_a_score(count):
    mdp = philosophers(count, budget=0.16)
    solution, uniform = solve(mdp), mdp.allowed / mdp.allowed.sum(axis=1, keepdims=True)
    assert solution.certified
    assert solution.bound == pytest.approx(-1 / 7)  # One of them eats alone, in rounds of seven.
    assert 0 < score(mdp, uniform).gap < 1 / 7


def test_a_policy_that_sleeps_at_a_far_cap_is_scored_there():
    assert evaluate(mean_age(5000), lambda age: age < 5000).penalty == 5000


def test_a_policy_past_the_range_of_floats_gets_a_warning():
    with pytest.warns(OptimumWarning, match="rarer than 1e-180"):
        evaluate(queue(5000), lambda length: 2 * (length < 2500))


def test_a_solve_says_how_far_it_is(caplog):
    with caplog.at_level(logging.INFO, "aoi_gym.progress"):
        solve(powers(77))
    assert "solving: 3 policies tried" in caplog.text
