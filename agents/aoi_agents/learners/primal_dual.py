"""What the Stable-Baselines3 learners share: prices, masks, and the averaging of their play."""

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
from aoi_agents.learners.choices import choices
from aoi_agents.learners.penalty_scale import PenaltyScale
from aoi_agents.learners.shortcuts import shortcuts
from aoi_agents.sb3.callbacks import MultiplierCallback
from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_agents.tasks.table_task import TableTask
from aoi_gym import InputError
from aoi_gym.support.checks import Flags, Integers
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
# The logit, or the value, of an action that is not allowed. It is never taken, so it stays there.
FORBIDDEN = -1e9


@dataclass
class Price:
    """Puts the penalty in its unit, and charges `multiplier * (cost - budget)` for each cost.

    A new multiplier then does not shift every value.
    """

    budget: Any
    multiplier: Any = 0.0
    unit: PenaltyScale = field(default_factory=PenaltyScale)

    @property
    def terms(self) -> list[tuple[float, float]]:
        """The multiplier and the budget of each cost. One without a budget has zeros."""
        pairs = np.column_stack(np.broadcast_arrays(np.ravel(self.multiplier), self.budget))
        return [(price, limit) if limit < math.inf else (0, 0) for price, limit in pairs.tolist()]

    def reward(self, penalties: Any, costs: Any) -> Any:
        """Return the rewards of tensors of shapes (B, 1) and (B, K)."""
        rewards = -float(self.unit.scale) * penalties
        for k, (price, limit) in enumerate(self.terms):
            rewards = rewards - price * (costs[:, k : k + 1] - limit)
        return rewards


def as_played(allowed: Flags, states: Integers, actions: Integers) -> Integers:
    """Return the actions as the environment plays them. DQN explores without the masks."""
    return np.where(allowed[states, actions], actions, allowed[states].argmax(axis=1))


def count_envs(task: TableTask) -> int:
    """Return how many copies to play: 128, or fewer so that a short run still has many rounds."""
    return max(1, min(128, task.steps // (100 * ROUND)))


def check_size(task: Any) -> None:
    """Refuse a task whose one-hot rows would be too long."""
    if task.num_states > MAX_STATES:
        raise InputError(
            f"the agents with networks take at most {MAX_STATES:,} states; use differential-q"
        )


def learn_with(
    task: TableTask,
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
        control = _Control(every=ROUND * num_envs, **gains)
        price = Price(task.budgets)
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
        return self.locals["env"].columns["costs"].sum(axis=0)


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
        self.locals["rewards"] += sum(price * limit for price, limit in self._price.terms)
        return True


class _Averaging(BaseCallback):
    def __init__(self, task: TableTask, unit: PenaltyScale, late: float) -> None:
        super().__init__()
        self._unit = unit
        self._task, self._average = task, LateAverage(task, late)
        self._allowed = choices(task)
        self._counts = np.zeros(self._allowed.shape)
        self._states: Any = None

    def _on_step(self) -> bool:
        if self._states is not None:
            actions = as_played(self._allowed, self._states, self.locals["actions"])
            np.add.at(self._counts, (self._states, actions), 1)
        self._states = self.locals["new_obs"]
        if self.n_calls % ROUND == 0:
            self._average.add(self._counts)
            self._counts[:] = 0
            self._task.report(self._average.policy())
        return True

    def _on_rollout_start(self) -> None:
        if (layer := self._actor()) is not None:
            limit = MAX_LOGIT + 1.5 * math.log(max(1.0, self._unit.scale))
            self._set_logits(layer, layer.weight + layer.bias[:, None], limit)

    def finish(self) -> None:
        """Load the reported policy into the actor, so that the saved model plays it too."""
        if (layer := self._actor()) is not None:
            table = np.reshape(self._task.result(), (len(self._allowed), -1))
            if table.shape != self._allowed.shape:  # A link's table has the last action alone.
                table = np.column_stack([1 - table, table])
            self._set_logits(layer, torch.as_tensor(table.T).log(), -math.log(1e-12))

    @torch.no_grad()
    def _set_logits(self, layer: Any, logits: torch.Tensor, limit: float) -> None:
        """Centre each state's logits, keep them within `limit` of each other, and mask them."""
        forbidden = torch.as_tensor(~self._allowed.T)
        logits = logits - logits.masked_fill(forbidden, -math.inf).amax(0)
        logits = logits.clamp(min=-limit).masked_fill(forbidden, 0)
        logits -= logits.sum(0) / (~forbidden).sum(0)
        layer.weight.copy_(logits.masked_fill(forbidden, FORBIDDEN))
        layer.bias.zero_()

    def _actor(self) -> Any:
        return getattr(self._task.model.policy, "action_net", None)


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
