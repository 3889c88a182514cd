import math

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, DQN, PPO, SAC, HerReplayBuffer
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.envs import BitFlippingEnv
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from aoi_agents.sb3 import ExactScoreCallback, VecLagrangian, make_vec_env, policy_from_model
from aoi_baselines import score, score_env
from aoi_gym import InputError
from aoi_gym.wrappers import ProbabilityAction

QUICK = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "gamma": 0.97, "gae_lambda": 0.3}


class Levers(gym.Env):
    """Not one of ours: the first lever is free, and each other one pays 1 and has its own cost."""

    observation_space = gym.spaces.Discrete(1)

    def __init__(self, levers=2, reward=(1, 0), cost=(1, 0)):
        self.action_space, self.forms = gym.spaces.Discrete(levers), (reward, cost)

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        reward, cost = self.forms
        costs = cost[0] * (np.arange(1, self.action_space.n) == action) + cost[1]
        info = {"costs": costs} if len(costs) > 1 else {"cost": costs[0]}
        return 0, reward[0] * (action > 0) + reward[1], False, False, info


def levers(budgets, copies=32, **options):
    return VecLagrangian(DummyVecEnv([lambda: Levers(**options)] * copies), budgets=budgets)


def play(env, rate, steps):
    rng = np.random.default_rng(0)
    env.reset()
    return np.array([env.step(1 * (rng.random(env.num_envs) < rate))[1] for _ in range(steps)])


@pytest.mark.parametrize(
    ("reward", "cost"), [((1000, 0), (1, 0)), ((1, -100), (0.01, 0)), ((2**-30, 0), (1e6, -5e6))]
)
def test_units_and_offsets_change_no_reward(reward, cost):
    plain, other = levers(0.3), levers(0.3 * cost[0] + cost[1], reward=reward, cost=cost)
    assert play(other, 0.5, 200) == pytest.approx(play(plain, 0.5, 200), abs=1e-6)
    assert other.multipliers[0] == pytest.approx(plain.multipliers[0] * reward[0] / cost[0])
    assert plain.multipliers[0] > 1


@pytest.mark.parametrize("budget", [0.7, math.inf])
def test_a_budget_that_is_kept_has_no_price(budget):
    rewards = play(env := levers(budget), 0.5, 100)
    assert env.multipliers == (0,)
    assert (rewards.mean(), np.abs(rewards).mean()) == pytest.approx((0, 0.1), abs=0.005)


def test_a_budget_out_of_reach_and_a_constant_reward_stay_finite():
    env = levers(-1, copies=1000, reward=(0, 0))
    rewards = play(env, 0.5, 20)
    assert env.multipliers[0] > 0
    assert 0.001 < np.abs(rewards[-1]).max() < 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("budgets", "best"), [((0.2, 0.5), (0.3, 0.2, 0.5)), ((0, math.inf), (0, 0, 1))]
)
def test_ppo_keeps_each_budget_of_an_environment_that_is_not_ours(budgets, best):
    model = PPO("MlpPolicy", levers(budgets, levers=3), lambda left: 2e-3 * left, **QUICK, seed=0)
    actions = model.learn(50_000).predict(np.zeros(10_000, int))[0]
    assert np.bincount(actions) / len(actions) == pytest.approx(best, abs=0.06)


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "settings", "most"),
    [
        (PPO, QUICK | {"learning_rate": lambda left: 2e-3 * left}, 0.1),
        (A2C, {"gamma": 0.97}, 0.4),
    ],
)
def test_a_model_learns_an_mdp_and_is_scored_through_the_wrapper(algorithm, settings, most):
    env = VecMonitor(VecLagrangian(make_vec_env("AoIMDP-HARQ-v0")))
    model = algorithm("MlpPolicy", env, seed=0, **settings)
    model.learn(60_000, exact := ExactScoreCallback(every=30_000))
    assert score("harq", policy_from_model(model)) == exact.history[-1][1]
    assert exact.history[-1][1].relative_gap < most


@pytest.mark.integration
def test_maskable_ppo_learns_through_the_wrapper():
    from sb3_contrib import MaskablePPO

    env = VecLagrangian(make_vec_env("AoIMDP-HARQ-v0"))
    model = MaskablePPO("MlpPolicy", env, lambda left: 2e-3 * max(left, 0), **QUICK, seed=0)
    assert score("harq", policy_from_model(model.learn(60_000))).relative_gap < 0.1


class Rows(KVWriter):
    def __init__(self):
        self.rows = []

    def write(self, values, excluded, step=0):
        self.rows.append(dict(values))


def test_it_logs_and_is_saved_with_its_model(cli):
    env = VecLagrangian(make_vec_env("AoIMDP-v0", mdp="power"))
    model = PPO("MlpPolicy", env, **QUICK, seed=0)
    model.set_logger(Logger(None, [log := Rows()]))
    model.learn(3072, ExactScoreCallback()).save("model.zip")
    assert log.rows[0]["budget/cost_0"] == pytest.approx(2 / 3, abs=0.05)
    assert log.rows[2]["budget/multiplier_1"] == env.multipliers[1] > 0

    again = VecLagrangian(make_vec_env("AoIMDP-v0", 8, mdp="power"))
    PPO.load("model.zip", again).learn(0)
    assert again.multipliers == env.multipliers
    gap = score("power", policy_from_model(model)).relative_gap
    assert cli("score", "model.zip", "--json").json["relative_gap"] == pytest.approx(gap)
    with pytest.raises(InputError, match="trained with 2 budgets"):
        PPO.load("model.zip", VecLagrangian(again.venv, budgets=0.3)).learn(1)


