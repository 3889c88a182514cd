import threading
from functools import partial

import numpy as np
import pytest

from aoi_agents import Run, train
from aoi_baselines import score_fleet
from aoi_gym import Channel, Fleet, InputError, PriorityTables, Scenario, load_fleet_policy
from support import THREE_STATES, two_states

MIXED = Fleet(
    [THREE_STATES, two_states(csi_delay=2, age_threshold=3, dispersion_threshold=3)], 1, [1, 2]
)


def test_psrl_learns_each_channel_and_its_run_is_stored(tmp_path):
    run = train("psrl", MIXED, steps=8000)
    assert run.score.penalty < 1.02 * score_fleet(MIXED, "lagrangian").penalty
    run.save(tmp_path)
    loaded = Run.load(tmp_path)
    assert (loaded.scenario, loaded.curve) == (MIXED, run.curve)
    for policy in (loaded.policy, load_fleet_policy(tmp_path).policy):
        assert score_fleet(MIXED, policy) == run.score


@pytest.mark.long
def test_the_shared_network_beats_serving_the_oldest():
    run = train("shared-q", "fleet-3", steps=1500)
    assert run.score.relative_gap < score_fleet("fleet-3", "max-age").relative_gap / 3


@pytest.mark.parametrize("problem", [MIXED, "hidden"], ids=["fleet", "hidden"])
def test_deep_ppo_has_hidden_layers_and_is_scored(problem):
    run = train("deep-ppo", problem, steps=8)
    assert run.model.policy.net_arch == {"pi": [64, 64], "vf": [64, 64]}
    assert run.model.observation_space.dtype == np.float32
    assert run.score.relative_gap > 0.05


@pytest.mark.long
def test_a_function_is_scored_but_not_stored(tmp_path):
    def learn(task):
        assert not any(
            isinstance(one, Scenario | Channel) for one in vars(task.sensors[0]).values()
        )
        task.report(lambda seen: seen[..., 0] + 1)
        env = task.make_env(action="discrete")
        while True:
            env.step(0)

    run = train(learn, MIXED, steps=30)
    assert (run.score, run.curve[-1].overspend) == (score_fleet(MIXED, "max-age"), 0)
    run.save(tmp_path)
    assert (Run.load(tmp_path).policy, Run.load(tmp_path).score) == (None, run.score)
    with pytest.raises(InputError, match="reported a function"):
        load_fleet_policy(tmp_path)


def test_a_function_is_scored_as_it_was_reported():
    def learn(task):
        sign, env = np.ones(1), task.make_env()
        task.report(lambda seen: sign * (seen[..., 0] + 1) * bool(task and env))
        sign[0] = -1

    assert train(learn, MIXED).score == score_fleet(MIXED, "max-age")
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be copied"):
        train(lambda task: task.report(lambda seen: lock and seen[..., 0] + 1), MIXED)


def test_a_function_of_features_gets_features():
    def learn(task, **options):
        task.make_env(observation="features")
        task.report(lambda seen: seen[:, ::3] + 0.01, **options)

    scaled = score_fleet(MIXED, lambda seen: seen[..., 0] / (MIXED.shapes[:, 0] - 1) + 0.01)
    run = train(partial(learn, observation="features"), MIXED)
    assert run.score.penalty == pytest.approx(scaled.penalty)
    with pytest.raises(InputError, match="say what its function takes"):
        train(learn, MIXED)


@pytest.mark.parametrize(
    ("agent", "problem", "options", "message"),
    [
        ("ppo", MIXED, {}, "does not learn a fleet with a scheduler; use one of psrl"),
        ("shared-q", "paper", {}, "does not learn one link"),
        ("psrl", MIXED, {"hide_channel": True}, "see their channels"),
        (lambda task: task.shape, MIXED, {}, "check task.is_fleet"),
        (lambda task: task.report(PriorityTables([np.ones(task.shape)])), "paper", {}, "one link"),
        (lambda task: task.report([1, 2]), MIXED, {}, "PriorityTables"),
        (lambda task: task.report(lambda seen: seen), MIXED, {}, "shape"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(agent, problem, options, message):
    with pytest.raises(InputError, match=message):
        train(agent, problem, **options)
