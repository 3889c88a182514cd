"""Minari: record the optimal policy, with its costs."""

import minari
import numpy as np

from aoi_baselines import solve
from aoi_gym.datasets import record_dataset

record_dataset("aoi/optimal-v0", "tight-budget", solve("tight-budget").policy, episodes=20)

dataset = minari.load_dataset("aoi/optimal-v0")
rate = np.mean([episode.infos["cost"][1:] for episode in dataset.iterate_episodes()])
env = dataset.recover_environment()
print(
    f"{dataset.total_steps} steps at rate {rate:.3f}; the budget is {env.unwrapped.scenario.budget}"
)
