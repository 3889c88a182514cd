"""Arrivals and batteries. The reference values come from an independent implementation."""

from dataclasses import astuple, replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from aoi_baselines import (
    design,
    evaluate,
    frontier,
    joint_law,
    replay,
    rollout,
    score,
    score_env,
    score_fleet,
    simulate,
    solve,
    solve_fleet,
    to_arrays,
)
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.chains.tails import state_costs
from aoi_baselines.links.optimum.solving import solve_quietly
from aoi_gym import Channel, Fleet, InputError, Scenario, as_scenario
from support import channels, generators, random_policy, sensor_scenarios

SURE = {"channel": Channel([[1]], [1]), "penalty": "age", "budget": 1}
BOTH = Scenario(arrival_rate=0.6, packet_life=1, battery=2, harvest_rate=0.3, budget=0.2)


@pytest.mark.parametrize(
    ("link", "optimum"),
    [
        ({"arrival_rate": 0.5}, 0.3000743),
        ({"arrival_rate": 0.5, "packet_life": 4}, 0.2231989),
        ({"budget": 1, "battery": 1, "harvest_rate": 0.4}, 0.3564181),
        ({"budget": 1, "battery": 20, "harvest_rate": 0.4}, 0.1924464),
        ({"budget": 1, "battery": 12, "send_cost": 3}, 0.249479),
        (replace(BOTH, packet_life=3, battery=3), 0.3638995),
        (SURE | {"battery": 1, "harvest_rate": 0.1}, 9.212988),
        (SURE | {"battery": 2, "harvest_rate": 0.1}, 7.490131),
        ({"penalty": "age", "budget": 1, "battery": 4, "harvest_rate": 0.3}, 6.078598),
        ({"penalty": "age", "budget": 0.3, "arrival_rate": 0.5, "packet_life": 3}, 5.2088),
    ],
)
def test_the_reference_optima(link, optimum):
    solution = solve(link)
    assert (solution.bound, solution.metrics.penalty) == pytest.approx([optimum] * 2, rel=1e-6)


@pytest.mark.parametrize(("life", "mean_age"), [(0, 1 / (0.4 * 0.7)), (60, 1 / 0.4 + 1 / 0.7 - 1)])
def test_the_closed_forms(life, mean_age):
    link = Scenario(channel=Channel([[1]], [0.7]), arrival_rate=0.4, packet_life=life)
    assert evaluate(link, np.ones(link.shape)).mean_age == pytest.approx(mean_age, rel=1e-9)


@pytest.mark.long
@settings(max_examples=30)
@given(sensor_scenarios())
def test_the_sweep_agrees_with_the_lp(link):
    link = replace(link, age_power=1)  # The LP's tolerance is absolute.
    sweep = solve_quietly(link)
    assert sweep.bound == pytest.approx(solve_quietly(link, method="lp").bound, rel=1e-5, abs=1e-7)
    assert sweep.metrics.rate <= link.budget * (1 + 1e-9)
    assert not (sweep.policy * ~link.can_send).any()


@pytest.mark.long
@settings(max_examples=20)
@given(sensor_scenarios(channels(["dense"], on_off=False)), generators())
def test_the_environment_and_the_simulator_agree_with_evaluate(link, rng):
    link = replace(link, age_power=1, hide_channel=rng.random() < 0.3)
    table = rng.uniform(0.3, 1, link.shape)

    def act(seen, _):
        return rng.random(len(seen)) < table[*seen.T], None

    exact = np.array(astuple(evaluate(link, table)))
    played = rollout(link, act, slots=1000, runs=100, warmup=200)
    for one in (played, simulate(link, table, slots=5000, runs=40, warmup=200)):
        slack = 2.5 * np.array(astuple(one.half_width)) + 1e-3
        assert (np.abs(astuple(one.metrics) - exact) <= slack).all()


@settings(max_examples=25)
@given(sensor_scenarios(), generators())
def test_no_policy_is_charged_less_at_the_cap_than_the_lower_bound(link, rng):
    model = build_model(replace(link, penalty="age", age_power=2))
    own = state_costs(model, model.penalty, random_policy(link, rng))
    assert (state_costs(model, model.penalty) <= own * (1 + 1e-9)).all()


