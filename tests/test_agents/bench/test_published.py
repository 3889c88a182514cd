"""The shipped runs, and folders that grow."""

import lzma
from pathlib import Path

import pytest

from aoi_agents import train
from aoi_agents.bench import (
    leaderboards,
    load_plan,
    load_results,
    make_plan,
    published,
    published_plan,
    run_bench,
)
from aoi_agents.bench.measures import steps_to_target
from aoi_agents.bench.packing import pack, read_packed, unpack_run
from aoi_agents.bench.store import claim_folder
from aoi_gym import InputError, Scenario


def test_every_run_of_the_plan_is_shipped():
    packed, jobs = read_packed(published.RUNS), published_plan().jobs()
    shipped = {key: (row["run"]["steps"], row["run"]["seed"]) for key, row in packed.items()}
    assert shipped == {job[:3]: (job.steps, job.seed) for job in jobs}


@pytest.mark.long
@pytest.mark.parametrize(
    ("agent", "task"),
    [
        ("psrl", "paper"),
        ("psrl", "fleet-3"),
        ("differential-q", "power"),
        ("monte-carlo-pg", "battery"),
        ("tabular-psrl", "harq"),
        ("tabular-psrl", "update-or-wait"),
    ],
)
def test_a_shipped_run_can_be_run_again(tmp_path, agent, task):
    run_bench(published_plan(scenarios=[task]), tmp_path)
    shipped = next(one.run for one in load_results(tmp_path) if one.agent == agent)
    again = train(agent, task, steps=shipped.steps, seed=shipped.seed)
    assert again.score.penalty == pytest.approx(shipped.score.penalty, rel=1e-6)
    assert again.curve[-1].regret == pytest.approx(shipped.curve[-1].regret, rel=1e-6)
    assert steps_to_target(again) == steps_to_target(shipped)


@pytest.mark.long
def test_every_shipped_agent_has_todays_settings():
    """Another processor rounds a network differently, so its runs cannot be compared in full."""
    from aoi_agents.runs.registry import load_agent
    from aoi_gym.support.files import to_json

    packed, jobs = (
        read_packed(published.RUNS),
        published_plan(scenarios=["paper", "fleet-3"]).jobs(),
    )
    for job in (job for job in jobs if not job.repeat):
        today, used = (
            load_agent(job.agent, job.scenario).settings,
            packed[job[:3]]["run"]["settings"],
        )
        names = [name for name in today if name != "buffer_size"]  # That is cut to the steps.
        assert to_json([used[name] for name in names]) == to_json([today[name] for name in names])


def test_packing_keeps_what_a_board_needs(tmp_path):
    run = train("tabular-psrl", "harq", steps=20_000)
    (tmp_path / "packed").write_bytes(pack({("a", "harq", 0): (run, ())}))
    short = unpack_run(read_packed(tmp_path / "packed")["a", "harq", 0]["run"], run.scenario, "")
    assert (short.curve[-1], short.policy) == (run.curve[-1], None)
    assert steps_to_target(short) == steps_to_target(run) > 0
    assert len(short.curve) < len(run.curve) / 2


@pytest.mark.parametrize("content", [b"", b"\xfd7zXZ\0", lzma.compress(b'{"results": [3]}')])
def test_a_damaged_copy_is_refused(tmp_path, content):
    claim_folder(tmp_path, published_plan(scenarios=["paper"]))
    (tmp_path / published.RUNS.name).write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_results(tmp_path)


@pytest.mark.parametrize(
    ("flag", "value", "difference"),
    [
        ("--steps", 5000, "steps 100000, and this plan has steps 5000"),
        ("--seeds", 5, "seeds 10, and this plan has seeds 5"),
        ("--seed", 1, "seed 0, and this plan has seed 1"),
        ("--suite", "v1", "suite v5, and this plan has suite v1"),
        ("--confidence", 0.9, "no confidence"),
        ("--draw", 8, "no draw"),
        ("--scenario", "paper.toml", "the task paper is not the published board's"),
        ("--kind", "link", "links"),
    ],
)
def test_another_plan_is_refused_by_its_difference(cli, flag, value, difference):
    Scenario(budget=0.3).save("paper.toml")
    result = cli("bench", "--out", "b", "--published", flag, value)
    assert (result.code, difference in result.err, Path("b").exists()) == (2, True, False)


@pytest.mark.long
def test_only_the_users_agent_is_run(tmp_path):
    plan = published_plan(
        agents=["psrl", "differential-q(decay=0.7)"], scenarios=["paper"], seeds=10
    )
    results = run_bench(plan, tmp_path, workers=1)
    assert len(list(tmp_path.glob("runs/*"))) == 10
    assert {one.agent for one in results if not one.is_published} == {"differential-q(decay=0.7)"}
    board = leaderboards(load_plan(tmp_path), results)["links"]
    assert (len(board), board[0].agent, all(one.rank for one in board)) == (10, "psrl", True)


@pytest.mark.long
def test_agents_and_seeds_are_added_and_nothing_runs_twice(tmp_path):
    def run(agents, seeds, **others):
        settings = {"scenarios": ["paper"], "steps": 500} | others
        plan = make_plan(agents=agents, seeds=seeds, **settings)
        results = run_bench(plan, tmp_path, workers=1)
        return {(one.agent, one.repeat): one.run.seconds for one in results}

    first = run(["psrl"], 1)
    second = run(["differential-q"], 1)
    third = run(["psrl", "differential-q"], 2)
    assert first.items() < second.items() < third.items()
    assert len(third) == 4
    for others, difference in (
        ({"seeds": 1}, "other seeds"),
        ({"seeds": 2, "steps": 600}, "other steps for psrl"),
        ({"seeds": 2, "scenarios": ["rare"]}, "other scenarios"),
        ({"seeds": 2, "seed": 1}, "other seed "),
    ):
        with pytest.raises(InputError, match=difference):
            run(["psrl"], **others)


def test_a_new_agent_brings_the_suites_tasks_that_only_it_takes(tmp_path):
    for agent in ("differential-q", "independent-pg"):
        claim_folder(tmp_path, make_plan(agents=[agent], suite="v3"))
    assert len(load_plan(tmp_path).scenarios) == 14 + 3


@pytest.mark.long
def test_each_published_board_is_a_ranking(tmp_path):
    plan = published_plan(kinds=["mdps"])
    boards = leaderboards(plan, run_bench(plan, tmp_path))
    ranks = {title: [bool(one.rank) for one in board] for title, board in boards.items()}
    assert ranks == {"MDPs": [True] * 8, "MDPs with other criteria": [True] * 3}
