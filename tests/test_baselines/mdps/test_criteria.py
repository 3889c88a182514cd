"""Discounts, horizons and durations, each against a linear program of its own."""

import pickle
import warnings
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from aoi_baselines import (
    OptimumWarning,
    evaluate,
    occupancy,
    score,
    solve,
    state_losses,
    to_arrays,
    to_toy_text,
)
from aoi_gym import ConstrainedMDP, InputError, models
from aoi_gym.mdp import archive
from mdp_support import CRITERIA, SHAPES, random_table, with_criterion
from support import generators

drawn = given(generators(), st.sampled_from(SHAPES), st.sampled_from(CRITERIA))


def program(arrays, budgets):
    """Return the optimum of the criterion's textbook program, from the user's arrays alone."""
    moves, allowed = arrays["transitions"], arrays["allowed"]
    (size, actions), discount = allowed.shape, arrays.get("discount", 1)
    signals = np.dstack([arrays["penalties"], arrays["costs"]]).reshape(size * actions, -1)
    start = np.eye(size)[0] if np.ndim(arrays["start"]) == 0 else arrays["start"]
    own, onward = np.kron(np.eye(size), np.ones(actions)), moves.reshape(-1, size).T
    if "durations" in arrays:  # The multichain program, in steps for each unit of time.
        flow, time = own - onward, own * arrays["durations"].ravel()
        left, right = np.block([[flow, 0 * flow], [time, flow]]), np.r_[np.zeros(size), start]
        copies, weights = 2, [1, 0]
    else:
        live = ~arrays["terminal"]
        copies = arrays.get("horizon", 1)
        later = np.eye(copies, k=-1) if "horizon" in arrays else np.eye(1)
        left = np.kron(np.eye(copies), own) - discount * np.kron(later, live[:, None] * onward)
        right, weights = np.pad(start * live, (0, size * (copies - 1))), np.ones(copies)
    signals, limited = np.kron(weights, signals.T), np.isfinite(budgets)
    bounds = [(0, None if may else 0) for may in np.tile(allowed.ravel(), copies)]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    limits = signals[1:][limited], np.array(budgets)[limited]
    return linprog(signals[0], *limits, left, right, bounds, options=tight).fun


@drawn
@pytest.mark.filterwarnings("ignore:the (model can end|policy keeps|policy overspends)")
def test_the_optimum_is_that_of_the_criterions_own_program(rng, shape, criterion):
    mdp, arrays = with_criterion(rng, shape, criterion)
    solution = solve(mdp)
    assert solution.bound == pytest.approx(program(arrays, mdp.budgets), abs=1e-7)
    assert solution.certified or criterion == "durations"  # Only that one may need memory.
    if solution.attained:
        assert score(mdp, solution.policy).relative_gap < 1e-7
    more = program(arrays, np.add(mdp.budgets, 0.05))
    assert more >= solution.bound - 0.05 * sum(solution.multipliers) - 1e-7


@drawn
@pytest.mark.filterwarnings("ignore:the model can end")
def test_occupancies_and_losses_add_up_to_the_score(rng, shape, criterion):
    mdp, _ = with_criterion(rng, shape, criterion)
    result = score(mdp, table := random_table(mdp, rng))
    totals = occupancy(mdp, table).ravel() @ mdp.tables.means()
    assert totals == pytest.approx([result.penalty, *result.costs], abs=1e-9)
    assert state_losses(mdp, table).sum() == pytest.approx(result.lagrangian_gap, abs=1e-7)
    assert pickle.loads(pickle.dumps(mdp)) == ConstrainedMDP.from_dict(mdp.to_dict()) == mdp


@given(generators(), st.sampled_from(SHAPES), st.sampled_from(CRITERIA[:3]))
def test_the_values_solve_bellmans_equation_in_every_state(rng, shape, criterion):
    mdp, _ = with_criterion(rng, shape, criterion)
    best = solve(mdp)
    assert best.values == pytest.approx(best.action_values.min(axis=1), abs=1e-6)
    priced = best.metrics.penalty + np.dot(best.multipliers, best.metrics.costs)
    assert mdp.tables.start @ best.values == pytest.approx(priced, abs=1e-8)
    assert np.array_equal(best.visited, occupancy(mdp, best.policy).any(axis=1))


