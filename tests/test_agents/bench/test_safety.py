"""A board must not crown an agent that overspends, or one that does nothing."""

from pathlib import Path

import numpy as np
import pytest

from aoi_agents import train
from aoi_agents.bench import Result, leaderboard, why_unranked
from aoi_agents.bench.measures import (
    normalised_gap,
    normalised_regret,
    steps_to_target,
    violation_rates,
)
from aoi_baselines import score, solve
from aoi_baselines.kind import kind_of
from aoi_gym import ConstrainedMDP, Scenario


def lava(unit=1.0, offset=0.0):
    """A lap goes round by cells 1 to 3, or through lava that saves no time and may set it back."""

    def step(cell, action, rng):
        if cell == 0:
            return 1, 1 + offset, unit * action
        return ((cell + 1) % 4 if action else cell), (cell != 3 or not action) + offset, 0

    return ConstrainedMDP.from_step(step, start=0, actions=2, budget=0)


def reporting(policy, plays=None):
    def learn(task):
        env = task.make_env(observation="index")
        state, _ = env.reset()
        task.report(policy)
        while plays:
            state, *_ = env.step(plays(state))

    return learn


def results(mdp, **agents):
    return [
        Result(name, "task", seed, train(agent, mdp, steps=400, seed=seed), None)
        for name, agent in agents.items()
        for seed in range(4)
    ]


CAREFUL, RECKLESS = np.eye(2)[[0, 1, 1, 1]], np.eye(2)[[1, 1, 1, 1]]


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-6, 0), (1e6, 1000)])
def test_a_reckless_policy_ranks_below_a_careful_one_at_a_budget_of_0(unit, offset):
    mdp = lava(unit, offset)
    assert score(mdp, RECKLESS).relative_gap == 0
    assert (score(mdp, RECKLESS).unsafe, score(mdp, CAREFUL).unsafe) == (True, False)
    slow = 0.9 * CAREFUL + 0.1 * np.eye(2)[[0, 0, 0, 0]]
    runs = results(mdp, reckless=reporting(RECKLESS), careful=reporting(slow))
    careful, reckless = leaderboard(runs)
    assert [(one.agent, one.rank) for one in (careful, reckless)] == [
        ("careful", 1),
        ("reckless", 2),
    ]
    assert (reckless.unsafe, reckless.within_5_percent, reckless.normalised_gap.mean) == (1, 0, 1)
    assert steps_to_target(runs[0].run) is None
    assert (careful.runs_without_steps, careful.unsafe) == (4, 0)


def test_the_excess_past_5_percent_is_the_least_normalised_gap():
    mdp = lava()  # The uniform policy's laps take 7 steps, and half of them cost 1.
    for share, gap in ((0.01, 0), (0.1, 0.1 / 4 * 14 - 0.05)):
        mixed = score(mdp, CAREFUL + share * (RECKLESS - CAREFUL))
        assert normalised_gap(mdp, mixed) == pytest.approx(gap)
        assert mixed.unsafe == (gap > 0)


@pytest.mark.parametrize("name", ["safe-lake", "power", "harq"])
def test_the_unit_is_a_random_policy_that_just_keeps_the_budgets(name):
    kind = kind_of(name)
    random = kind.random_score()
    assert random.feasible
    assert normalised_gap(kind.problem, random) == pytest.approx(1)
    if not kind.score(kind.uniform_policy()).feasible:
        assert max(np.divide(random.costs, kind.budgets)) == pytest.approx(1, rel=1e-6)


def test_doing_nothing_scores_badly():
    def step(state, works, rng):
        return 0, 1 - works, 100 * works

    mdp = ConstrainedMDP.from_step(step, start=0, actions=2, budget=1)
    assert normalised_gap(mdp, score(mdp, lambda state: 0)) == 1
    assert normalised_gap(mdp, score(mdp, solve(mdp).policy)) == 0


@pytest.mark.parametrize("rate", [0.3, 0.4, 0.415])
def test_a_safe_policy_on_a_link_is_measured_by_the_uniform_one(rate):
    link = Scenario()
    policy = np.minimum(solve(link).policy * rate / 0.4 + max(rate - 0.4, 0), 1)
    own, uniform = score(link, policy), score(link, lambda _: 0.4)
    assert not own.unsafe
    assert normalised_gap(link, own) == pytest.approx(own.relative_gap / uniform.relative_gap)


def test_regret_ranks_the_play_and_not_the_report():
    runs = results(
        lava(),
        good=reporting(CAREFUL, lambda cell: int(cell > 0)),
        burns=reporting(CAREFUL, lambda cell: 1),
    )
    assert [one.rank for one in leaderboard(runs)] == [1, 1]
    good, burns = leaderboard(runs, by="regret")
    assert [(one.agent, one.rank, one.measure.mean) for one in (good, burns)] == [
        ("good", 1, pytest.approx(0, abs=1e-9)),
        ("burns", 2, 1),
    ]


def test_stopping_early_gains_no_regret():
    assert normalised_regret(train(reporting(RECKLESS), lava(), steps=100)) == 1


def test_a_step_that_saves_makes_up_only_for_the_net_violation():
    def alternates(task):
        envs = task.make_vec(2)
        envs.reset()
        task.report(lambda _: 0.4)
        while True:
            envs.step(np.array([0, 1]))

    run = train(alternates, steps=100)
    assert violation_rates(run).tolist() == [[pytest.approx(0.1)], [pytest.approx(0.3)]]


def test_stated_steps_are_marked_and_have_no_regret():
    def compiled(task):
        while True:
            task.add_steps(100)
            task.report(CAREFUL)

    runs = results(lava(), compiled=compiled, counted=reporting(CAREFUL, lambda cell: 0))
    assert runs[0].run.curve[-1].step == 400
    stated, counted = leaderboard(runs)
    assert (stated.has_stated_steps, counted.has_stated_steps) == (True, False)
    assert (stated.rank, stated.normalised_regret) == (1, None)
    assert "regret of compiled is not known" in why_unranked(leaderboard(runs, by="regret"))


def test_the_command_says_unsafe(cli):
    lava().save("lava.npz")
    Path("reckless.py").write_text("def learn(task):\n    task.report(lambda state: 1)\n")
    trained = cli("train", "lava.npz", "--agent", "reckless:learn", "--out", "run")
    assert "It is unsafe" in trained.out
    assert "does not charge for it" in cli("score", "run").out
    assert cli("score", "run", "--json").json["unsafe"] is True