def test_a_rollout_is_learned_from_at_its_own_price():
    env = levers(0.1)
    buffer = PPO("MlpPolicy", env, **QUICK, seed=0).learn(1024).rollout_buffer
    pulled = buffer.actions.reshape(32, 32).T == 1
    assert env.multipliers[0] > 1
    assert np.ptp(buffer.rewards[pulled]) < 1e-6
    assert buffer.rewards[pulled].max() < buffer.rewards[~pulled].min()


def test_a_replay_buffer_is_priced_anew_also_after_loading(tmp_path):
    model = DQN("MlpPolicy", levers(0.1), buffer_size=4096, learning_starts=10**6, seed=0)
    model.learn(8192).save(tmp_path / "model.zip")
    model.save_replay_buffer(tmp_path / "buffer.pkl")
    model = DQN.load(tmp_path / "model.zip", levers(0.1))
    model.load_replay_buffer(tmp_path / "buffer.pkl")
    buffer = model.learn(3072).replay_buffer
    pulled = buffer.actions[..., 0] == 1
    assert buffer.full
    assert np.ptp(buffer.rewards[pulled]) == 0
    assert buffer.rewards[pulled].max() < buffer.rewards[~pulled].min()


@pytest.mark.long
def test_dqn_spends_its_budget_on_average():
    env = VecLagrangian(make_vec_env("AoI-v0", 16, observation="index", record=True))
    model = DQN("MlpPolicy", env, 1e-3, batch_size=128, gamma=0.95, train_freq=1, seed=0)
    model.target_update_interval = 500
    model.learn(40_000, watch := ExactScoreCallback(every=20_000, estimate=True))
    assert watch.history[-1][1].costs[0] == pytest.approx(0.4, abs=0.04)
    assert watch.history[-1][1].lagrangian_gap < 0.05


def test_a_replay_buffer_that_cannot_be_priced_is_refused():
    inner = make_vec_env("AoI-v0", 2, observation="features")
    with pytest.raises(InputError, match="put VecNormalize outside"):
        DQN("MlpPolicy", VecLagrangian(VecNormalize(inner)), buffer_size=99, seed=0).learn(99)
    DQN("MlpPolicy", VecNormalize(VecLagrangian(inner)), buffer_size=99, seed=0).learn(99)
    model = DQN("MlpPolicy", inner, buffer_size=99).learn(20)
    model.set_env(VecLagrangian(inner))
    with pytest.raises(InputError, match="filled without VecLagrangian"):
        model.learn(20)
    env = VecLagrangian(DummyVecEnv([lambda: BitFlippingEnv(3)]), budgets=1)
    with pytest.raises(InputError, match="HerReplayBuffer"):
        DQN("MultiInputPolicy", env, buffer_size=99, replay_buffer_class=HerReplayBuffer).learn(9)


def test_an_evaluation_moves_no_price():
    env = VecLagrangian(VecMonitor(make_vec_env("AoILagrangian-v0", max_episode_steps=50)))
    assert env.get_attr("multiplier")[0] == 0
    model = PPO("MlpPolicy", env, **QUICK, seed=0)
    model.learn(1024, EvalCallback(env, eval_freq=10, verbose=0, warn=False))
    before = env.multipliers
    assert model.aoi_gym_prices["steps"] == 1024
    score_env(env, model, steps=4000, warmup=10)
    play(env, 1, 100)
    assert env.multipliers == before != (0,)


def test_centring_leaves_a_task_that_ends_its_reason_to_go_on():
    class Free(gym.Wrapper):
        def step(self, action):
            *rest, _ = self.env.step(action)
            return *rest, {"cost": 0}

    env = VecLagrangian(DummyVecEnv([lambda: Free(gym.make("CartPole-v1"))] * 8), budgets=1)
    env.seed(0), env.reset()
    _, rewards, dones, _ = zip(*(env.step(np.ones(8, int)) for _ in range(50)), strict=True)
    assert np.max(np.array(rewards)[np.array(dones)]) < -0.1
    assert not np.array(rewards)[~np.array(dones)].any()


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: VecLagrangian(gym.make("AoI-v0")), "wraps a VecEnv"),
        (lambda: levers(None), "no aoi-gym environment"),
        (lambda: levers("few"), "budgets must be"),
        (lambda: levers(math.nan), "budgets must be"),
        (lambda: levers((1, 2)), "1 costs for 2 budgets"),
        (lambda: levers(1, cost=(math.nan, 0)), "not finite"),
        (
            lambda: VecLagrangian(DummyVecEnv([lambda: gym.make("CartPole-v1")]), budgets=1),
            "gives no cost",
        ),
    ],
)
def test_bad_input_is_refused(make, said):
    with pytest.raises(InputError, match=said):
        play(make(), 0.5, 1)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_box_of_probabilities_is_scored_as_it_plays_three_actions(algorithm):
    env = ProbabilityAction(gym.make("AoIMDP-v0", mdp="power", observation="features"))
    options = {"buffer_size": 10} if algorithm is SAC else {}
    model = algorithm("MlpPolicy", VecLagrangian(DummyVecEnv([lambda: env])), seed=0, **options)
    table = policy_from_model(model, deterministic=False)
    seen, _ = env.reset(seed=0)
    actions = model.predict(np.tile(seen, (4000, 1)))[0]
    energies = []
    for action in actions:
        env.reset()
        energies.append(env.step(action)[4]["costs"][1])
    shares = np.unique(energies, return_counts=True)[1] / len(energies)
    assert shares == pytest.approx(table[env.unwrapped.mdp.tables.start.argmax()], abs=0.03)
