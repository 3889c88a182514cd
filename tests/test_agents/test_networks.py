"""`deep-ppo` and `deep-pmd`."""

import numpy as np
import pytest

from aoi_agents import train
from aoi_agents.learners import deep_pmd
from aoi_agents.learners.state_features import state_features
from aoi_agents.sb3 import policy_from_model
from aoi_baselines import score
from aoi_gym import ConstrainedMDP, as_mdp, random_scenario

NETWORKS = ["deep-ppo", "deep-pmd"]


def radio(budget=0.6, penalty=(1, 0), cost=(1, 0)):
    """The README's model, with its penalty and its cost in other units and with offsets."""

    def step(age, power, rng):
        arrived = rng.random() < (0, 0.5, 0.9)[power]
        after = 1 if arrived else min(age + 1, 30)
        return after, penalty[0] * age + penalty[1], cost[0] * (0, 1, 3)[power] + cost[1]

    limit = None if budget is None else cost[0] * budget + cost[1]
    return ConstrainedMDP.from_step(step, start=1, actions=3, budget=limit)


@pytest.mark.study
@pytest.mark.parametrize("agent", NETWORKS)
@pytest.mark.parametrize(
    "forms", [{"penalty": (1000, 0), "cost": (0.01, 0)}, {"penalty": (1, -100), "cost": (1, 50)}]
)
def test_units_and_offsets_do_not_matter(agent, forms):
    policy = train(agent, radio(**forms), steps=50_000).policy
    assert score(radio(), policy).relative_gap < 0.08


@pytest.mark.study
@pytest.mark.parametrize("agent", NETWORKS)
def test_no_budget_and_a_budget_of_zero(agent):
    assert train(agent, radio(None), steps=20_000).score.relative_gap < 0.02

    def step(age, power, rng):  # The weak power is free.
        return 1 if rng.random() < (0, 0.5, 0.9)[power] else min(age + 1, 30), age, power // 2

    result = train(agent, ConstrainedMDP.from_step(step, 1, 3, 0), steps=50_000).score
    assert (result.penalty, result.costs[0]) == pytest.approx((2, 0), abs=0.03)


@pytest.mark.parametrize("name", ["harq", "battery"])
def test_deep_ppo_obeys_the_masks_and_reports_its_model(name):
    run = train("deep-ppo", name, steps=2100)
    assert policy_from_model(run.model) == pytest.approx(run.policy, abs=1e-6)
    envs = run.model.get_env()
    seen = envs.reset()
    for _ in range(50):
        actions = run.model.predict(seen)[0]
        assert np.array(envs.env_method("action_masks"))[np.arange(len(actions)), actions].all()
        seen = envs.unwrapped.envs.unwrapped.step(actions)[0]


@pytest.mark.long
def test_deep_pmd_learns_a_link_and_takes_a_confidence():
    run = train("deep-pmd", "paper", steps=50_000, confidence=0.99)
    assert run.score.feasible
    assert run.unguarded_score.relative_gap < 0.06


@pytest.mark.study
def test_deep_pmd_samples_its_batches_from_a_large_replay(monkeypatch):
    monkeypatch.setitem(deep_pmd.SETTINGS, "batch_size", 100)
    run = train("deep-pmd", "harq", steps=50_000)
    assert not run.policy[~as_mdp("harq").allowed].any()
    assert run.score.relative_gap < 0.1


@pytest.mark.study
def test_deep_pmd_takes_stretches_without_any_penalty():
    assert np.isfinite(train("deep-pmd", "rare").policy).all()


@pytest.mark.study
@pytest.mark.parametrize(("agent", "most"), [("deep-ppo", 0.08), ("deep-pmd", 0.04)])
def test_the_median_gap_on_drawn_links(agent, most):
    gaps = [train(agent, random_scenario(seed)).score.relative_gap for seed in range(9)]
    assert np.median(gaps) < most


@pytest.mark.parametrize("values", [1, 2, 128, 129, 5000])
def test_features_tell_low_values_apart_and_stay_few(values):
    rows = state_features(3 * np.arange(values)[:, None])
    assert len(np.unique(rows[:64], axis=0)) == min(values, 64)
    assert rows.any(axis=0).all()
    assert rows.shape[1] < 256
