import pickle
import random
import signal
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

from aoi_agents import Run, TrainingInterrupted, train
from aoi_agents.learners import deep_pmd
from aoi_agents.runs.registry import AGENTS
from aoi_baselines import score, score_fleet
from aoi_gym import Channel, Fleet, InputError, Scenario, load_policy
from support import THREE_STATES, python

# Action values by state index, for an agent that transmits from age 5.
VALUES = np.eye(2)[(np.arange(44) >= 16).astype(int)]


def access(agent):
    return "random" if "random_access" in AGENTS[agent].modules else "scheduled"


def always(task):
    task.report(np.ones(task.shape))
    env = task.make_env()
    env.reset()
    while True:
        env.step(1)


@pytest.mark.study
@pytest.mark.parametrize(
    ("agent", "steps", "most"),
    [
        ("psrl", 30_000, 0.04),
        ("differential-q", 2_000_000, 0.06),
        ("ppo", 400_000, 0.12),
        ("a2c", 400_000, 0.15),
        ("dqn", 400_000, 0.4),
    ],
)
def test_each_agent_learns(agent, steps, most):
    run = train(agent, "tight-budget", steps=steps, seed=0)
    assert run.curve[0].score.relative_gap > 0.9
    assert run.score == score("tight-budget", run.policy)
    assert run.score.relative_gap < most
    assert 0.99 * steps < run.curve[-1].step <= steps


@pytest.mark.study
def test_scouts_find_out_about_rare_violations():
    assert train("differential-q", "rare", seed=0).score.relative_gap < 0.2


def test_dqn_replays_at_the_present_price(tmp_path):
    model = train("dqn", {"budget": 0.1}, steps=300).model
    model.save_replay_buffer(tmp_path / "buffer.pkl")
    model.load_replay_buffer(tmp_path / "buffer.pkl")
    buffer, prices = model.replay_buffer, []
    buffer.rewards[:] = 0  # The stored penalties.
    for buffer._price.multiplier in (1.0, 3.0):
        batch = buffer.sample(2000)
        idle, send = (batch.rewards[batch.actions == one][0].item() for one in (0, 1))
        prices.append(idle - send)
    assert 0 < 3 * prices[0] == pytest.approx(prices[1], rel=1e-4)


@pytest.fixture
def few_updates(monkeypatch):
    """A short run of deep-pmd takes as many gradient steps as a long one."""
    monkeypatch.setitem(deep_pmd.SETTINGS, "critic_steps", 4)
    monkeypatch.setitem(deep_pmd.SETTINGS, "actor_steps", 2)


@pytest.mark.usefixtures("few_updates")
@pytest.mark.parametrize("agent", AGENTS)
def test_a_seed_fixes_the_run_and_leaves_global_state_alone(agent):
    def state():
        return (
            random.getstate(),
            pickle.dumps(np.random.get_state()),  # noqa: NPY002
            torch.get_rng_state().tolist(),
        )

    before = state()
    problem = (
        THREE_STATES
        if "scenario" in AGENTS[agent].modules
        else Fleet([THREE_STATES] * 2, 1, access=access(agent))
    )
    one, again, other = (train(agent, problem, steps=600, seed=seed) for seed in (1, 1, 2))
    assert one.curve == again.curve != other.curve
    assert state() == before


def test_an_agent_that_never_reports_is_not_scored_in_silence():
    with pytest.warns(UserWarning, match="reported no policy"):
        train(lambda task: np.ones(task.shape), steps=1)


@pytest.mark.filterwarnings("ignore:.* reported no policy")
@pytest.mark.parametrize(
    "agent", [name for name, entry in AGENTS.items() if "scenario" in entry.modules]
)
def test_every_agent_takes_a_single_step_and_a_late_channel(agent, few_updates):
    assert train(agent, steps=1).curve[-1].step == 1
    assert train(agent, {"csi_delay": 3}, steps=300).policy.shape == (11, 2, 18)


def test_psrl_matches_late_states_with_their_acks():
    assert train("psrl", {"csi_delay": 3, "budget": 0.2}, steps=40_000).score.relative_gap < 0.03


