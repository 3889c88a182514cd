from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aoi_agents import Checkpoint, train
from aoi_agents.bench import Result, leaderboard, leaderboards, make_plan, why_unranked
from aoi_agents.bench.ranking import LEAST_DRAWN, LEAST_SEEDS, in_shown_order
from aoi_agents.bench.summary import across_tasks, interquartile_mean, steps_to_target


@pytest.fixture(scope="module")
def base():
    return train(lambda task: task.report(lambda _: 0.4), steps=100)


def with_gaps(base, *gaps):
    """A run with these relative gaps, one each 10 steps."""
    scores = (replace(base.score, relative_gap=gap, gap=gap * base.score.optimum) for gap in gaps)
    return replace(base, curve=tuple(Checkpoint(10 * i, one, 0, 0) for i, one in enumerate(scores)))


def results(base, **agents):
    return [
        Result(agent, "paper", repeat, with_gaps(base, 1, gap), None)
        for agent, gaps in agents.items()
        for repeat, gap in enumerate(gaps)
    ]


def test_a_place_counts_the_agents_that_are_clearly_ahead(base):
    gaps = np.linspace(0, 0.1, 5)
    board = leaderboard(
        results(base, z=gaps, y=gaps + 0.3, x=gaps + 0.35, w=gaps + 0.4, a=gaps + 0.8)
    )
    shown = [(one.rank, one.agent) for one in in_shown_order(board)]
    assert shown == [(1, "z"), (2, "x"), (2, "y"), (3, "w"), (5, "a")]


def test_other_steps_other_tasks_or_few_seeds_make_no_ranking(base):
    good, bad = results(base, good=[0.1] * 4), results(base, bad=[0.9] * 4)
    assert [one.rank for one in leaderboard(good + bad)] == [1, 2]
    for reason, own in {
        "steps differ": [replace(one, run=replace(one.run, steps=200)) for one in bad],
        "different tasks": [replace(one, scenario="other") for one in bad],
        "few seeds": bad[:3],
    }.items():
        board = leaderboard(good + own)
        assert reason in why_unranked(board)
        assert [one.rank for one in board] == [None, None]


def test_a_run_must_stay_within_the_target_and_a_miss_counts(base):
    curves = (1, 0.04, 0.06, 0.05, 0.01), (1, 0.01, 0.01), (1, 0.01, 0.2)
    runs = [with_gaps(base, *gaps) for gaps in curves]
    assert [steps_to_target(run) for run in runs] == [30, 10, None]
    own = [Result("mine", "paper", i, run, None) for i, run in enumerate(runs)]
    (one,) = leaderboard(own)
    assert (one.steps_to_5_percent, one.within_5_percent) == (30, 2 / 3)
    assert (
        leaderboard([*own[1:], Result("mine", "paper", 0, None, "")])[0].steps_to_5_percent is None
    )


def test_the_board_without_the_confidence_is_that_of_the_plain_runs():
    def board(confidence):
        plan = make_plan(agents=["psrl"], scenarios=["paper"], steps=4000, confidence=confidence)
        run = train("psrl", steps=4000, seed=1, confidence=confidence)
        return leaderboards(plan, [Result("psrl", "paper", 0, run, None)])["links"]

    assert board(0.999) == board(None)
    assert (board(None)[0].told, board(None)[0].steps_to_5_percent > 0) == ("model", True)


def test_an_agent_can_say_what_it_was_told(base):
    run = replace(base, settings={"told": "the thresholds"})
    board = leaderboard([Result("a", "paper", 0, run, None), Result("b", "paper", 0, base, None)])
    assert [one.told for one in board] == ["the thresholds", "undeclared"]


@pytest.mark.long
@pytest.mark.parametrize("size", [(1, LEAST_SEEDS + 1), (2, LEAST_SEEDS)])
def test_equal_agents_are_seldom_put_in_an_order(size):
    rng = np.random.default_rng(0)
    own = [interquartile_mean(*rng.lognormal(size=size)) for _ in range(100)]
    assert np.mean([a.high < b.low or b.high < a.low for a in own for b in own]) < 0.08


@pytest.mark.study
def test_the_interval_over_drawn_links_covers_the_familys_mean():
    rng, law = np.random.default_rng(0), stats.lognorm(1)
    truth = law.expect(lb=law.ppf(0.25), ub=law.ppf(0.75), conditional=True)
    own = [across_tasks(*rng.lognormal(size=(LEAST_DRAWN, 1))) for _ in range(200)]
    assert np.mean([one.low <= truth <= one.high for one in own]) > 0.92
