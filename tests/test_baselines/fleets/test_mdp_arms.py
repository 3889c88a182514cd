"""Fleets whose sensors are MDPs."""

import warnings
from functools import reduce
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from aoi_baselines import (
    NoIndexError,
    OptimumWarning,
    fleet_baseline,
    rollout_env,
    score,
    score_env,
    solve,
    whittle_indices,
)
from aoi_baselines.fleets import joint, scores
from aoi_baselines.fleets.arms import mdp_indices
from aoi_gym import ConstrainedMDP, Fleet, InputError, PriorityTables, Scenario, as_mdp

BASELINES = "lagrangian", "whittle", "round-robin", "random"


def arrays(seed, size=None, shape=None):
    """Return an arm that is dense, sparse with traps, or periodic."""
    rng = np.random.default_rng(seed)
    size, shape = size or rng.integers(2, 5), shape or rng.choice(["dense", "sparse", "periodic"])
    moves = rng.random((size, 2, size)) + 0.05
    if shape == "sparse":
        moves *= rng.random(moves.shape) < 0.25
        moves[np.arange(size)[:, None], [0, 1], rng.integers(size, size=(size, 2))] += 0.5
    elif shape == "periodic":
        moves *= np.add.outer(np.arange(size), np.arange(size))[:, None] % 2
    start = rng.dirichlet(np.ones(size)) if rng.random() < 0.5 else np.eye(size)[0]
    return moves / moves.sum(axis=2, keepdims=True), rng.normal(size=(size, 2)), start


def arm(moves, penalties, start):
    return ConstrainedMDP(moves, penalties, start=start, by="state")


def least_mean(blocks, rate=None):
    """Hordijk and Kallenberg's program, for arms that share only a limit on their sum of rates."""
    from scipy.linalg import block_diag

    rows, sides, costs, sends = [], [], [], []
    for moves, penalties, start in blocks:
        own = np.kron(np.eye(len(start)), np.ones(moves.shape[1]))
        flow = own - moves.reshape(-1, len(start)).T
        rows.append(np.block([[flow, 0 * flow], [own, flow]]))
        sides += [0 * start, start]
        costs += [penalties.ravel(), 0 * penalties.ravel()]
        sends += [np.indices(penalties.shape)[1].ravel(), 0 * penalties.ravel()]
    limit = {} if rate is None else {"A_ub": [np.concatenate(sends)], "b_ub": [rate]}
    equal = {"A_eq": block_diag(*rows), "b_eq": np.concatenate(sides)}
    return linprog(np.concatenate(costs), **equal, **limit).fun


def whole(blocks, capacity):
    choices = [one for one in product((0, 1), repeat=len(blocks)) if sum(one) <= capacity]
    moves = [reduce(np.kron, [b[0][:, a] for b, a in zip(blocks, x, strict=True)]) for x in choices]
    costs = [
        reduce(np.add.outer, [b[1][:, a] for b, a in zip(blocks, x, strict=True)]).ravel()
        for x in choices
    ]
    return np.stack(moves, 1), np.transpose(costs), reduce(np.kron, [b[2] for b in blocks])


def source(cap=12, success=0.7, offset=0.0, unit=1.0, **options):
    def step(age, send, rng):
        after = 1 if send and rng.random() < success else min(age + 1, cap)
        return after, offset + unit * (age + 0.5 * send), 0

    return ConstrainedMDP.from_step(step, 1, 2, **options)


def test_the_reference():
    truth = solve(Fleet(["incorrect-information", "version-age"], 1))
    assert (truth.optimum, truth.bound) == pytest.approx((0.4359332, 0.3706201), rel=1e-6)


@settings(max_examples=25)
@given(st.lists(st.integers(0, 10**6), min_size=2, max_size=3), st.integers(1, 2))
def test_the_bound_the_optimum_and_the_baselines_are_in_order(seeds, capacity):
    blocks, weights = [*map(arrays, seeds)], [0.5 + seed % 3 for seed in seeds]
    fleet = Fleet([arm(*block) for block in blocks], capacity, weights)
    shares = [(m, p * x / len(seeds), s) for (m, p, s), x in zip(blocks, weights, strict=True)]
    truth = solve(fleet)
    assert truth.bound == pytest.approx(least_mean(shares, capacity), abs=1e-7)
    assert truth.optimum == pytest.approx(least_mean([whole(shares, capacity)]), abs=1e-7)
    assert truth.bound <= truth.optimum + 1e-9
    assert score(fleet, truth.policy).gap == 0
    for name in BASELINES:
        try:
            found = score(fleet, name)
        except NoIndexError:
            continue
        assert (found.exact, found.gap >= 0) == (True, True)


