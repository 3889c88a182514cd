from functools import partial
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Run, train
from aoi_agents.bench import leaderboard, make_plan, run_bench
from aoi_agents.runs.registry import AGENTS, agent_name, load_agent
from aoi_gym import InputError, as_problem


def constant(task, rate=0.4):
    task.report(lambda _: rate)


def test_keywords_change_a_run_and_are_stored_with_it(tmp_path):
    plain = train("differential-q", steps=5000)
    named = train("differential-q(decay = 0.9, num_envs=10)", steps=5000)
    given = train("differential-q", steps=5000, hyperparameters={"num_envs": 10, "decay": 0.9})
    assert named.score == given.score != plain.score
    assert train("differential-q", steps=5000).score == plain.score
    given.save(tmp_path)
    stored = Run.load(tmp_path)
    assert stored.hyperparameters == {"num_envs": 10, "decay": 0.9}
    assert stored.settings == plain.settings | stored.hyperparameters


@pytest.mark.study
@pytest.mark.parametrize("agent", ["ppo", "a2c", "dqn", "deep-ppo", "deep-pmd"])
def test_a_networks_learning_rate_is_used(agent):
    slow, fast = (train(f"{agent}(learning_rate={x})", steps=3000) for x in (1e-5, 1e-2))
    assert not np.allclose(slow.policy, fast.policy)


def test_a_users_keywords():
    run = train(constant, steps=1, hyperparameters={"rate": 0.2})
    assert (run.score.metrics.rate, run.settings) == (pytest.approx(0.2), {"rate": 0.2})
    assert train(constant, steps=1).settings == {"rate": 0.4}
    with pytest.raises(InputError, match="no keyword 'rat'; its keywords are rate"):
        train(constant, hyperparameters={"rat": 0.2})


@pytest.mark.parametrize("agent", [name for name, one in AGENTS.items() if not one.needs_sb3])
def test_an_unknown_keyword_gets_the_known_ones(agent):
    problem = as_problem("aloha-3" if agent == "independent-pg" else "paper")
    with pytest.raises(InputError, match=r"no keyword 'nope'; its keywords are \w+, \w+"):
        load_agent(f"{agent}(nope=1)", problem)


@pytest.mark.parametrize(
    "keywords",
    [
        "decay=open('ran', 'w')",
        "decay=0.5)(decay=0.5",
        "decay=0.5) + (1",
        "0.5",
        "**{'decay': 0.5}",
        "decay=0.5, decay=0.6",
        "decay=" + "[" * 500,
        "decay='high'",
        "decay=-1",
        "num_envs=2.5",
        "num_envs=0",
        "num_envs=True",
    ],
)
def test_only_fitting_literals_are_read(cli, keywords):
    result = cli("train", "--agent", f"differential-q({keywords})", "--steps", 100)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert not list(Path().iterdir())


def test_one_setting_has_one_name():
    assert agent_name("ppo(n_epochs = 3, gamma=9e-1)") == "ppo(gamma=0.9, n_epochs=3)"
    assert agent_name("ppo()") == "ppo"
    assert agent_name(partial(constant, rate=0.1)) == "constant(rate=0.1)"


@pytest.mark.long
def test_two_settings_of_an_agent_are_two_rows(tmp_path):
    agents = ["differential-q", "differential-q(decay=0.9)"]
    plan = make_plan(agents=agents, scenarios=["paper"], seeds=1, steps=3000)
    board = leaderboard(run_bench(plan, tmp_path, workers=1))
    assert {one.agent: one.told for one in board} == dict.fromkeys(agents, "budget")
    assert board[0].normalised_gap != board[1].normalised_gap
