"""Stable-Baselines3's PPO behind `VecLagrangian`, with one setting for all tasks.

Its networks are the default ones, with two layers of 64 units. They see a fleet's features, or each
entry of a state one-hot and as a thermometer. It reports the network as it stands.
"""

from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from aoi_agents.learners.episodes import Staggered
from aoi_agents.learners.masked_policy import StateMlpPolicy, StateRows
from aoi_agents.learners.primal_dual import check_size, private_globals
from aoi_agents.learners.shortcuts import cheap_torch
from aoi_agents.learners.state_features import state_features
from aoi_agents.runs.hyperparameters import Hyperparameters, is_chosen
from aoi_agents.sb3.lagrangian import VecLagrangian
from aoi_agents.sb3.reading.tables import policy_from_model
from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_agents.tasks.table_task import TableTask
from aoi_agents.tasks.task import BaseTask

NUM_ENVS = 32
SETTINGS = Hyperparameters(
    {
        "learning_rate": 0.002,
        "n_steps": 32,
        "batch_size": 512,
        "n_epochs": 4,
        "gamma": 0.97,  # For a long-run mean. Otherwise it is the task's own.
        "gae_lambda": 0.2,
        "clip_range": 0.4,
        "ent_coef": 0.01,
    }
)
# Momentum makes the policy lag behind the price, and lag makes the costs swing.
ADAM = {"betas": (0.5, 0.99), "eps": 1e-8}
# The learning rate falls as this power of the steps that are left. A slow end averages the noise of
# the last rollouts, which would otherwise leave the last policy off its budget.
DECAY = 2


def learn(task: BaseTask) -> None:
    """Train, and report after each update."""
    policy: str | type[StateMlpPolicy] = "MlpPolicy"
    options: dict[str, object] = {"optimizer_kwargs": dict(ADAM)}
    if isinstance(task, TableTask):
        check_size(task)
        policy = StateMlpPolicy
        rows = {"features": state_features(task.entries, task.horizon), "allowed": task.allowed}
        options |= {"features_extractor_class": StateRows, "features_extractor_kwargs": rows}
    num_envs, observation = min(NUM_ENVS, task.steps), task.network_observation
    task.settings.update(
        SETTINGS, adam=ADAM, decay=DECAY, num_envs=num_envs, observation=observation
    )
    first, decay = SETTINGS["learning_rate"], DECAY
    settings = SETTINGS | {
        "learning_rate": lambda remaining: first * max(remaining, 0) ** decay,
        "batch_size": SETTINGS["batch_size"] * num_envs // NUM_ENVS,
    }
    envs = task.make_vec(num_envs, observation=observation)
    if length := task.horizon or task.max_episode_steps:
        task.settings.update(own := {} if is_chosen("gamma") else {"gamma": task.discount or 1.0})
        envs, settings = Staggered(envs, length), settings | own
    with private_globals():
        env = VecLagrangian(NativeVecEnv(envs))
        seed = int(task.rng.integers(2**32))
        model = PPO(policy, env, policy_kwargs=options, seed=seed, device="cpu", **settings)
        model.set_logger(Logger(None, []))
        task.model, reporting = model, _Reporting(task)
        with cheap_torch(model.policy.optimizer):
            model.learn(task.steps, callback=reporting)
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
        network = self.model.policy
        if isinstance(network, StateMlpPolicy):
            self._task.report(network.table())
        else:
            self._task.report(policy_from_model(self.model), observation="factored")
