import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from aoi_agents import Run, train
from aoi_agents.sb3 import policy_from_model
from aoi_baselines import score
from aoi_gym import ConstrainedMDP, InputError, as_mdp


def test_differential_q_learns_with_masks():
    run = train("differential-q", "harq", steps=200_000)
    assert run.score.relative_gap < 0.05
    assert not run.policy[~as_mdp("harq").allowed].any()


@pytest.mark.long
def test_differential_q_keeps_two_budgets():
    result = train("differential-q", "power", steps=2_000_000).score
    assert result.metrics.costs == pytest.approx((0.3, 0.7), rel=0.05)
    assert result.relative_gap < 0.15


@pytest.mark.long
def test_a_network_is_stored_with_its_mdp(tmp_path):
    run = train("deep-ppo", "power", steps=300)
    run.save(tmp_path / "run")
    assert Run.load(tmp_path / "run").score == run.score
    assert policy_from_model(PPO.load(tmp_path / "run" / "model.zip")) == pytest.approx(run.policy)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("mode", ["factored", "index", "features"])
def test_a_models_table_is_what_it_plays(algorithm, mode):
    env = gym.make("AoIMDP-Power-v0", observation=mode)
    model = algorithm("MlpPolicy", env, seed=0, **{"buffer_size": 1} if algorithm is DQN else {})
    table = policy_from_model(model, deterministic=True)

    def plays(seen):
        return model.predict(seen, deterministic=True)[0]

    assert score("power", table) == score("power", plays, observation=mode)


def test_an_agent_sees_the_states_and_not_the_tables():
    def learn(task):
        assert (task.shape, task.budgets, task.states[0].age) == ((44, 3), (0.3, 0.7), 1)
        assert not {"tables", "mdp", "problem", "scenario"} & {*dir(task)}
        task.report(lambda state: 2 * (state.age > 4))

    assert train(learn, "power").score == score("power", lambda state: 2 * (state.age > 4))


@pytest.mark.long
def test_an_agent_with_memory_is_scored_from_play():
    class Clock:
        slot = 0

        def __call__(self, state):
            self.slot += 1
            return int(self.slot % 10 == 0)

    result = train(lambda task: task.report(Clock()), "version-age").score
    # The lag counts the versions since the last delivery, which was 8 slots ago on average.
    assert not result.exact
    assert abs(result.metrics.penalty - 0.3 * 8) <= result.half_width.penalty


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"agent": "psrl"}, "psrl does not learn an MDP; use one of tabular-psrl"),
        ({"confidence": 0.9}, "confidence"),
        ({"hide_channel": True}, "hide_channel is for one link"),
    ],
)
def test_what_is_for_links_is_refused(keys, says):
    with pytest.raises(InputError, match=says):
        train(**{"agent": "differential-q", "scenario": "harq", "steps": 10} | keys)


TABULAR = ["tabular-psrl", "differential-q", "monte-carlo-pg", "ppo", "a2c", "dqn"]


def menu(state, action, rng):
    """Each action has a reward and two costs. The best is only allowed in state 1."""
    return (
        int(rng.random() < 0.5),
        (-9, -1, -3, -5)[action],
        ((0, 0), (0, 0), (1, 7), (2, 7))[action],
    )


MENU = ConstrainedMDP.from_step(menu, 0, 4, (0.25, None), lambda state, action: action or state)


@pytest.mark.study
@pytest.mark.parametrize("agent", TABULAR)
def test_each_agent_learns_with_masks_rewards_and_a_cost_without_a_budget(agent):
    run = train(agent, MENU, steps=20_000 if agent == "dqn" else 4000)
    assert run.policy[0, 0] == 0
    assert run.policy[1, 0] > 0.8
    assert (
        run.score.relative_gap
        < 0.15
        < score(MENU, MENU.allowed / MENU.allowed.sum(1, keepdims=True)).relative_gap
    )
    if agent in ("ppo", "a2c"):
        assert policy_from_model(run.model) == pytest.approx(run.policy, abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("agent", [*TABULAR, "deep-ppo", "deep-pmd"])
def test_each_agent_takes_one_state_and_one_action(agent):
    assert train(agent, ConstrainedMDP(np.ones((1, 1, 1)), [2]), steps=300).score.gap == 0


def test_the_default_agent_suits_the_problem():
    assert train(scenario="version-age", steps=100).agent == "tabular-psrl"
