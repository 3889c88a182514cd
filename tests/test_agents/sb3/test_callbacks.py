import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack

from aoi_agents.sb3 import ExactScoreCallback, MultiplierCallback, make_vec_env, policy_from_model
from aoi_baselines import score
from aoi_gym import InputError


def test_the_callback_logs_exact_scores_and_steers_nothing(tmp_path):
    def trained(callback):
        model = A2C("MlpPolicy", make_vec_env("AoI-TightBudget-v0", num_envs=4), seed=0)
        model.set_logger(logger := configure(str(tmp_path), ["json"] if callback else []))
        model.learn(400, callback=callback)
        logger.close()
        return policy_from_model(model)

    callback = ExactScoreCallback(every=100)
    policy = trained(callback)
    assert [step for step, _ in callback.history] == [100, 200, 300, 400]
    assert callback.history[-1][1] == score("tight-budget", policy)
    assert '"exact/relative_gap"' in (tmp_path / "progress.json").read_text()
    assert np.array_equal(policy, trained(None))


@pytest.mark.parametrize(("budget", "rises"), [(0.1, True), (0.9, False)])
def test_the_multiplier_starts_at_the_environments_and_follows_the_spending(budget, rises):
    env = gym.make("AoILagrangian-v0", multiplier=0.7)
    callback = MultiplierCallback(budget, every=50)
    A2C("MlpPolicy", env, learning_rate=0, seed=0).learn(100, callback=callback)  # A fair coin.
    assert env.unwrapped.multiplier == callback.multiplier > 0
    assert (callback.multiplier > 0.7) == rises


def test_the_callback_sees_for_itself_that_the_channel_is_hidden():
    callback = ExactScoreCallback()
    A2C("MlpPolicy", make_vec_env(num_envs=2, hide_channel=True)).learn(10, callback=callback)
    assert callback.history[-1][1].bound_delay == 4


def test_a_model_that_cannot_be_scored_is_refused_before_it_trains():
    model = A2C("MlpPolicy", gym.wrappers.TimeAwareObservation(gym.make("AoI-v0")))
    with pytest.raises(
        InputError, match="TimeAwareObservation shows the model the time.*estimate=True"
    ):
        model.learn(100, callback=ExactScoreCallback())
    assert model.num_timesteps == 0


def test_the_multiplier_goes_on_after_a_load_as_if_training_had_not_stopped(tmp_path, caplog):
    def learn(model, steps):
        model.learn(steps, callback=(callback := MultiplierCallback(0.001, every=40)))
        return callback.multiplier

    def new(multiplier=0.7):
        return gym.make("AoILagrangian-v0", multiplier=multiplier)

    # A fair coin always overspends this budget by the most that counts, so luck plays no part.
    whole = learn(A2C("MlpPolicy", new(), learning_rate=0), 160)
    reached = learn(model := A2C("MlpPolicy", new(), learning_rate=0), 100)
    model.save(path := tmp_path / "model.zip")
    assert learn(model, 60) == whole > reached
    for multiplier in (0.7, 0.5, 0.0, reached):
        env = new(multiplier)
        assert learn(A2C.load(path, env), 5) == env.unwrapped.multiplier == reached
    assert learn(A2C.load(path, new(3.0)), 5) == 3.0
    assert not caplog.text
    assert learn(A2C("MlpPolicy", new()).learn(5), 5) == 0.7
    assert "holds no multiplier" in caplog.text


@pytest.mark.parametrize("record", [False, True])
@pytest.mark.parametrize("kind", ["native", "dummy", "workers"])
def test_an_estimate_scores_the_training_play_and_leaves_the_users_record(tmp_path, kind, record):
    options = {"observation": "features", "record": record}
    makers = [
        lambda: gym.make("AoI-v0", **options),
        lambda: gym.make("AoI-v0", **options).unwrapped,
    ]
    envs = {
        "native": lambda: make_vec_env(n_envs=2, **options),
        "dummy": lambda: DummyVecEnv(makers),
        "workers": lambda: SubprocVecEnv(makers, start_method="fork"),
    }[kind]()
    model = A2C("MlpPolicy", VecFrameStack(envs, 2), n_steps=110, learning_rate=0, seed=0)
    model.set_logger(logger := configure(str(tmp_path), ["json"]))
    callback = ExactScoreCallback(every=200, estimate=True)
    try:
        model.learn(440, callback=callback)
        assert not record or sum(envs.env_method("take_play")).slots == 440
    finally:
        envs.close()
        logger.close()
    assert [(step, one.slots) for step, one in callback.history] == [(200, 200), (440, 240)]
    low, high = callback.history[-1][1].interval
    assert low < score("paper", np.full((11, 2, 2), 0.5)).relative_gap < high
    log = (tmp_path / "progress.json").read_text()
    assert ("estimate/relative_gap_high" in log, "exact/" in log) == (True, False)


@pytest.mark.long
def test_an_estimate_knows_blind_models_and_fleets():
    def last(envs):
        callback = ExactScoreCallback(estimate=True)
        A2C("MlpPolicy", envs, n_steps=50).learn(200, callback=callback)
        return callback.history[-1][1]

    assert last(make_vec_env(n_envs=4, hide_channel=True)).bound_delay == 4
    assert not last(make_vec_env("AoIFleet-v0", 4, fleet="fleet-10")).exact


def test_an_mdp_is_taken_by_its_id_and_its_budget_may_be_over_1():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", "AoIMDP-RandomDelay-v0", n_steps=64, n_epochs=1, device="cpu")
    model.learn(64, callback=(callback := MultiplierCallback(2.0, every=32)))
    assert callback.multiplier == 0
    with pytest.raises(InputError, match="budget must be a number in \\(0, 1]"):
        PPO("MlpPolicy", "AoI-v0", device="cpu").learn(64, callback=MultiplierCallback(2.0))