@pytest.mark.study
def test_a_hidden_channel():
    run = train("ppo", steps=300_000, hide_channel=True)
    assert (run.policy.shape, run.score.bound_delay) == ((11, 2, 1), 4)
    assert run.score.relative_gap < run.curve[0].score.relative_gap / 3
    assert train("differential-q", steps=300, hide_channel=True).policy.shape == (11, 2, 1)
    assert train("psrl", steps=20_000, hide_channel=True).score.relative_gap < 0.08
    with pytest.raises(InputError, match="hidden channel with retries"):
        train("psrl", {"retries": 1}, hide_channel=True)


def test_a_task_shows_nothing_of_the_channel():
    shown = []

    def look(task):
        shown.extend(getattr(task, name) for name in dir(task) if name[0] != "_")
        task.report(np.ones(task.shape))

    train(look, steps=1)
    assert len(shown) > 10
    assert not any(isinstance(value, Scenario | Channel) for value in shown)


def test_regret_and_overspend_count_the_slots_played():
    sure = {"channel": {"transition": [[1]], "success": [1]}, "age_threshold": 1, "budget": 0.25}
    run = train(always, sure, steps=1000)
    assert [point.step for point in run.curve] == list(range(0, 1001, 20))
    assert (run.curve[-1].regret, run.curve[-1].overspend) == pytest.approx((-750, 750))


def test_ctrl_c_keeps_what_was_learned():
    def press(point):
        if point.step == 20_000:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(TrainingInterrupted) as stop:
            train("psrl", steps=1_000_000, on_checkpoint=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    run = stop.value.run
    assert (run.interrupted, run.curve[-1].step) == (True, 20_001)
    assert run.score.relative_gap < 0.1


def test_a_run_is_saved_and_loaded_whole(tmp_path):
    def silent(task):
        task.settings["note"], task.model = {1, 2}, object()
        task.report(np.zeros(task.shape))

    run = train(silent, THREE_STATES, steps=10)
    with pytest.warns(UserWarning, match="task.model was not saved"):
        run.save(tmp_path)
    loaded = Run.load(tmp_path)
    assert loaded.curve == run.curve
    assert loaded.score.metrics.mean_age == np.inf
    assert np.array_equal(load_policy(tmp_path / "policy.json").policy, loaded.policy)
    with pytest.raises(InputError, match="already exists"):
        run.save(tmp_path)


def test_the_default_agent_needs_no_torch_and_ppo_names_its_extra():
    code = """import sys
sys.modules["stable_baselines3"] = None
from aoi_agents import train
train(steps=100)
try:
    train("ppo")
except ImportError as error:
    print("torch" in sys.modules, error)"""
    assert python(code).startswith('False this needs the "sb3" extra: run pip install')


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("pppo", "did you mean 'ppo'"),
        ("nowhere:learn", "failed to import"),
        ("json:x", "no function"),
    ],
)
def test_a_wrong_agent_is_named(agent, message):
    with pytest.raises(InputError, match=message):
        train(agent)


@pytest.mark.parametrize(
    ("plays", "function"),
    [
        ("index", lambda seen: VALUES[seen].argmax()),
        ("onehot", lambda seen: VALUES[seen.argmax()].argmax()),
        ("index", lambda seen: seen[0] >= 4),
        ("onehot", lambda seen: seen[0] >= 4),
        ("factored", lambda seen: seen[0] >= 4),
    ],
)
def test_a_reported_function_gets_the_observations_that_it_is_for(plays, function):
    def agent(task):
        task.make_env(observation=plays)
        task.report(function)

    assert train(agent, steps=1).policy.ravel().tolist() == [0] * 16 + [1] * 28


def test_a_function_that_reads_two_modes_must_say_which():
    def agent(task, **options):
        task.make_vec(2, observation="onehot")
        task.report(lambda seen: seen.argmax() > 0, **options)

    with pytest.raises(InputError, match="observation="):
        train(agent, steps=1)
    assert train(lambda task: agent(task, observation="onehot"), steps=1).policy.sum() == 43