def test_saving_the_charge_for_a_good_state_is_quicker_than_always_sending():
    link = Scenario(penalty="age", battery=1, harvest_rate=0.02, budget=1)
    model = build_model(link)
    always = state_costs(model, model.penalty, np.ones(model.shape))
    assert (state_costs(model, model.penalty)[-1] < always[-1] - 20).any()
    short = solve_quietly(replace(link, age_cap=11))
    assert short.bound == pytest.approx(solve(replace(link, age_cap=2000)).metrics.mean_age)


@pytest.mark.parametrize("name", ["arrivals", "battery", "duty-cycle"])
def test_sending_whenever_possible_is_far_from_a_presets_optimum(name):
    assert score(name, lambda _: 1).relative_gap > 0.2


def test_a_large_battery_comes_close_to_a_budget():
    optima = [solve({"battery": b, "harvest_rate": 0.4, "budget": 1}).bound for b in (5, 50, 250)]
    assert optima[0] > optima[1] > optima[2] > solve().bound > 0.998 * optima[2]


def test_the_frontier_the_law_and_the_arrays():
    assert frontier(BOTH).penalty_at(0.2) == pytest.approx(solve(BOTH).bound)
    best = solve("battery")
    assert joint_law("battery", best.policy).age_tail(10) == pytest.approx(
        best.metrics.age_violation
    )
    with pytest.raises(InputError, match="does not cover packet_life"):
        joint_law(BOTH, np.ones(BOTH.shape))
    arrays = to_arrays(BOTH, multiplier=1.0)
    prices = -np.diff(arrays.rewards.reshape(*BOTH.shape, 2))[..., 0]
    assert (prices == BOTH.can_send).all()
    assert np.allclose(arrays.transitions.sum(axis=1), 1)


@pytest.mark.long
@pytest.mark.parametrize("link", ["battery", BOTH, replace(BOTH, penalty="age", age_cap=30)])
def test_a_blind_sensor_still_sees_its_packet_and_its_charge(link):
    blind = solve(link, hide_channel=True)
    assert blind.policy.shape[2] == as_scenario(link).contexts // 2
    assert blind.metrics.rate <= as_scenario(link).budget
    assert solve_quietly(as_scenario(link)).bound < blind.bound < blind.metrics.penalty
    assert blind.metrics.penalty < 1.06 * blind.bound


def test_a_score_from_play_counts_only_the_transmissions_that_happen():
    result, truth = (
        score_env(gym.make("AoI-v0", scenario=BOTH), lambda _: 1, steps=30_000),
        score(BOTH, lambda _: 1),
    )
    assert result.relative_gap == pytest.approx(truth.relative_gap, rel=1e-3)
    assert result.plain.rate == pytest.approx(truth.metrics.rate, abs=0.02)


def test_a_replay_and_a_design_keep_to_the_battery():
    env = gym.make("AoI-v0", -1)
    env.reset(seed=0)
    log = [env.step(1)[4]["delivered"] for _ in range(20_000)]
    link = Scenario(battery=2, harvest_rate=0.25, budget=1)
    played = replay(link, lambda _: 1, log, hide_channel=True).metrics
    assert played.rate == pytest.approx(0.25, abs=0.005)
    assert played.violation == pytest.approx(evaluate(link, lambda _: 1).violation, abs=0.03)
    replays = design(log, link, states=2).replays
    assert max(one.metrics.rate for one in replays.values()) < 0.26
    assert replays["blind policy"].metrics.penalty < replays["periodic"].metrics.penalty


@pytest.mark.parametrize("name", ["lagrangian", "max-age", "round-robin", "random"])
def test_a_fleets_exact_scores_agree_with_its_environment(name):
    small = {"age_threshold": 4, "dispersion_threshold": 4}
    fleet = Fleet([small | {"battery": 2, "harvest_rate": 0.5}, small | {"arrival_rate": 0.5}], 1)
    truth, exact = solve_fleet(fleet), score_fleet(fleet, name)
    played = score_fleet(fleet, name, exact=False, slots=500)
    assert truth.bound < truth.optimum <= exact.penalty
    assert abs(played.penalty - exact.penalty) < 2 * played.half_width < 0.01
