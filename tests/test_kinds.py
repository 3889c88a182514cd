"""One interface serves every kind of problem, also one that is defined outside the package."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aoi_agents import Run, train
from aoi_agents.bench import load_results
from aoi_baselines import score, score_fleet, solve, solve_fleet
from aoi_gym import InputError
from toy_kind import Coins, learn

COINS = Coins((0.8, 0.2, 0.5))
PAIR = {"capacity": 1, "sensors": [{"count": 2, "age_threshold": 3, "dispersion_threshold": 2}]}


def test_a_new_kind_is_solved_scored_trained_and_stored(tmp_path):
    assert (solve(COINS).bound, score(COINS, [1, 0, 0]).relative_gap) == (0.2, pytest.approx(3))
    run = train(learn, COINS, steps=300)
    assert (run.curve[0].score.gap, run.score.gap) == (pytest.approx(0.3), 0)
    run.save(tmp_path)
    again = Run.load(tmp_path)
    assert (again.scenario, again.curve, again.policy.tolist()) == (COINS, run.curve, [0, 1, 0])
    with pytest.raises(InputError, match="psrl does not learn a set of coins"):
        train("psrl", COINS)


@pytest.mark.long
def test_the_commands_and_the_report_take_a_new_kind(cli):
    Path("coins.toml").write_text("failures = [0.8, 0.2, 0.5]")
    agent = "--agent", "toy_kind:learn", "--steps", 300
    assert cli("solve", "coins.toml", "--out", "best.json").code == 0
    assert cli("train", "coins.toml", *agent, "--out", "run").code == 0
    assert [cli("score", one, "--json").json["gap"] for one in ("best.json", "run")] == [0, 0]
    assert "--budget does not apply to a set of coins" in cli("score", "run", "--budget", 1).err
    done = cli("bench", "--scenario", "coins.toml", *agent, "--seeds", 2, "--out", "b", "--json")
    assert done.json["leaderboards"]["coins"][0]["normalised_gap"]["mean"] == 0
    assert [one.run.scenario for one in load_results("b")] == [COINS] * 2
    assert "Learning curves" in Path("b/report.html").read_text()


def test_the_verbs_take_a_fleet():
    assert vars(solve(PAIR)) | {"policy": 0} == vars(solve_fleet(PAIR)) | {"policy": 0}
    assert solve(PAIR, exact=False).optimum is None
    assert score(PAIR, "max-age") == score_fleet(PAIR, "max-age")
    sizes = {"exact": False, "seed": 3, "slots": 50, "runs": 4}
    assert score(PAIR, "random", **sizes) == score_fleet(PAIR, "random", **sizes)


@pytest.mark.parametrize(
    ("verb", "arguments", "option"),
    [
        (solve, [PAIR], {"burst": 3}),
        (solve, [PAIR], {"objective": "freshest"}),
        (solve, [PAIR], {"method": "lp"}),
        (solve, [PAIR], {"hide_channel": True}),
        (solve, ["paper"], {"exact": True}),
        (score, ["paper", np.ones((11, 2, 2))], {"seed": 0}),
        (score, [PAIR, "random"], {"hide_channel": True}),
        (score, [COINS, [1, 0, 0]], {"observation": "index"}),
    ],
)
def test_an_option_that_a_kind_lacks_is_refused_by_name(verb, arguments, option):
    with pytest.raises(InputError, match=next(iter(option))):
        verb(*arguments, **option)


def test_each_reader_has_a_record_of_its_own():
    env = gym.make("AoI-v0", max_episode_steps=-1, record=True).unwrapped
    env.reset(seed=0)
    env.step(0)
    env.start_recording("late")
    assert env.take_tally() is None
    ages = [env.step(0)[4]["age"] - 1 for _ in range(30)]
    slots, *_, age, _, _ = env.take_tally(False)
    assert (slots, age) == (30, sum(ages))
    assert (env.take_play("late").slots, env.take_play().slots) == (30, 31)
