from dataclasses import replace

import numpy as np
import pytest

from aoi_baselines import OptimumWarning, evaluate, to_arrays, to_toy_text
from support import THREE_STATES

SCENARIO = replace(THREE_STATES, csi_delay=2)


def test_the_arrays_give_the_exact_long_run_reward():
    model = to_arrays(SCENARIO, multiplier=0.5)
    policy = np.random.default_rng(0).random(SCENARIO.shape)
    chances = np.where(model.actions, policy.flat[model.states], 1 - policy.flat[model.states])
    law = model.start
    for _ in range(500):
        law = (law[model.states] * chances) @ model.transitions
    metrics = evaluate(SCENARIO, policy)
    reward = (law[model.states] * chances) @ model.rewards
    assert reward == pytest.approx(-metrics.violation - 0.5 * metrics.rate)


def test_the_toy_text_table_holds_the_same_model():
    model, table = to_arrays(SCENARIO, multiplier=0.5), to_toy_text(SCENARIO, multiplier=0.5)
    rebuilt = np.zeros(model.transitions.shape)
    for row, (state, action) in enumerate(zip(model.states, model.actions, strict=True)):
        for probability, following, reward, terminated in table[state][action]:
            rebuilt[row, following] += probability
            assert (reward, terminated) == (model.rewards[row], False)
    assert np.array_equal(rebuilt, model.transitions.toarray())


@pytest.mark.parametrize("settings", [{"penalty": "age", "age_power": 2}, {"penalty": range(30)}])
def test_the_arrays_charge_the_uncapped_penalty_and_warn_of_a_short_cap(settings):
    scenario = replace(THREE_STATES, retries=2, retry_factor=0.6, age_cap=8, **settings)
    with pytest.warns(OptimumWarning, match="age_cap="):
        model = to_arrays(replace(scenario, budget=0.1))
    policy = np.random.default_rng(0).random(scenario.shape) / 2
    policy[-1] = 1
    chances = np.where(model.actions, policy.flat[model.states], 1 - policy.flat[model.states])
    law = model.start
    for _ in range(1000):
        law = (law[model.states] * chances) @ model.transitions
    assert -(law[model.states] * chances) @ model.rewards == pytest.approx(
        evaluate(scenario, policy).penalty
    )
