import numpy as np
import pytest

from aoi_agents import train
from aoi_agents.bench import Result, leaderboard, make_plan
from aoi_agents.bench.summary import interquartile_mean
from aoi_baselines import solve


def result(agent, scenario, policy):
    run = train(lambda task: task.report(policy), scenario, steps=1)
    return Result(agent, scenario, 0, run, None)


def test_the_interquartile_mean_ignores_outliers_and_order():
    values = [1, 2, 3, 4, 5, 6, 7, 1000]
    interval = interquartile_mean(values)
    assert interval.low < interval.mean == 4.5 < interval.high
    assert interquartile_mean(values[::-1]) == interval
    assert interquartile_mean([3.0]) == (3, None, None)


def test_the_bootstrap_resamples_within_each_scenario():
    assert interquartile_mean([0, 0, 0, 0], [1, 1, 1, 1]) == (0.5, 0.5, 0.5)


def test_a_tiny_optimum_does_not_swamp_the_leaderboard():
    def nearly(scenario):
        return 0.99 * solve(scenario).policy

    results = [result("close", name, nearly(name)) for name in ("paper", "rare")]
    results += [
        result("lopsided", "paper", lambda _: 0.4),
        result("lopsided", "rare", solve("rare").policy),
    ]
    results += [Result("broken", "paper", 0, None, "boom")]
    close, lopsided, broken = leaderboard(results)
    assert (close.agent, lopsided.agent) == ("close", "lopsided")
    assert close.relative_gaps["rare"].mean > 0.1 > close.normalised_gap.mean
    assert lopsided.normalised_gap.mean == pytest.approx(0.5)
    assert (broken.normalised_gap.mean, broken.failed, broken.within_budget) == (1, 1, 0)


def test_seeds_depend_on_nothing_but_the_scenario_and_the_repeat():
    whole = {job[1:3]: job.seed for job in make_plan(seeds=4).jobs()}
    part = make_plan(agents=["psrl"], scenarios=["rare", "paper"], seeds=2).jobs()
    assert all(whole[job[1:3]] == job.seed for job in part)
    assert np.diff(sorted(whole.values())).min() > 1000
