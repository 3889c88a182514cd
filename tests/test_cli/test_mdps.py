import csv
import sys
from pathlib import Path

import pytest

from aoi_agents import Run
from aoi_agents.bench import load_results
from aoi_agents.training import train
from aoi_cli import display
from aoi_cli.figures.canvas import figure_bytes
from aoi_cli.views import view_of
from aoi_gym import ConstrainedMDP, Fleet, InputError, as_mdp

MODEL = """
from collections import namedtuple
from aoi_gym import ConstrainedMDP

State = namedtuple("State", "lag")
print("a line that must stay out of the JSON")

def step(state, send, rng):
    return State(1 if send else min(state.lag + 1, 600)), state.lag, send

mdp = ConstrainedMDP.from_step(step, State(1), ["[red]rest", "<b>go"], budget=0.4)

def rule(state):
    return state.lag >= 3

def broken():
    return ConstrainedMDP.from_step(lambda state, send, rng: (0, 1 / send, 0), 0, 2)
"""


@pytest.fixture
def model(cli):
    Path("lagging.py").write_text(MODEL)
    yield "lagging:mdp"
    sys.modules.pop("lagging", None)


def test_a_model_is_solved_and_scored_in_its_own_words(cli, model):
    solved = cli("solve", model, "--json", "--out", "best.json").json
    assert (solved["bound"], solved["certified"]) == (pytest.approx(1.8), True)
    shown = " ".join(cli("score", "best.json").out.split())
    assert "lag action" in shown
    assert "1 [red]rest 2 [red]rest (p=0.5), <b>go (p=0.5) 3 <b>go" in shown
    assert cli("score", "lagging:rule", model, "--json").json["gap"] == pytest.approx(0.2)
    as_mdp(model).save("saved.npz")
    assert cli("solve", "saved.npz", "--budget", 0.5, "--json").json["bound"] == pytest.approx(1.5)


def test_long_work_shows_its_progress(cli, model, monkeypatch):
    assert "note:" not in cli("solve", "harq").err
    monkeypatch.setattr(display, "_PATIENCE", 0)
    said = cli("solve", model, "--budget", 0.37).err
    assert "listing the states" in said
    assert "policies tried" in said


@pytest.mark.long
def test_runs_open_and_resume_without_the_users_code(cli, model):
    assert cli("train", model, "--steps", 2000, "--out", "run").code == 0
    arguments = "bench", "--steps", 500, "--seeds", 2, "--workers", 1, "--out", "bench"
    arguments += "--scenario", model, "--scenario", "power", "--agent", "tabular-psrl"
    assert cli(*arguments).code == 0
    first, mdp = [one.run.seconds for one in load_results("bench")], as_mdp(model)
    next(Path("bench/runs").iterdir()).unlink()
    assert cli(*arguments).code == 0
    Path("lagging.py").unlink()
    del sys.modules["lagging"]
    results = load_results("bench")
    assert len({one.run.seconds for one in results} & {*first}) == 3
    assert {one.run.scenario for one in results} == {mdp, as_mdp("power")}
    assert Run.load("run").scenario == mdp
    assert Path("run/training.png").exists()
    assert cli("score", "run").code == 0
    assert "<b>go" not in Path("bench/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("solve lagging:broken", "in state 0 with action 0, the model raised ZeroDivisionError"),
        ("solve lagging:nothing", "not defined"),
        ("solve power --budget 0.3", "2 costs but 1 budget"),
        ("solve harq --budget -1", "least mean cost"),
        ("solve harq --out policy.npz", "name a .json file"),
        ("solve harq --burst 3", "--burst"),
        ("solve harq --age-threshold 3", "--age-threshold"),
        ("export best.json --out rule.h", "not an MDP"),
        ("train harq --confidence 0.9", "confidence"),
        ("score best.json version-age", "other states"),
        ("score best.json paper", "policy of an MDP"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(cli, model, arguments, says):
    cli("solve", "harq", "--out", "best.json")
    result = cli(*arguments.split())
    assert result.code == 2
    assert says in result.err


def test_a_fleet_refuses_an_mdp_with_three_actions():
    with pytest.raises(InputError, match="must have two actions"):
        Fleet([as_mdp("harq")] * 2, 1)


def test_a_gap_that_is_infinite_is_drawn(cli):
    def learn(task):
        task.report(lambda state: 1)
        (env := task.make_env()).reset()
        while True:
            env.step(1)

    mdp = ConstrainedMDP.from_step(lambda state, action, rng: (action, state, 0), 0, 2)
    run = train(learn, mdp, steps=20)
    figure = view_of(mdp).run_figure(run, {})
    assert figure_bytes(figure, "png")
    assert [text.get_text() for text in figure.axes[0].texts] == ["infinite"]


def test_a_policy_is_drawn_and_listed_with_the_states_that_it_never_visits(cli):
    cli("solve", "safe-lake", "--csv", "best.csv", "--plot", "best.svg", "--out", "best.json")
    rows = list(csv.DictReader(Path("best.csv").read_text().splitlines()))
    assert [*rows[0]][:5] == ["cell", "time", "visited", "occupancy", "p(left)"]
    assert float(rows[0]["value"]) == pytest.approx(-0.4666624 + 0.1 * 4.66644, abs=1e-5)
    assert {(row["visited"], float(row["occupancy"]) > 0) for row in rows} == {
        ("True", True),
        ("False", False),
    }
    assert "never visited" in Path("best.svg").read_text()
    cli("score", "best.json", "--plot", "cells.png", "--over", "cell")
    assert Path("cells.png").stat().st_size
    assert (
        "did you mean 'cell'" in cli("solve", "safe-lake", "--plot", "a.png", "--over", "cel").err
    )
    assert "is for an MDP" in cli("solve", "paper", "--csv", "link.csv").err


def test_an_mdp_has_a_frontier_and_a_priced_optimum(cli):
    found = cli(
        "frontier", "update-or-wait", "--target", 8.25, "--json", "--plot", "curve.png"
    ).json
    assert found["least_budget"] == pytest.approx(0.125)
    priced = cli("solve", "update-or-wait", "--multiplier", 5, "--json", "--out", "best.json").json
    assert priced["bound"] == pytest.approx(8.25 + 5 * 0.125)
    assert cli("score", "best.json", "--multiplier", 5, "--json").json["relative_gap"] == 0
