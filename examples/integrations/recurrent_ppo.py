"""sb3-contrib's RecurrentPPO on the hidden channel. It has memory, so its play is scored."""

import gymnasium as gym
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import DummyVecEnv

from aoi_baselines import score_env
from aoi_gym.wrappers import HideChannel

env = DummyVecEnv([lambda: HideChannel(gym.make("AoILagrangian-v0", observation="onehot"))] * 32)
model = RecurrentPPO(
    "MlpLstmPolicy",
    env,
    n_steps=32,
    batch_size=512,
    n_epochs=4,
    learning_rate=1e-2,
    gamma=0.95,
    gae_lambda=0.8,
    policy_kwargs={"lstm_hidden_size": 16, "net_arch": []},
    seed=0,
).learn(40_000)

result = score_env(env, model, hide_channel=True)
low, high = result.interval
print(f"gap to the blind bound {result.relative_gap:.1%} ({low:.1%} to {high:.1%})")
print(f"Lagrangian gap {result.lagrangian_gap:.4f}, at rate {result.metrics.rate:.3f}")