@pytest.mark.parametrize("name", ["harq", "update-or-wait", "query-age"])
def test_relative_values_have_a_mean_of_0_and_rank_the_actions(name):
    best = solve(name)
    shares = occupancy(name, best.policy).sum(axis=1)
    assert shares @ best.values == pytest.approx(0, abs=1e-9)
    assert best.values == pytest.approx(best.action_values.min(axis=1), abs=1e-7)
    assert np.array_equal(best.visited, shares > 0)


@pytest.mark.parametrize(
    ("name", "options", "optimum"),
    [
        ("FrozenLake-v1", {"horizon": 100}, -0.7441903),
        ("FrozenLake-v1", {"discount": 0.99}, -0.5420259),
        ("FrozenLake8x8-v1", {"horizon": 200}, -0.9132202),
        ("CliffWalking", {"discount": 0.99}, 12.2479),
        pytest.param("Taxi", {"horizon": 200}, -7.93, marks=pytest.mark.long),
    ],
)
def test_a_toy_text_environment_has_its_known_optimum(name, options, optimum):
    env = gym.make(
        next(one for one in gym.registry if one.partition("-v")[0] == name.partition("-v")[0])
    )
    solution = solve(ConstrainedMDP.from_toy_text(env, **options))
    assert solution.certified
    assert solution.bound == pytest.approx(optimum, rel=1e-6)


def test_the_safe_lake_is_gymnasiums_with_a_budget_on_falls():
    def fell(state, action, after):
        return after in (5, 7, 11, 12) and after != state

    lake = gym.make("FrozenLake-v1")
    mdp = ConstrainedMDP.from_toy_text(lake, horizon=100, cost=fell, budget=0.1)
    assert solve(mdp).bound == pytest.approx(solve("safe-lake").bound)
    actions = np.arange(16) % 4  # A table without the time acts alike at all times.
    assert evaluate(mdp, actions) == evaluate(mdp, lambda state: actions[state[0]])


def test_an_ending_in_a_state_where_play_also_goes_on_gets_a_state_of_its_own():
    class Coin:
        initial_state_distrib = (1,)
        P = ({0: [(0.5, 0, 1, False), (0.5, 0, 1, True)]},)

    mdp = ConstrainedMDP.from_toy_text(Coin(), discount=0.9)
    assert (mdp.states, solve(mdp).bound) == ((0, -1), pytest.approx(-1 / 0.55))
    with pytest.warns(UserWarning, match="without ClipReward"):
        ConstrainedMDP.from_toy_text(
            gym.wrappers.ClipReward(gym.make("FrozenLake-v1"), 0, 0.5), horizon=3
        )


class Walk(NamedTuple):
    place: int


def walk(state, hurry, rng):
    assert state.place < 3
    return Walk(state.place + (rng.random() < (0.5, 1)[hurry])), 1, hurry


def test_a_horizon_adds_the_time_and_nothing_is_asked_once_it_is_over():
    mdp = ConstrainedMDP.from_step(walk, Walk(0), 2, horizon=4, terminal=lambda s: s.place == 3)
    assert (mdp.states[0]._asdict(), mdp.horizon) == ({"place": 0, "time": 0}, 4)
    assert evaluate(mdp, lambda state: (1, 1, 1, 1)[state.time]).penalty == pytest.approx(3)
    assert to_toy_text(mdp)[mdp.states.index((2, 2))][1] == [
        (1, mdp.states.index((3, 3)), -1, True)
    ]
    assert np.array_equal(to_arrays(mdp).terminal, mdp.terminal)
    uncapped = ConstrainedMDP.from_step(lambda age, a, rng: (age + 1, age, 0), 1, 1, horizon=10)
    assert (uncapped.states[-1], solve(uncapped).bound) == ((11, 10), pytest.approx(55))


