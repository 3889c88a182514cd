import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.logger import configure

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
    with pytest.raises(InputError, match="TimeAwareObservation shows the model the time"):
        model.learn(100, callback=ExactScoreCallback())
    assert model.num_timesteps == 0
