import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given

from aoi_baselines import (
    evaluate,
    score,
    score_env,
    score_play,
    solve,
    state_losses,
    to_arrays,
)
from aoi_gym import ConstrainedMDP, InputError, as_mdp
from mdp_support import long_run, mdps, random_table
from support import generators


@given(mdps(), generators())
def test_a_score_is_the_long_run_and_its_losses_add_up(mdp, rng):
    policy = random_table(mdp, rng)
    result, means = score(mdp, policy), long_run(mdp, policy)
    assert [result.metrics.penalty, *result.metrics.costs] == pytest.approx(means, abs=1e-9)
    excess = np.maximum(means[1:] - mdp.budgets, 0)
    charged = means[0] - result.optimum + 2 * excess @ result.multipliers
    assert charged >= -1e-8
    assert result.feasible == (excess.max() < 1e-9)
    if abs(result.optimum) > 1e-6:
        assert result.relative_gap == pytest.approx(charged / abs(result.optimum), abs=1e-6)
    assert state_losses(mdp, policy).sum() == pytest.approx(result.lagrangian_gap, abs=1e-8)


def test_every_form_of_a_policy_scores_alike():
    mdp = as_mdp("power")
    actions = np.array([2 * (state.age > 4) for state in mdp.states])
    expected = score(mdp, np.eye(3)[actions])
    for policy, observation in [
        (actions, None),
        (lambda state: 2 if state.age > 4 else 0, None),
        (lambda state: [0, 0, 1] if state.age > 4 else 0, "state"),
        (lambda seen: 2 * (seen[0] > 3), "factored"),
        (lambda seen: 2 * (seen[0] > 0.35), "features"),
        (lambda seen: actions[seen], "index"),
        (lambda seen: actions @ seen, "onehot"),
    ]:
        assert score(mdp, policy, observation=observation) == expected
    assert evaluate("version-age", lambda state: 0.25).costs == pytest.approx((0.25,))


@pytest.mark.parametrize(
    ("policy", "says"),
    [
        (lambda state: 0.5, "State\\(age=1, .* gives 0.5; give an action from 0 to 2"),
        (lambda state: [0.5, 0.4, 0], "3 probabilities that sum to 1"),
        (lambda state: None, "gives None"),
        (np.zeros((3, 44)), "shape \\(44, 3\\)"),
        (lambda state, rng=np.random.default_rng(0): rng.integers(3), "score_env"),  # noqa: B008
        (lambda state, turns=itertools.count(): next(turns) % 3, "score_env"),  # noqa: B008
    ],
)
def test_a_policy_that_is_no_table_is_refused(policy, says):
    with pytest.raises(InputError, match=says):
        score("power", policy)


def played(mdp, policy, seed, steps):
    envs = gym.make_vec("AoIMDP-v0", 20, mdp=mdp, observation="index", record=True)
    rng, edges, seen = np.random.default_rng(seed), policy.cumsum(axis=1), envs.reset(seed=seed)[0]
    for _ in range(steps):
        seen = envs.step((rng.random((20, 1)) >= edges[seen, :-1]).sum(axis=1))[0]
    with warnings.catch_warnings(action="ignore"):
        return score_play(envs.take_play())


def test_a_sure_agent_gets_its_exact_score_from_play():
    result = score_env(gym.make("AoIMDP-Power-v0"), lambda seen: 2 * (seen[0] > 3), steps=20_000)
    exact = score("power", lambda state: 2 * (state.age > 4))
    assert not result.exact
    assert result.relative_gap == pytest.approx(exact.relative_gap, rel=1e-3)
    assert result.interval[0] - 1e-12 <= exact.relative_gap <= result.interval[1] + 1e-12


def test_the_arrays_are_those_of_the_allowed_pairs():
    arrays, solution = to_arrays("harq", multiplier=2), solve("harq")
    assert len(arrays.rewards) == as_mdp("harq").allowed.sum()
    chances, law = solution.policy[arrays.states, arrays.actions], arrays.start
    for _ in range(300):
        law = (law[arrays.states] * chances) @ arrays.transitions
    assert -(law[arrays.states] * chances) @ arrays.rewards == pytest.approx(solution.bound + 0.8)


def slow_fault(state, action, rng):
    """A fault comes once in 1,000 slots, and takes long to mend."""
    return int(rng.random() < ((0.98, 0.9)[action] if state else 0.001)), state, action


@pytest.mark.study
@pytest.mark.parametrize(
    "mdp", ["power", "query-age", ConstrainedMDP.from_step(slow_fault, 0, 2, budget=0.005)]
)
def test_the_interval_from_play_covers_the_exact_gap(mdp):
    mdp = as_mdp(mdp)
    policy = 0.9 * solve(mdp).policy + 0.1 / mdp.actions
    truth = score(mdp, policy).relative_gap
    intervals = np.array([played(mdp, policy, 20 * seed, 500).interval for seed in range(25)])
    assert ((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])).sum() >= 21
    assert np.median(np.ptp(intervals, axis=1)) < truth
