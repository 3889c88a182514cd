import csv
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import A2C

import memory_agents
from aoi_agents import Run, train
from aoi_agents.sb3 import policy_from_model
from aoi_baselines import score, score_fleet
from aoi_gym import Fleet, InputError, Scenario, load_policy


def every_third(task, **options):
    clock = count()
    task.report(lambda seen: next(clock) % 3 == 0, **options)


@pytest.mark.parametrize("hide_channel", [False, True])
def test_an_agent_with_memory_gets_its_gap_and_its_run_is_stored(tmp_path, hide_channel):
    run, link = train(every_third, hide_channel=hide_channel), Scenario(hide_channel=hide_channel)
    truth = memory_agents.periodic(link).truth(link)
    assert (run.score.exact, run.score.optimum) == (False, truth.optimum)
    assert run.score.relative_gap == pytest.approx(truth.relative_gap, abs=0.02)
    assert [run.policy(None) for _ in range(3)] == [True, False, False]
    run.save(tmp_path)
    assert (Run.load(tmp_path).curve, Run.load(tmp_path).policy) == (run.curve, None)
    with pytest.raises(InputError, match="reported a function"):
        load_policy(tmp_path)


@pytest.mark.long
def test_scoring_leaves_the_agents_own_memory_and_generator_alone():
    def learn(task):
        calls, env, state = [], task.make_env(observation="index"), task.rng.bit_generator.state
        task.report(lambda seen: calls.append(seen + 0) or task.rng.random() < 0.4, memory=True)
        env.step(0)
        assert (calls, task.rng.bit_generator.state) == ([], state)

    result = train(learn, steps=1).score
    assert result.relative_gap == pytest.approx(
        score("paper", lambda _: 0.4).relative_gap, abs=0.06
    )


@pytest.mark.long
def test_a_model_is_scored_by_its_play(monkeypatch):
    def learn(task):
        task.model = A2C("MlpPolicy", task.make_env(observation="features"), seed=0)
        task.report(task.model)

    monkeypatch.setattr("aoi_agents.tasks.step_counter._FINAL_SLOTS", 3000)
    run = train(learn)
    low, high = run.score.interval
    assert low < score("paper", policy_from_model(run.model)).relative_gap < high


def test_a_confidence_is_refused_by_name():
    with pytest.raises(InputError, match="confidence backs a table off"):
        train(every_third, confidence=0.9)


def test_a_fleets_scheduler_may_size_its_memory_once():
    fleet = Fleet([Scenario()] * 2, 1)

    def learn(task):
        memory = {}

        def in_turn(seen):
            memory["turn"] = 1 - memory.get("turn", np.zeros(len(seen), int))
            return np.eye(2)[memory["turn"]]

        task.report(in_turn)

    result = train(learn, fleet).score
    error = result.penalty - score_fleet(fleet, "round-robin").penalty
    assert abs(error) < 2 * result.half_width < 0.01


@pytest.mark.long
def test_the_commands_mark_it_as_an_estimate(cli):
    Path("clocked.py").write_text(
        "import itertools\ndef learn(task):\n    clock = itertools.count()\n"
        "    task.report(lambda seen: next(clock) % 3 == 0)\n"
    )
    assert "an estimate from 100,000 slots" in cli("train", "--agent", "clocked:learn").out
    result = cli(
        "bench", *["--agent", "clocked:learn", "--scenario", "paper", "--seeds", "1", "--out", "b"]
    )
    assert (result.code, "estimated from play for clocked" in result.err) == (0, True)
    assert "estimated from play for clocked" in Path("b/report.html").read_text()
    (row,) = csv.DictReader(Path("b/runs.csv").read_text().splitlines())
    assert (
        float(row["relative_gap_low"])
        < float(row["relative_gap"])
        < float(row["relative_gap_high"])
    )


def test_a_seed_fixes_a_run_while_another_thread_trains():
    def curve(seed):
        return train("ppo", steps=600, seed=seed).curve

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(curve, (1, 2))) == [curve(1), curve(2)]
