"""What every problem shares: the types of its results, and its task."""

import ast
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

from aoi_agents import train
from aoi_baselines import ScoreProtocol, SolutionProtocol, score, score_env, solve
from aoi_baselines.kind import kind_of
from aoi_gym import InputError, Scenario
from support import ROOT

SCRIPT = """
from typing import assert_type

from aoi_agents import TableTask, train
from aoi_baselines import (
    FleetScore, FleetSolution, MDPMetrics, MDPScore, MDPSolution, Metrics, Score, ScoreProtocol,
    Solution, SolutionProtocol, evaluate, score, solve,
)
from aoi_gym import ConstrainedMDP, Fleet, Scenario


def learn(task: TableTask) -> None:
    task.report(task.allowed / task.num_actions)
    task.num_sates  # attr-defined


def use(link: Scenario, fleet: Fleet, mdp: ConstrainedMDP) -> None:
    assert_type(solve(link), Solution)
    assert_type(solve(fleet), FleetSolution)
    assert_type(solve(mdp), MDPSolution)
    assert_type(solve("paper"), SolutionProtocol)
    assert_type(score(link, solve(link).policy), Score)
    assert_type(score(fleet, "whittle"), FleetScore)
    assert_type(score(mdp, solve(mdp).policy), MDPScore)
    assert_type(score("harq", solve("harq").policy), ScoreProtocol)
    assert_type(evaluate(link, lambda seen: 0.4), Metrics)
    assert_type(evaluate(mdp, lambda state: 1), MDPMetrics)
    assert_type(train("psrl", link).score, Score)
    assert_type(train(scenario=fleet).curve[0].score, FleetScore)
    assert_type(train(learn, mdp).score, MDPScore)
    assert_type(train(learn, "power").score, ScoreProtocol)
    scores: list[ScoreProtocol] = [score(link, 0), score(fleet, 0), score(mdp, 0)]
    solutions: list[SolutionProtocol] = [solve(link), solve(fleet), solve(mdp)]
    solve(link).polcy  # attr-defined
    solve("paper").multiplier  # attr-defined
    solve(fleet).metrics  # attr-defined
    score(link, 0).excess_costs  # attr-defined
    evaluate(mdp, 0).mean_age  # attr-defined
    train("psrl", link).score.relative_gab  # attr-defined
    train("psrl", fleet).score.lagrangian_gap  # attr-defined
"""


@pytest.mark.integration
def test_mypy_knows_the_results_in_a_users_script(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", script]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    lines = enumerate(SCRIPT.splitlines(), 1)
    expected = [(str(number), line.partition("# ")[2]) for number, line in lines if "# " in line]
    assert re.findall(r"script.py:(\d+): error: .*\[([\w-]+)\]", said) == expected, said


@pytest.mark.parametrize("name", ["paper", "hidden", "fleet-3", "aloha-3", "power"])
def test_every_result_keeps_its_protocol(name):
    kind, solution = kind_of(name), solve(name)
    with warnings.catch_warnings(action="ignore"):
        env = kind.make_env()
        env.action_space.seed(0)
        played = score_env(env, lambda _: env.action_space.sample(), steps=2000)
    assert isinstance(solution, SolutionProtocol)
    for result in score(name, solution.policy), played:
        assert isinstance(result, ScoreProtocol)
        assert len(result.costs) == len(kind.budgets)
        assert result.interval[0] <= result.relative_gap <= result.interval[1]
        assert result.exact == (result.interval[0] == result.interval[1])


@pytest.mark.parametrize("name", ["paper", "battery", "arrivals", "hidden", "harq", "power"])
def test_a_task_describes_what_its_environments_show(name):
    def learn(task):
        single, envs = task.make_env(), task.make_vec(3, observation="index")
        places = {tuple(entry): state for state, entry in enumerate(task.entries)}
        assert len(places) == task.num_states == envs.single_observation_space.n
        assert task.allowed.shape == (task.num_states, task.num_actions)
        single.reset(), envs.reset()
        for actions in task.rng.integers(task.num_actions, size=(200, 3)):
            seen, _, _, _, info = single.step(actions[0])
            states, _, _, _, infos = envs.step(actions)
            assert (task.allowed[places[tuple(seen)]] == single.unwrapped.action_masks()).all()
            assert (task.allowed[states] == envs.unwrapped.action_masks()).all()
            assert info["costs"].shape == infos["costs"].shape[1:] == (len(task.budgets),)
            assert info["costs"][0] == info["cost"]
            assert (infos["costs"][:, 0] == infos["cost"]).all()
        task.report(task.table_from_counts(task.allowed * task.rng.random(task.allowed.shape)))

    assert train(learn, name, steps=1000).curve[-1].step == 800


def test_a_link_takes_a_column_for_each_action():
    table = solve().policy
    columns = np.column_stack([1 - table.ravel(), table.ravel()])
    assert score(Scenario(), columns) == score(Scenario(), table)
    assert (train(lambda task: task.report(columns), steps=1).policy == table).all()
    with pytest.raises(InputError, match="row 0 of the policy sums to 0.5"):
        score(Scenario(), columns / 2)


def test_no_learner_touches_a_private_member_of_its_task():
    for path in (ROOT / "agents/aoi_agents/learners").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
                assert not ast.unparse(node.value).lower().endswith("task"), (path, node.attr)