@pytest.mark.filterwarnings("ignore")  # Gymnasium logs a worker's error as a warning.
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_steps_cannot_escape_the_count_in_other_processes(context):
    def agent(task):
        envs = gym.vector.AsyncVectorEnv([task.make_env] * 2, context=context)
        try:
            envs.reset()
        finally:
            envs.close(terminate=True)

    with pytest.raises(InputError, match="use task.make_vec"):
        train(agent, steps=10)


def test_a_function_of_wrapped_observations_is_refused():
    def agent(task, function):
        env = gym.wrappers.FlattenObservation(task.make_env())
        env.reset()
        env.step(0)
        task.report(function)

    with pytest.raises(InputError, match="plays under FlattenObservation"):
        train(lambda task: agent(task, lambda seen: seen[:11].argmax() >= 2), steps=1)
    table = np.full((11, 2, 2), 0.25)
    assert (
        train(lambda task: agent(task, lambda seen: table[tuple(seen)]), steps=1).policy.max()
        == 0.25
    )


@pytest.mark.study
@pytest.mark.parametrize("settings", [{"penalty": "age"}, {"retries": 2, "retry_factor": 0.8}])
@pytest.mark.parametrize(
    ("agent", "steps", "most"),
    [
        ("psrl", 30_000, 0.06),
        ("differential-q", 2_000_000, 0.15),
        ("ppo", 300_000, 0.4),
        ("a2c", 300_000, 0.4),
        ("dqn", 300_000, 0.7),
    ],
)
def test_each_agent_learns_other_penalties_and_retries(settings, agent, steps, most):
    run = train(agent, settings, steps=steps, seed=0)
    assert run.score.relative_gap < min(most, run.curve[0].score.relative_gap / 2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("agent", "link", "steps", "most"),
    [
        ("psrl", "arrivals", 30_000, 0.04),
        ("psrl", "battery", 30_000, 0.04),
        ("psrl", "duty-cycle", 30_000, 0.04),
        ("psrl", {"battery": 2, "harvest_rate": 0.4, "hide_channel": True}, 10_000, 0.15),
        ("differential-q", "battery", 1_000_000, 0.15),
    ],
)
def test_agents_learn_with_arrivals_and_batteries(agent, link, steps, most):
    assert train(agent, link, steps=steps, seed=0).score.relative_gap < most


@pytest.mark.parametrize("hide_channel", [False, True])
def test_the_rates_are_not_told_and_a_confidence_allows_for_them(hide_channel):
    link = Scenario(arrival_rate=0.45, battery=2, harvest_rate=0.35, budget=0.2)

    def learn(task):
        assert not {0.45, 0.35} & {one for one in vars(task).values() if isinstance(one, float)}
        assert (task.battery, task.can_send.sum()) == (2, 2 if hide_channel else 4)
        envs = task.make_vec(50)
        task.report(np.full(task.shape, 0.7))
        while True:
            envs.step(task.rng.integers(2, size=50))

    run = train(learn, link, steps=50_000, hide_channel=hide_channel, confidence=0.95)
    assert 0.19 < run.score.metrics.rate <= 0.2 < run.unguarded_score.metrics.rate


@pytest.mark.parametrize("agent", AGENTS)
def test_every_agent_takes_a_buffer_and_a_battery(agent):
    link = Scenario(
        arrival_rate=0.5, battery=1, harvest_rate=0.5, age_threshold=3, dispersion_threshold=3
    )
    problem = (
        link
        if "scenario" in AGENTS[agent].modules
        else Fleet([link, THREE_STATES], 1, access=access(agent))
    )
    assert 0 <= train(agent, problem, steps=300).score.relative_gap < 3


def test_psrl_learns_a_fleets_rates():
    fleet = Fleet([replace(THREE_STATES, battery=2, harvest_rate=0.3), THREE_STATES], 1)
    run = train("psrl", fleet, steps=8000)
    assert run.score.penalty < 1.02 * score_fleet(fleet, "lagrangian").penalty


@pytest.mark.long
def test_monte_carlo_pg_learns_a_hidden_channel():
    assert train("monte-carlo-pg", "hidden", steps=1_000_000).score.relative_gap < 0.05