@pytest.mark.parametrize("seed", range(3))
def test_iteration_and_the_explicit_matrices_agree(monkeypatch, seed):
    fleet = Fleet([arm(*arrays(seed + i, 4, "dense")) for i in range(3)], 2 - seed % 2, [1, 2, 3])
    explicit = solve(fleet).optimum, score(fleet, "lagrangian").penalty
    scores._joint_optimum.cache_clear()
    monkeypatch.setattr(joint, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(joint, "_MOST_ENTRIES", 0)
    assert (solve(fleet).optimum, score(fleet, "lagrangian").penalty) == pytest.approx(explicit)


@pytest.mark.parametrize(("offset", "unit"), [(1e6, 1), (-50, 1), (0, 1e-9), (0, 1e9)])
def test_units_and_offsets_change_nothing(offset, unit):
    plain, other = (Fleet([source(**own)] * 3, 1) for own in ({}, {"offset": offset, "unit": unit}))
    for figure in (
        lambda fleet: solve(fleet).bound,
        lambda fleet: solve(fleet).optimum,
        lambda fleet: score(fleet, "whittle").penalty,
        lambda fleet: score(fleet, "random", exact=False, runs=8, slots=300).penalty,
    ):
        assert (figure(other) - offset) / unit == pytest.approx(figure(plain), rel=1e-6)


def test_links_agree_with_their_mdps_and_share_a_fleet_with_them():
    links = [
        Scenario(age_threshold=4, dispersion_threshold=3),
        Scenario(battery=1, harvest_rate=0.4),
    ]
    tables = [*map(ConstrainedMDP.from_scenario, links)]
    fleets = [Fleet(own, 1, [1, 2]) for own in (links, tables, [links[0], tables[1]])]
    figures = [
        [solve(one).bound, solve(one).optimum, *(score(one, x).penalty for x in BASELINES[2:])]
        for one in fleets
    ]
    assert figures[1:] == [pytest.approx(figures[0], rel=1e-6)] * 2
    assert whittle_indices(tables[0]) == pytest.approx(whittle_indices(links[0]).ravel(), abs=1e-6)


def test_the_index_of_the_mean_age_has_its_closed_form():
    ages = np.arange(1, 21)
    expected = 0.7 * ages * (ages + 2 / 0.7 - 1) / 2 - 0.5
    assert whittle_indices(source(cap=150))[:20] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shape", ["dense", "sparse"])
def test_updated_lines_give_the_indices_of_fresh_ones(monkeypatch, shape):
    mdp = arm(*arrays(1, 70, shape))
    with monkeypatch.context() as patch:
        patch.setattr(mdp_indices, "Lines", None)  # So that it cannot fall back.
        quick = mdp_indices._indices(mdp, 0)
    monkeypatch.setattr(mdp_indices, "_FEW_STATES", 100)
    assert quick == pytest.approx(mdp_indices._indices(mdp, 0), abs=1e-8)


def test_an_action_that_decides_the_closed_class_has_an_infinite_index():
    moves = np.eye(3)[[[1, 2], [1, 1], [2, 2]]]
    indices = whittle_indices(arm(moves, [[0, 0], [1, 1], [0, 0.5]], [1, 0, 0]))
    assert indices == pytest.approx([np.inf, 0, -0.5])


def test_an_arm_without_an_index_names_its_state():
    for seed in range(1000):
        try:
            whittle_indices(mdp := arm(*arrays(seed, 4, "sparse")))
        except NoIndexError as error:
            state = error.state
            break
    with pytest.raises(NoIndexError, match=f"sensor 1 has no Whittle index.* at state {state} "):
        score(Fleet([source(), mdp], 1), "whittle")


def played(fleet, policy, verb=score_env, copies=32, **options):
    envs = gym.make_vec("AoIFleet-v0", copies, fleet=fleet, max_episode_steps=-1)
    return verb(envs, lambda seen: policy(seen.reshape(copies, fleet.size, -1)), **options)


@pytest.mark.study
def test_estimates_and_play_cover_the_exact_score():
    misses, finite = 0, 0
    for seed in range(30):
        fleet = Fleet([arm(*arrays(100 * seed + i)) for i in range(3)], 1, [1, 2, 1])
        policy = fleet_baseline(fleet, "lagrangian")
        truth = score(fleet, policy).penalty
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            simulated = score(fleet, policy, exact=False, runs=32, slots=600, seed=seed)
            for found in (simulated, played(fleet, policy, steps=20_000, seed=seed)):
                misses += abs(found.penalty - truth) > found.half_width + 1e-9
                finite += found.half_width < np.inf
    assert (misses <= 5, finite >= 55) == (True, True)


def rarely(leaves, returns):
    def step(state, send, rng):
        age, is_bad = state
        is_bad = rng.random() >= returns if is_bad else rng.random() < leaves
        return (1 if send and not is_bad else min(age + 1, 6), int(is_bad)), age, 0

    return Fleet([ConstrainedMDP.from_step(step, (1, 0), 2)] * 2, 1)


@pytest.mark.parametrize("returns", [0, 1e-7])
def test_a_trap_or_a_slow_spell_that_is_never_met_gives_no_false_interval(returns):
    fleet = rarely(1e-7, returns)
    with pytest.warns(OptimumWarning, match="never met|not settled"):
        found = score(fleet, "round-robin", exact=False, runs=8, slots=500)
    assert found.half_width == np.inf


def test_a_table_that_gives_late_sensors_up_gives_no_false_interval():
    fleet = Fleet([source(cap=20, success=0.9)] * 2, 1)
    policy = PriorityTables.of_states(fleet, [np.arange(1.0, 21) % 20] * 2)
    with pytest.warns(OptimumWarning, match="never met"):
        assert score(fleet, policy, exact=False, runs=8, slots=500).half_width == np.inf


def test_plain_averages_have_only_the_rate_and_the_penalty():
    fleet = Fleet([source(), Scenario()], 1)
    policy = fleet_baseline(fleet, "lagrangian")
    found = played(fleet, policy, rollout_env, steps=40_000)
    assert (
        abs(found.metrics.penalty - score(fleet, policy).penalty) < found.half_width.penalty < 0.1
    )
    assert (found.metrics.rate > 0.3, np.isnan(found.metrics.mean_age)) == (True, True)


def test_states_with_gaps_are_asked_and_stored_as_they_are(cli):
    fleet = Fleet(["access-control", "version-age"], 1)
    known = {(state.free, state.priority - 1) for state in as_mdp("access-control").states}

    def policy(seen):
        assert {tuple(row) for row in seen[:, 0, :2].tolist()} <= known
        return seen[..., 0] + 0.5

    assert score(fleet, policy).exact
    fleet.save("fleet.toml")
    assert Fleet.load("fleet.toml") == fleet
    assert cli("solve", "fleet.toml", "--out", "policy.json").code == 0
    assert cli("score", "policy.json", "--json").json["gap"] == 0


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (lambda: Fleet(["harq"], 1), "two actions.* has 3"),
        (lambda: Fleet([source(discount=0.9)], 1), "a discount of 0.9"),
        (lambda: Fleet([source(horizon=5)], 1), "a horizon of 5"),
        (lambda: Fleet([source(allowed=lambda age, send: send or age < 5)], 1), "in state 5"),
        (lambda: Fleet([source()], 1, access="random"), "random access takes no MDP"),
        (lambda: Fleet(["fleet-3"], 1), "not of a fleet"),
        (lambda: score(Fleet([source()], 1), "max-age"), "needs links"),
        (lambda: score(Fleet([source()], 1), PriorityTables([np.ones(3)])), "do not fit"),
    ],
)
def test_what_a_fleet_does_not_take_is_refused_by_name(make, says):
    with pytest.raises(InputError, match=says):
        make()
