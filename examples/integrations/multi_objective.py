"""MO-Gymnasium: play the exact optimum for some weights under `LinearReward`."""

import mo_gymnasium as mo_gym
import numpy as np
from mo_gymnasium.wrappers import LinearReward

from aoi_baselines import solve_weighted

weights = np.array([1.0, 0.5, 0.3])  # age violation, dispersion violation, transmission
solution = solve_weighted("paper", weights=weights)

env = LinearReward(mo_gym.make("AoIMultiObjective-v0", max_episode_steps=-1), weight=weights)
observation, _ = env.reset(seed=0)
rewards = []
for _ in range(100_000):
    observation, reward, *_ = env.step(solution.policy[tuple(observation)])
    rewards.append(reward)
print(f"mean reward {np.mean(rewards):.3f}, exactly {-solution.bound:.3f}")