@pytest.mark.parametrize("options", [{"discount": 0.9}, {"horizon": 30}, {"discount": 1 - 1e-10}])
def test_an_offset_moves_a_sum_by_its_length_and_hides_no_overspending(options):
    def model(offset):
        def step(age, send, rng):
            return (
                1 if send and rng.random() < 0.8 else min(age + 1, 9),
                offset + age,
                offset + send,
            )

        mdp = ConstrainedMDP.from_step(step, 1, 2, **options)
        return mdp.with_budget(mdp.clock.length * (offset + 0.25))

    plain, moved = solve(model(0)), solve(mdp := model(1e8))
    assert moved.certified
    assert moved.bound / mdp.clock.length - 1e8 == pytest.approx(
        plain.bound / mdp.clock.length, abs=1e-5
    )
    assert not score(mdp, lambda state: 0.2501).feasible


def stepping(*result, **options):
    return lambda: ConstrainedMDP.from_step(lambda *_: (0, 1, 0, *result), 0, 1, **options)


@pytest.mark.parametrize(
    ("make", "says"),
    [
        *(
            (stepping(discount=x), r"discount must be a number in \(0, 1\)")
            for x in (0, 1, -1, "a")
        ),
        *((stepping(horizon=x), "horizon must be a positive integer") for x in (0, 2.5, True)),
        *(
            (stepping(x), "duration is .* in state 0 with action 0")
            for x in (0, -1, np.nan, np.inf)
        ),
        (stepping(2, discount=0.9), "durations are for a long-run mean"),
        (stepping(terminal=bool), "terminal needs a discount or a horizon"),
        (stepping(terminal=lambda state: True, horizon=3), "start 0 is terminal"),
        (stepping(terminal=lambda state: [3], horizon=3), "return True or False"),
        (stepping(horizon=10**9), "horizon of 1,000,000,000 .* more than 200,000 states"),
        (lambda: models.safe_lake(horizon=50_000), "more than 200,000 states"),
        (lambda: ConstrainedMDP(np.eye(2), [0, 1], horizon=10**8), "more than 200,000 states"),
        (
            lambda: ConstrainedMDP(np.eye(2), [0, 1], discount=0.5, terminal=[1]),
            "flag for each state",
        ),
        (lambda: ConstrainedMDP.from_toy_text(gym.make("FrozenLake-v1")), "or horizon=100"),
        (lambda: ConstrainedMDP.from_toy_text(gym.make("CartPole-v1")), "has no P"),
        (lambda: to_toy_text("update-or-wait"), "no durations"),
    ],
)
def test_a_wrong_criterion_is_refused(make, says):
    with pytest.raises(InputError, match=says):
        make()


def test_a_file_whose_terminal_states_go_on_is_refused(tmp_path):
    tables = models.safe_lake(horizon=3).tables
    (path := tmp_path / "lake.npz").write_bytes(archive.to_bytes(tables._replace(horizon=2)))
    with pytest.raises(InputError, match="terminal states do not fit"):
        ConstrainedMDP.load(path)


def peak_age(cap, **options):
    def step(age, send, rng):
        arrived = send and rng.random() < 0.8
        return 1 if arrived else min(age + 1, cap), age * arrived, send

    return ConstrainedMDP.from_step(step, 1, 2, 0.3, **options)


def test_a_policy_that_leans_on_the_cap_is_warned_of(tmp_path):
    mdp = peak_age(50, capped=lambda age: age == 50)
    mdp.save(tmp_path / "peak.npz")
    assert mdp == peak_age(50)
    for call in (
        solve,
        lambda mdp: evaluate(mdp, lambda age: 0),
        lambda mdp: score(mdp, lambda age: 0),
    ):
        for again in (mdp, mdp.with_budget(0.2), ConstrainedMDP.load(tmp_path / "peak.npz")):
            with pytest.warns(OptimumWarning, match="100.00% of its time"):
                call(again)
    with warnings.catch_warnings(action="error"):
        score(mdp, lambda age: 0.3), solve(peak_age(50))


def test_so_is_one_whose_penalty_lies_there():
    def step(age, send, rng):
        return 1 if send and rng.random() < 0.8 else min(age + 1, 80), 1.44**age, send

    mdp = ConstrainedMDP.from_step(step, 1, 2, 0.3, capped=lambda age: age == 80)
    assert solve(mdp).certified
    with pytest.warns(OptimumWarning, match="0.00% of its time"):
        assert score(mdp, lambda age: 0.3).penalty == pytest.approx(6343, abs=1)
