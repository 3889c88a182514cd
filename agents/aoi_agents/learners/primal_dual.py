"""What the Stable-Baselines3 learners share: the multiplier, and the averaging of their play."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from aoi_agents.learners.averaging import LateAverage
from aoi_agents.learners.penalty_scale import PenaltyScale
from aoi_agents.learners.shortcuts import shortcuts
from aoi_agents.sb3.callbacks import MultiplierCallback
from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_agents.tasks.link_task import Task
from aoi_gym import InputError
from aoi_gym.support.global_generators import private_generators

# SB3 expands each batch into one-hot rows.
MAX_STATES = 50_000
# The steps of each environment between two updates of the multiplier.
ROUND = 64
CONTROL = {"proportional": 0.4, "integral": 0.15, "derivative": 0.2}
LATE = 0.6
# A saturated action hardly responds to the multiplier any more, so logits stay within this. The
# stray actions that it leaves must cost little beside the penalty, so a small one widens it.
MAX_LOGIT = 7.0


@dataclass
class Price:
    """Puts the penalty in its unit, and charges `multiplier * (action - budget)`.

    A new multiplier then does not shift every value.
    """

    budget: float
    multiplier: float = 0.0
    unit: PenaltyScale = field(default_factory=PenaltyScale)

    def reward(self, penalties: Any, actions: Any) -> Any:
        """Return the rewards of arrays or tensors."""
        return -float(self.unit.scale) * penalties - self.multiplier * (actions - self.budget)


def count_envs(task: Task) -> int:
    """Return how many copies to play: 128, or fewer so that a short run still has many rounds."""
    return max(1, min(128, task.steps // (100 * ROUND)))


def check_size(task: Any) -> None:
    """Refuse a task whose one-hot rows would be too long."""
    if len(task._choices()) > MAX_STATES:
        raise InputError(f"the SB3 agents take at most {MAX_STATES:,} states; use differential-q")


def learn_with(
    task: Task,
    algorithm: Any,
    settings: Mapping[str, Any],
    *,
    gains: Mapping[str, Any] = CONTROL,
    late: float = LATE,
    buffer: Callable[[Any, Price], object] | None = None,
) -> None:
    """Train `algorithm` on the priced reward, and report the average of its late play.

    The networks have no hidden layer. On one-hot states that is already a full table.
    `buffer` makes the replay buffer of an off-policy model.
    """
    check_size(task)
    num_envs = count_envs(task)
    task.settings.update(settings, num_envs=num_envs, late=late, multiplier_gains=gains)
    first, last = settings["learning_rate"]
    arguments = {**settings, "learning_rate": lambda remaining: last + (first - last) * remaining}
    arguments["policy_kwargs"] = {"net_arch": [], **settings.get("policy_kwargs", {})}

    with private_globals():
        env = NativeVecEnv(task.make_vec(num_envs, observation="index"))
        seed = int(task.rng.integers(2**32))
        task.model = model = algorithm("MlpPolicy", env, seed=seed, device="cpu", **arguments)
        model.set_logger(Logger(None, []))  # The default one leaves a temporary folder behind.
        control = _Control(task.budget, every=ROUND * num_envs, **gains)
        price = Price(task.budget)
        if buffer:
            model.replay_buffer = buffer(model, price)
        averaging = _Averaging(task, price.unit, late)
        callbacks = [_Pricing(control, price), control, averaging]
        env.columns = {}
        try:
            with shortcuts(model):
                model.learn(task.steps, callback=callbacks, log_interval=None)
        finally:
            env.columns = None
            averaging.finish()


class _Control(MultiplierCallback):
    def _step_cost(self) -> Any:
        return float(self.locals["env"].columns["cost"].sum())


class _Pricing(BaseCallback):
    """Keep a `Price` up to date, and give on-policy models its rewards."""

    def __init__(self, control: MultiplierCallback, price: Price) -> None:
        super().__init__()
        self._control, self._price = control, price

    def _on_step(self) -> bool:
        penalties = self.locals["env"].columns["penalty"]
        self._price.unit.add(penalties)
        self._price.multiplier = self._control.multiplier
        # SB3 stores this same array after the callbacks have run.
        self.locals["rewards"] += (1 - self._price.unit.scale) * penalties
        self.locals["rewards"] += self._price.multiplier * self._price.budget
        return True


class _Averaging(BaseCallback):
    def __init__(self, task: Task, unit: PenaltyScale, late: float) -> None:
        super().__init__()
        self._unit = unit
        self._task, self._average = task, LateAverage(task, late)
        self._counts = np.zeros((math.prod(task.shape), 2))
        self._states: Any = None

    def _on_step(self) -> bool:
        if self._states is not None:
            np.add.at(self._counts, (self._states, self.locals["actions"]), 1)
        self._states = self.locals["new_obs"]
        if self.n_calls % ROUND == 0:
            self._average.add(self._counts)
            self._counts[:] = 0
            self._task.report(self._average.policy())
        return True

    def _on_rollout_start(self) -> None:
        if (layer := self._actor()) is not None:
            weights = layer.weight + layer.bias[:, None]
            limit = MAX_LOGIT + 1.5 * math.log(max(1.0, self._unit.scale))
            _set_logits(layer, (weights[1] - weights[0]).clamp(-limit, limit))

    def finish(self) -> None:
        """Load the reported policy into the actor, so that the saved model plays it too."""
        if (layer := self._actor()) is not None:
            table = torch.as_tensor(self._task.result().ravel())
            _set_logits(layer, torch.logit(table, eps=1e-12))

    def _actor(self) -> Any:
        return getattr(self._task.model.policy, "action_net", None)


def _set_logits(layer: Any, logits: torch.Tensor) -> None:
    with torch.no_grad():
        layer.weight.copy_(torch.stack([-logits / 2, logits / 2]))
        layer.bias.zero_()


@contextmanager
def private_globals() -> Iterator[None]:
    """Use one torch thread, and undo SB3's seeding of the global generators afterwards."""
    with private_generators():
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
