"""Files that users have stored must open in every later release. Never edit these samples."""

import json
import shutil
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Run
from aoi_agents.bench import SUITES, leaderboard, load_results
from aoi_baselines import evaluate, score_fleet, solve, solve_fleet
from aoi_gym import (
    Channel,
    ConstrainedMDP,
    Fleet,
    Scenario,
    load_fleet_policy,
    load_mdp_policy,
    load_policy,
)
from aoi_gym.fleet.fleet import as_fleet
from aoi_gym.fleet.presets import FLEET_PRESETS
from aoi_gym.link.presets import PRESETS
from support import ROOT, Labelled

V1 = ROOT / "tests" / "formats" / "v1"
V2 = V1.with_name("v2")
V3 = V1.with_name("v3")
V4 = V1.with_name("v4")
V5 = V1.with_name("v5")
LINK = Scenario(
    channel=Channel([[0.9, 0.1], [0.3, 0.7]], [0.9, 0.25]),
    age_threshold=3,
    dispersion_threshold=2,
    budget=0.5,
    csi_delay=1,
)


def test_a_scenario_and_a_policy():
    assert Scenario.load(V1 / "link.toml") == LINK
    saved = load_policy(V1 / "policy.json")
    assert (saved.scenario, saved.hide_channel) == (LINK, False)
    assert evaluate(LINK, saved.policy).violation == pytest.approx(solve(LINK).bound)


def test_a_run():
    run = Run.load(V1 / "run")
    assert (run.agent, run.scenario, run.steps, run.seed) == ("psrl", LINK, 2, 7)
    assert [point.step for point in run.curve] == [0, 1, 2]
    assert astuple(run.score.metrics) == pytest.approx(astuple(evaluate(LINK, run.policy)))
    assert np.array_equal(run.policy, load_policy(V1 / "run" / "policy.json").policy)


def test_a_benchmark_opens_and_resumes(cli):
    finished, failed = load_results(V1 / "bench")
    assert (finished.run.scenario, failed.agent, failed.run) == (LINK, "math:sqrt", None)
    assert failed.error.startswith("TypeError")
    shutil.copytree(V1 / "bench", "bench")
    arguments = [
        "--agent",
        "psrl",
        "--agent",
        "math:sqrt",
        "--steps",
        "2",
        "--seeds",
        "1",
        "--out",
        "bench",
    ]
    assert "1 of 2 runs failed" in cli("bench", *arguments, "--scenario", V1 / "link.toml").err
    assert load_results("bench")[0].run.seconds == finished.run.seconds


@pytest.mark.long
def test_runs_of_two_releases_are_not_mixed_in_silence(cli):
    shutil.copytree(V1 / "bench", "bench")
    (old,) = Path("bench/runs").glob("psrl*")
    plan = json.loads(Path("bench/bench.json").read_text())
    Path("bench/bench.json").write_text(json.dumps(plan | {"seeds": 2}))
    agents = "--agent", "psrl", "--agent", "math:sqrt", "--steps", 2, "--seeds", 2
    arguments = "bench", *agents, "--scenario", V1 / "link.toml", "--out", "bench", "--workers", 1
    assert "come from aoi-gym 0.1.0 and " in cli(*arguments).err
    assert "come from aoi-gym 0.1.0 and " in Path("bench/report.html").read_text()
    old.unlink()
    assert "come from" not in cli(*arguments).err


def test_the_presets_never_change():
    optima = {name: solve(name).bound for name in PRESETS}
    assert optima == pytest.approx(
        {
            "paper": 0.1766398255,
            "tight-budget": 0.2464380655,
            "scarce-budget": 0.4754814192,
            "memoryless": 0.02584604092,
            "long-memory": 0.2865689638,
            "on-off": 0.4422230874,
            "fading": 0.308148377,
            "rare": 1.093019872e-06,
            "mean-age": 6.348490616,
            "retries": 0.2187658405,
            "hidden": 0.2586568329,
            "arrivals": 0.2906740034,
            "battery": 0.2633746473,
            "duty-cycle": 0.2494790262,
        },
        rel=1e-7,
        abs=0,
    )


def test_version_two():
    link = replace(LINK, csi_delay=0, penalty=[0, 1, 3], age_cap=5, retries=1, retry_factor=0.5)
    assert Scenario.load(V2 / "link.toml") == load_policy(V2 / "policy.json").scenario == link
    (result,) = load_results(V2 / "bench")
    for run in (Run.load(V2 / "run"), result.run):
        assert astuple(run.score.metrics) == pytest.approx(astuple(evaluate(link, run.policy)))


def test_a_fleet_and_its_policies():
    fleet = Fleet.load(V2 / "fleet.toml")
    assert fleet == Fleet([LINK, Scenario.load(V2 / "link.toml")], 1, [2, 1])
    for name, policy in (("joint", solve_fleet(fleet).policy), ("priorities", "lagrangian")):
        saved = load_fleet_policy(V2 / f"fleet_{name}.json")
        assert score_fleet(*saved).penalty == pytest.approx(score_fleet(fleet, policy).penalty)


def test_the_fleet_presets_never_change():
    bounds = [solve_fleet(as_fleet(name).scheduled, exact=False).bound for name in FLEET_PRESETS]
    assert bounds == pytest.approx(
        [0.4473996816, 0.4982446743, 0.4982446743, 0.2222316, 5.5, 29.57377412], rel=2e-7
    )


