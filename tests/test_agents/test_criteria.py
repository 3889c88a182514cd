"""Learning under a discount, a horizon or durations."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from aoi_agents import train
from aoi_agents.sb3 import MultiplierCallback, VecLagrangian, make_vec_env, policy_from_model
from aoi_baselines import evaluate, score, solve
from aoi_gym import ConstrainedMDP, InputError, models


def sensor(budget, **options):
    def step(age, send, rng):
        return 1 if send and rng.random() < 0.8 else min(age + 1, 12), age, send

    return ConstrainedMDP.from_step(step, 1, 2, budget, **options)


TASKS = {
    "discount": sensor(3, discount=0.9),
    "horizon": sensor(4, horizon=15),
    "terminal": sensor(2, discount=0.9, horizon=30, terminal=lambda age: age == 12),
    "durations": models.update_or_wait(budget=0.11),
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    "agent",
    ["tabular-psrl", *(pytest.param(x, marks=pytest.mark.study) for x in ("deep-pmd", "deep-ppo"))],
)
def test_an_agent_learns_each_criterion(agent, task):
    run = train(agent, TASKS[task], steps=20_000 if agent == "tabular-psrl" else 60_000)
    assert run.score.relative_gap < 0.1 < run.curve[0].score.relative_gap


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("copies", [None, 10])
def test_the_optimum_has_no_regret_and_no_overspend(task, copies):
    mdp = TASKS[task]
    edges = solve(mdp).policy.cumsum(axis=1)[:, :-1]

    def play(task):
        assert (task.discount, task.horizon) == (mdp.discount, mdp.horizon)
        task.report(solve(mdp).policy)
        env = (
            task.make_vec(copies, observation="index")
            if copies
            else task.make_env(observation="index")
        )
        states = env.reset()[0]
        while True:
            draws = task.rng.random((*np.shape(states), 1))
            states, _, terminated, truncated, _ = env.step((edges[states] <= draws).sum(axis=-1))
            if not copies and (terminated or truncated):
                states = env.reset()[0]

    last = train(play, mdp, steps=20_000).curve[-1]
    units = 20_000 * 9 if task == "durations" else 20_000 / (mdp.horizon or 44)
    assert abs(last.regret) < 0.04 * units * last.score.optimum
    assert abs(last.overspend) < 0.04 * units * mdp.budget


def test_what_holds_a_mean_for_each_step_refuses_the_others():
    with pytest.raises(
        InputError, match="dqn does not learn an MDP with a horizon of 100; use one of tabular-psrl"
    ):
        train("dqn", "safe-lake")
    model = PPO("MlpPolicy", make_vec_env("AoIMDP-UpdateOrWait-v0", 2), device="cpu")
    with pytest.raises(InputError, match="does not take an MDP with durations"):
        model.learn(1, callback=MultiplierCallback())


def test_the_wrapper_logs_a_cost_in_the_terms_of_its_budget():
    env = VecLagrangian(make_vec_env("AoIMDP-SafeLake-v0", 32, seed=0))
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=256,
        gamma=1,
        learning_rate=0,
        n_epochs=1,
        device="cpu",
        batch_size=8192,
    )
    model.learn(1, log_interval=None)
    falls = evaluate("safe-lake", policy_from_model(model)).costs[0]
    assert model.logger.name_to_value["budget/cost"] == pytest.approx(falls, abs=0.03)


@pytest.mark.parametrize("options", [{"horizon": 100}, {"discount": 0.99}])
def test_a_model_of_the_real_frozen_lake_gets_its_exact_gap(options, tmp_path):
    model = PPO("MlpPolicy", "FrozenLake-v1", n_steps=64, n_epochs=1, seed=0, device="cpu").learn(
        64
    )
    mdp = ConstrainedMDP.from_toy_text(gym.make("FrozenLake-v1"), **options)
    model.save(tmp_path / "model")
    wanted = score(mdp, model.predict(np.arange(16), deterministic=True)[0])
    for one in (model, PPO.load(tmp_path / "model", device="cpu")):
        assert score(mdp, policy_from_model(one, mdp, deterministic=True)) == wanted
    with pytest.raises(InputError, match="give its MDP too"):
        policy_from_model(model)
    shifted = gym.wrappers.TransformAction(gym.make("FrozenLake-v1"), lambda a: 3 - a, None)
    with pytest.raises(InputError, match="TransformAction may change the task"):
        policy_from_model(PPO("MlpPolicy", shifted, device="cpu"), mdp)
