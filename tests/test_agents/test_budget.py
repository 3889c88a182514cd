import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from aoi_agents import Run, train
from aoi_agents.sb3 import policy_from_model
from aoi_baselines import score, solve
from aoi_gym import InputError, Scenario
from support import THREE_STATES


def player(policy, observation="factored"):
    """An agent that plays at random on many copies, and reports `policy`."""

    def learn(task):
        task.report(policy)
        envs = task.make_vec(10, observation=observation)
        while True:
            envs.step(task.rng.integers(2, size=10))

    return learn


@pytest.mark.study
def test_most_runs_keep_the_budget_at_a_small_cost():
    runs = [train("psrl", steps=3000, seed=seed, confidence=0.95) for seed in range(8)]
    assert all(run.score.feasible for run in runs)
    assert not all(run.unguarded_score.feasible for run in runs)
    assert np.median([run.score.relative_gap for run in runs]) < 0.2


def test_the_agent_plays_as_it_would_without(tmp_path):
    plain, careful = (train("psrl", steps=2000, confidence=one) for one in (None, 0.99))
    assert careful.unguarded_score == plain.score
    assert careful.curve[-1].overspend == plain.curve[-1].overspend
    assert careful.score == score("paper", careful.policy) != plain.score
    careful.save(tmp_path)
    loaded = Run.load(tmp_path)
    assert (loaded.confidence, loaded.unguarded_score) == (0.99, plain.score)


@pytest.mark.long
@pytest.mark.parametrize(
    ("link", "observation"),
    [
        (THREE_STATES, "index"),
        (Scenario(csi_delay=1), "onehot"),
        (Scenario(csi_delay=3), "factored"),
        (Scenario(retries=2, retry_factor=0.7, budget=0.2), "factored"),
        (Scenario(hide_channel=True), "index"),
    ],
    ids=["seen", "late", "later", "retries", "hidden"],
)
def test_a_little_overspending_is_taken_back_and_no_more(link, observation):
    link = replace(link, budget=0.8 * solve(link).metrics.rate)
    policy = solve(replace(link, budget=1.02 * link.budget)).policy
    run = train(player(policy, observation), link, steps=50_000, confidence=0.99)
    assert 0.93 * link.budget < run.score.metrics.rate <= link.budget


@pytest.mark.filterwarnings("ignore:the play saw too few spells")
def test_a_task_that_was_backed_off_can_be_pickled():
    tasks = []

    def learn(task):
        tasks.append(task)
        player(np.ones(task.shape))(task)

    run = train(learn, steps=100, confidence=0.9)
    assert (pickle.loads(pickle.dumps(tasks[0])).result() == run.policy).all()


@pytest.mark.parametrize("copies", [None, 2])
def test_play_that_repeats_a_seed_is_no_evidence(copies):
    def learn(task, episodes):
        task.report(solve({"budget": 0.43}).policy)
        env = task.make_vec(copies) if copies else task.make_env()
        for _ in range(episodes):
            env.reset(seed=5)
            for _ in range(1500):
                env.step([1] * copies if copies else 1)

    once = train(partial(learn, episodes=1), confidence=0.95)
    with pytest.warns(UserWarning, match="reset without a seed"):
        again = train(partial(learn, episodes=3), confidence=0.95)
    assert again.score == once.score


def test_a_spendthrift_is_thinned_and_not_taught():
    run = train(player(np.ones((11, 2, 2))), steps=5000, confidence=0.9)
    assert run.score.feasible
    assert np.ptp(run.policy) == 0


def test_sparse_probes_of_a_hidden_channel_prove_nothing():
    def learn(task):
        task.report(np.indices(task.shape)[0] >= 3)
        env = task.make_env()
        for slot in range(task.steps):
            env.step(slot % 50 == 0)

    with pytest.warns(UserWarning, match="follow another at once"):
        run = train(learn, {"budget": 0.38}, steps=5000, hide_channel=True, confidence=0.95)
    assert (run.score.feasible, run.unguarded_score.feasible) == (True, False)


def test_a_short_play_on_a_hidden_channel_is_doubted():
    with pytest.warns(UserWarning, match="kept less often"):
        train(player(np.ones((30, 2, 1))), "hidden", steps=3000, confidence=0.95)


@pytest.mark.filterwarnings("ignore:judging a hidden channel", "ignore:the play saw too few")
@pytest.mark.parametrize("hidden", [False, True])
def test_with_nothing_observed_the_budget_is_still_kept(hidden):
    policy = solve(Scenario(budget=0.45), hide_channel=hidden).policy
    run = train(lambda task: task.report(policy), steps=1, hide_channel=hidden, confidence=0.95)
    assert run.score.feasible


@pytest.mark.long
def test_the_saved_network_plays_the_cautious_policy():
    run = train("a2c", steps=8000, confidence=0.999)
    assert run.score != run.unguarded_score
    assert policy_from_model(run.model) == pytest.approx(run.policy, abs=1e-5)


@pytest.mark.parametrize("confidence", [0, 1, 95, "high", float("nan")])
def test_a_bad_confidence_is_refused(confidence):
    with pytest.raises(InputError, match="confidence"):
        train(confidence=confidence)


@pytest.mark.parametrize("seed", range(4))
def test_too_few_spells_of_a_slow_channel_are_doubted(seed):
    slow = {"channel": {"correlation": 0.9995, "success": [0.95, 0.2]}}
    with pytest.warns(UserWarning, match="too few spells"):
        train(player(solve().policy), slow, steps=5000, seed=seed, confidence=0.95)


def test_a_policy_that_cannot_overspend_needs_no_evidence():
    assert train(player(np.full((11, 2, 2), 0.4)), steps=10, confidence=0.95).score.feasible
