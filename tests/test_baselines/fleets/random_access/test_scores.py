"""The reference values come from an independent implementation."""

import math
from dataclasses import replace

import numpy as np
import pytest

from aoi_agents import Run, train
from aoi_baselines import OptimumWarning, fleet_baseline, score_fleet, solve_fleet
from aoi_baselines.fleets.random_access.aloha import best_aloha
from aoi_gym import Channel, Fleet, InputError, Scenario, load_fleet_policy, save_fleet_policy
from support import THREE_STATES

SURE = Scenario(channel=Channel([[1]], [1]), penalty="age")
TURNS = np.where(np.arange(1, 65) > 10, 0.02, np.arange(1, 65) == 10)[:, None, None].repeat(2, 1)


def contending(sensors, capacity=1, weights=None):
    return Fleet(sensors, capacity, weights, access="random")


@pytest.mark.parametrize(
    ("size", "capacity", "penalty"), [(2, 1, 0.6190358), (3, 1, 0.7472951), (3, 2, 0.5134998)]
)
def test_the_reference_rows(size, capacity, penalty):
    fleet = contending([Scenario()] * size, capacity)
    result = score_fleet(fleet, np.full((11, 2, 2), 0.3))
    assert (result.penalty, result.exact) == (pytest.approx(penalty, rel=1e-6), True)
    assert (result.reference, result.optimum) == ("bound", None)
    assert result.bound == solve_fleet(fleet.scheduled).optimum


def test_the_exact_mean_age_is_uncapped():
    result = score_fleet(contending([replace(SURE, age_cap=11)] * 3), "aloha")
    assert (result.penalty, result.exact) == (pytest.approx(27 / 4, rel=1e-7), True)


@pytest.mark.long
@pytest.mark.parametrize("size", [10, 100])
def test_slotted_alohas_closed_form_is_within_the_interval(size):
    result = score_fleet(contending([SURE] * size), "aloha")
    error = result.penalty - size / (1 - 1 / size) ** (size - 1)
    assert abs(error) < result.half_width < 0.01 * result.penalty


@pytest.mark.study
@pytest.mark.parametrize(
    ("fleet", "ages"),
    [
        ("aloha-10", [25.81, 16.4, 5.5, 5.5]),
        (contending([Scenario(penalty="age")] * 10), [48, 33, 14.8, 10.33]),
    ],
)
def test_the_baselines_of_ten_sensors(fleet, ages):
    scores = [score_fleet(fleet, name) for name in ("aloha", "threshold-aloha", "round-robin")]
    assert [*(one.penalty for one in scores), scores[0].bound] == pytest.approx(ages, rel=0.03)


def test_the_best_chance_of_aloha_with_a_larger_capacity():
    fleet = contending([replace(SURE, age_cap=11)] * 3, 2)
    assert best_aloha(fleet).chance == pytest.approx(3**-0.5, abs=1e-6)


@pytest.mark.long
def test_the_intervals_cover_the_exact_score_of_unlike_sensors():
    charged = Scenario(battery=1, harvest_rate=0.4, age_threshold=5, dispersion_threshold=4)
    fleet = contending([THREE_STATES, charged, replace(SURE, age_cap=11)], 1, [5, 5, 1])
    rng = np.random.default_rng(0)
    tables = [rng.uniform(0.1, 0.6, sensor.shape) for sensor in fleet.sensors]
    truth = score_fleet(fleet, tables).penalty
    options = {"exact": False, "slots": 1000, "runs": 16}
    scores = [score_fleet(fleet, tables, seed=seed, **options) for seed in range(200)]
    assert 0.9 < np.mean([abs(one.penalty - truth) <= one.half_width for one in scores]) < 0.99