def test_a_benchmark_with_a_confidence_a_hidden_channel_and_a_fleet():
    link, fleet = (result.run for result in load_results(V2 / "mixed_bench"))
    assert (link.confidence, link.hide_channel, link.scenario.hidden_states) == (0.9, True, True)
    assert (link.score.bound_method, link.unguarded_score.bound_delay) == ("beliefs", 4)
    assert link.score.metrics.rate == pytest.approx(evaluate(link.scenario, link.policy).rate)
    assert fleet.score.penalty == pytest.approx(score_fleet(fleet.scenario, fleet.policy).penalty)


def test_the_suites_never_change():
    v1 = "paper tight-budget scarce-budget memoryless long-memory on-off fading rare"
    v2 = f"{v1} mean-age retries hidden fleet-3 fleet-10 fleet-100"
    v3 = f"{v2} arrivals battery duty-cycle aloha-3 aloha-10 aloha-50"
    v4 = f"{v3} power harq incorrect-information version-age query-age random-delay"
    suites = {"v1": v1, "v2": v2, "v3": v3, "v4": f"{v4} remote-estimation"}
    suites["v5"] = f"{suites['v4']} river-swim access-control safe-lake update-or-wait"
    assert {name: " ".join(own) for name, own in SUITES.items()} == suites


def test_a_run_whose_agent_has_memory():
    run = Run.load(V3 / "memory_run")
    assert (run.policy, run.score.exact, run.score.slots) == (None, False, 100_000)
    assert run.score.interval == pytest.approx((0.8988, 0.9008), abs=1e-4)
    assert run.score.plain.rate == pytest.approx(1 / 3, abs=1e-4)


def test_a_link_with_a_buffer_and_a_battery():
    keys = {
        "arrival_rate": 0.5,
        "packet_life": 1,
        "battery": 2,
        "harvest_rate": 0.6,
        "send_cost": 2,
    }
    link, saved = replace(LINK, csi_delay=0, **keys), load_policy(V3 / "policy.json")
    (result,) = load_results(V3 / "bench")
    assert Scenario.load(V3 / "link.toml") == saved.scenario == result.run.scenario == link
    assert evaluate(link, saved.policy).violation == pytest.approx(solve(link).bound)
    assert result.run.score.metrics.rate == pytest.approx(evaluate(link, result.run.policy).rate)


def test_a_fleet_with_random_access_and_its_policy():
    fleet, saved = Fleet.load(V3 / "fleet.toml"), load_fleet_policy(V3 / "fleet_random.json")
    assert fleet == saved.fleet == Fleet([Scenario()] * 2, 1, access="random")
    assert score_fleet(fleet, saved.policy) == score_fleet(fleet, lambda seen: 0.1 + 0.04 * seen[0])


def test_a_paced_policy():
    saved = load_policy(V3 / "paced_policy.json")
    assert (saved.policy.bucket, saved.hide_channel) == ((2, 5, 7), True)
    penalty = evaluate(saved.scenario, saved.policy, hide_channel=True).penalty
    assert penalty == pytest.approx(0.3047, abs=1e-4)


def test_a_run_whose_checkpoints_hold_their_unguarded_gaps():
    run = Run.load(V3 / "guarded_run")
    assert run.curve[-1].unguarded_relative_gap == run.unguarded_score.relative_gap
    assert run.curve[-1].unguarded_relative_gap != run.score.relative_gap


def test_an_mdp_and_its_policy_run_and_benchmark():
    mdp, saved = ConstrainedMDP.load(V4 / "mdp.npz"), load_mdp_policy(V4 / "policy.json")
    assert (mdp.states[-1].age, mdp.tables.actions[1], mdp.budget) == (3, "power 1", (0.3, 0.7))
    assert saved.mdp == mdp
    assert evaluate(*saved).penalty == pytest.approx(solve(mdp).bound)
    for run in (Run.load(V4 / "run"), load_results(V4 / "bench")[0].run):
        assert run.scenario == mdp
        assert run.score.metrics.costs == pytest.approx(evaluate(mdp, run.policy).costs)


def test_a_subclass_of_scenario():
    assert Scenario.load(V4 / "subclass.toml") == Labelled(label="roof", budget=0.3)


def test_mdps_with_a_criterion():
    episodes, durations = (ConstrainedMDP.load(V5 / f"{x}.npz") for x in ("episodes", "durations"))
    assert (episodes.clock, episodes.tables.capped.any(), durations.criterion) == (
        (0.9, 4),
        True,
        "durations",
    )
    assert (solve(episodes).bound, solve(durations).bound) == pytest.approx((2.8, 2.1))


def test_a_fleet_with_an_mdp_and_its_joint_table():
    fleet, saved = Fleet.load(V5 / "fleet.toml"), load_fleet_policy(V5 / "fleet_joint.json")
    assert (fleet, fleet.shapes.tolist()) == (saved.fleet, [[3, 1, 1], [3, 2, 2]])
    assert score_fleet(*saved).gap == 0


def test_a_tuned_run_and_a_benchmark_with_packed_runs():
    run, (own, packed) = Run.load(V5 / "run"), load_results(V5 / "bench")
    assert (run.hyperparameters, len(run.curve[-1].clipped_violations)) == ({"decay": 0.7}, 1)
    assert (own.is_published, packed.is_published, packed.run.scenario) == (
        False,
        True,
        run.scenario,
    )


def test_an_old_benchmark_is_ranked_by_todays_rules():
    (standing,) = leaderboard(results := load_results(V4 / "bench"))
    assert standing.unsafe == results[0].run.score.unsafe
    assert results[0].run.score.relative_excess is not None
