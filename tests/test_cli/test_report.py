from xml.etree import ElementTree

import pytest

from aoi_agents import train
from aoi_agents.bench import SUITES, Plan, make_plan, store
from aoi_agents.bench.worker import run_job
from aoi_baselines import solve
from aoi_cli.figures.link_report import learning_figure, worst_states
from aoi_cli.report import write_report
from aoi_cli.report.latex import bibtex
from aoi_gym import InputError, Scenario


def test_the_one_wrong_state_takes_the_whole_loss():
    policy = solve().policy
    policy[1, 0, 0] = 1
    (loss,) = worst_states(train(lambda task: task.report(policy), steps=1))
    assert (loss.state, round(loss.share, 9)) == ((1, 0, 0), 1)


@pytest.mark.parametrize("name", SUITES["v1"])
def test_each_scenario_of_the_suite_shows_its_run_against_the_frontier(name):
    run = train("psrl", name, steps=100)
    ax = learning_figure(run.scenario, {"psrl": [run]}, ["psrl"]).axes[3]
    point = [run.score.metrics.rate, run.score.metrics.violation]
    assert ax.lines[-1].get_xydata().tolist() == [point]


def test_the_overspending_is_drawn_beside_the_regret():
    run = train("psrl", steps=200)
    ax = learning_figure(run.scenario, {"psrl": [run]}, ["psrl"]).axes[2]
    assert ax.lines[0].get_xydata()[-1].tolist() == [200, run.curve[-1].overspend]


NASTY = r"a_b $x^$ & 100% {\input{x}} <b>--#~"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    plan = Plan({NASTY: 300, "psrl": 300}, {"paper": Scenario(), NASTY: Scenario(budget=0.2)}, 1, 0)
    store.claim_folder(folder, plan)
    for job in plan.jobs():
        store.save_result(folder, job, run_job(job._replace(agent="psrl")))
    return folder


@pytest.mark.long
def test_one_call_makes_the_files_for_a_paper(stored, tmp_path):
    assert write_report(stored, tmp_path, task_figures=True) == tmp_path / "report.html"
    figures = list(tmp_path.glob("figures/**/*.svg"))
    assert len(figures) == 3 + 2
    for path in figures:
        assert ElementTree.parse(path).getroot().tag.endswith("svg")
        content = path.with_suffix(".pdf").read_bytes()
        assert (content[:4], b"/Type3" in content) == (b"%PDF", False)
    table = (tmp_path / "leaderboard.tex").read_text()
    assert r"a\_b \$x\textasciicircum{}\$ \& 100\% \{\textbackslash{}input\{x\}\}" in table
    assert "suite" not in (tmp_path / "suite.bib").read_text()
    with pytest.raises(InputError, match="already exists"):
        write_report(stored, tmp_path)


def test_a_suite_is_cited_by_its_version():
    entry = bibtex(make_plan(agents=["tabular-psrl"], suite="v5"))
    assert entry.startswith("@misc{aoi-gym-v5,")
    assert "25 of the suite's 31 tasks" in entry