def test_a_table_that_settles_into_turns_is_scored_at_the_bound_or_said_not_to_have():
    result = score_fleet("aloha-10", TURNS)
    assert (result.penalty, result.bound) == pytest.approx((5.5, 5.5))
    for slots in (20, 2000):
        with pytest.warns(OptimumWarning, match="had not settled"):
            assert score_fleet("aloha-10", TURNS, slots=slots).half_width == math.inf


@pytest.mark.parametrize(("late", "cause"), [(1, "collide for good"), (0, "never sends again")])
def test_an_end_that_no_run_meets_is_still_the_long_run(late, cause):
    sensor = Scenario(channel=Channel([[1]], [0.99]), age_threshold=200, dispersion_threshold=200)
    with pytest.warns(OptimumWarning, match=cause):
        result = score_fleet(
            contending([sensor] * 4), lambda s: late if s[0] == 200 else 0.25, slots=100
        )
    assert result.penalty == 1


def test_a_function_is_of_one_sensors_observation():
    fleet = contending([Scenario()] * 2)
    table = np.broadcast_to(np.where(np.arange(11) >= 5, 0.6, 0.0)[:, None, None], (11, 2, 2))
    truth = score_fleet(fleet, table)
    for policy, mode in [
        (lambda seen: 0.6 * (seen[0] >= 5), "factored"),
        ([lambda seen: 0.6 * (seen[0] >= 0.5)] * 2, "features"),
        (np.array([table, table]), "factored"),
        (table.tolist(), "factored"),
    ]:
        assert score_fleet(fleet, policy, observation=mode) == truth


@pytest.mark.parametrize(
    ("fleet", "policy", "message"),
    [
        ("aloha-3", "lagrangian", '"lagrangian" needs a scheduler'),
        ("aloha-3", "random", '"random" needs a scheduler'),
        ("fleet-3", "aloha", 'needs a fleet with access="random"'),
        ("aloha-3", np.ones((5, 2, 2)), r"sensor 0: policy has shape \(5, 2, 2\)"),
        ("aloha-3", [np.ones((11, 2, 2))] * 2, "2 tables for 3 sensors"),
        ("aloha-3", np.full((11, 2, 2), 2), "use a probability"),
    ],
)
def test_bad_policies_are_named(fleet, policy, message):
    with pytest.raises(InputError, match=message):
        score_fleet(fleet, policy)


def test_tables_are_saved_and_an_own_agent_is_trained(tmp_path):
    fleet = contending([THREE_STATES] * 2)
    save_fleet_policy(tmp_path / "aloha.json", fleet, fleet_baseline(fleet, "aloha"))
    assert score_fleet(*load_fleet_policy(tmp_path / "aloha.json")) == score_fleet(fleet, "aloha")

    def learn(task):
        task.report(lambda seen: 1 / task.size if task.access == "random" else None)

    train(learn, fleet).save(tmp_path)
    assert score_fleet(fleet, Run.load(tmp_path).policy) == score_fleet(fleet, "aloha")
    with pytest.raises(InputError, match="with random access; use one of independent-pg"):
        train("psrl", fleet)


@pytest.mark.study
def test_sensors_that_learn_alone_beat_threshold_aloha():
    assert train("independent-pg", "aloha-10", steps=100_000).score.penalty < 15


@pytest.mark.long
def test_the_commands(cli):
    contending([THREE_STATES] * 2).scheduled.save("pair.toml")
    solved = cli("solve", "pair.toml", "--access", "random", "--out", "best.json").out
    assert all(words in solved for words in ("threshold-aloha", "shared clock", "left open"))
    assert cli("score", "best.json", "--json").json["reference"] == "bound"
    assert "needs a scheduler" in cli("score", "max-age", "aloha-3").err
    assert "independent-pg" in cli("train", "pair.toml", "--access", "random", "--steps", 500).out
    contending([THREE_STATES] * 2).save("alone.toml")
    flags = "--agent independent-pg --scenario alone.toml --steps 500 --seeds 1 --out bench"
    assert cli("bench", *flags.split()).code == 0
