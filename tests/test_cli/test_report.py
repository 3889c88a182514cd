import pytest

from aoi_agents import train
from aoi_agents.bench import SUITES
from aoi_baselines import solve
from aoi_cli.figures.link_report import learning_figure, worst_states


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
