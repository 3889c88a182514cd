"""Safety-Gymnasium's six-value step, and a continuous action that SAC can learn."""

import gymnasium as gym
from stable_baselines3 import SAC

from aoi_agents.sb3 import policy_from_model
from aoi_baselines import score_lagrangian
from aoi_gym.wrappers import ProbabilityAction, SafetyStep

safe = SafetyStep(ProbabilityAction(gym.make("AoI-v0", observation="onehot")))
safe.reset(seed=0)
observation, reward, cost, terminated, truncated, info = safe.step([1.0])
print(f"cost {cost}, of at most {safe.cost_limit} an episode")

env = ProbabilityAction(gym.make("AoILagrangian-v0", observation="onehot"))
model = SAC(
    "MlpPolicy",
    env,
    learning_rate=3e-3,
    gamma=0.9,
    tau=0.05,
    ent_coef=0.005,
    train_freq=16,
    policy_kwargs={"net_arch": [32]},
    seed=0,
).learn(24_000)
result = score_lagrangian("paper", policy_from_model(model))
print(f"SAC's gap on its reward: {result.relative_gap:.1%}")
