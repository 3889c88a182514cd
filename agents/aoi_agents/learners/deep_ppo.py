"""Stable-Baselines3's PPO as a user would first try it, with its own network and settings.

It sees floats: the one-hot state, or a fleet's features. `MultiplierCallback` with its defaults
prices any budgets. It reports the network as it stands, with no averaging.
"""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from aoi_agents.learners.primal_dual import check_size, private_globals
from aoi_agents.learners.shortcuts import shortcuts
from aoi_agents.sb3.callbacks import MultiplierCallback
from aoi_agents.sb3.reading.tables import policy_from_model
from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_agents.tasks.task import BaseTask

# The usual rollout of 2,048 steps, gathered from eight copies.
NUM_ENVS, N_STEPS = 8, 256


def learn(task: BaseTask) -> None:
    """Train, and report after each update."""
    callbacks: list[BaseCallback] = [reporting := _Reporting(task)]
    if task.budgets:
        callbacks.append(MultiplierCallback())
    if (observation := task.network_observation) == "onehot":
        check_size(task)
    num_envs = min(NUM_ENVS, task.steps)
    task.settings.update(num_envs=num_envs, n_steps=N_STEPS, observation=observation)
    with private_globals():
        env = NativeVecEnv(task.make_vec(num_envs, observation=observation))
        seed = int(task.rng.integers(2**32))
        task.model = model = PPO("MlpPolicy", env, n_steps=N_STEPS, seed=seed, device="cpu")
        model.set_logger(Logger(None, []))
        with shortcuts(model):
            model.learn(task.steps, callback=callbacks)
        reporting.report()


class _Reporting(BaseCallback):
    def __init__(self, task: Any) -> None:
        super().__init__()
        self._task = task

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self.report()

    def report(self) -> None:
        self._task.report(policy_from_model(self.model), observation="factored")
