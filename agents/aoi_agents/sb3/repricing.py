"""Keeps the rewards that a model has stored at the latest prices.

A price that lags behind the policy makes the costs swing. So a rollout is learned from at the price
that its own overspend has set, and a replay buffer holds no reward at an old price.
"""

import numpy as np
from numpy.typing import ArrayLike
from stable_baselines3 import HerReplayBuffer
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from aoi_agents.budget.prices import Prices
from aoi_gym import InputError
from aoi_gym.support.checks import Flags, Floats

# Each transition's span and then its signals, in an attribute that is saved with a replay buffer.
_SIGNALS = "aoi_gym_signals"


class RolloutRepricer:
    """Serves an on-policy model. In each step it gets `add`, perhaps `reprice`, and then `gave`."""

    def __init__(self, model: OnPolicyAlgorithm) -> None:
        self._model = model
        self._steps: list[tuple[Floats, Floats, Flags]] = []
        self._given: list[Floats] = []

    def add(self, signals: Floats, spans: Floats, dones: Flags) -> None:
        """Take the step that the model is about to store."""
        del self._steps[self._model.rollout_buffer.pos :]
        del self._given[len(self._steps) :]
        self._steps.append((signals, spans, dones))

    def gave(self, rewards: ArrayLike) -> None:
        """Note the rewards that were made of that step."""
        self._given.append(np.array(rewards))

    def reprice(self, prices: Prices) -> None:
        """Correct the rollout so far, unless an outer wrapper has changed its rewards."""
        if not self._given:
            return
        signals, spans, dones = map(np.array, zip(*self._steps[:-1], strict=True))
        stored, given = self._model.rollout_buffer.rewards[: len(dones)], np.array(self._given)
        # A truncated step also holds the value of its last state, which must stay.
        if ((stored == given) | dones).all():
            stored += prices.rewards(signals, spans) - given


class ReplayRepricer:
    """Serves an off-policy model, in the same way."""

    def __init__(self, model: OffPolicyAlgorithm) -> None:
        if isinstance(model.replay_buffer, HerReplayBuffer):
            raise InputError(
                "HerReplayBuffer makes rewards of its own, which VecLagrangian cannot price; use "
                "the default replay buffer"
            )
        self._model = model
        # The buffer, the place in it and the rewards of the latest step.
        self._given: tuple[object, int, Floats] | None = None

    def add(self, signals: Floats, spans: Floats, dones: Flags) -> None:
        """Take the step that the model is about to store."""
        buffer = self._model.replay_buffer
        assert buffer is not None
        if not hasattr(buffer, _SIGNALS):
            if buffer.size():
                raise InputError(
                    "the replay buffer was filled without VecLagrangian, so its costs are not "
                    "known; empty it with model.replay_buffer.reset()"
                )
            setattr(buffer, _SIGNALS, np.zeros((*buffer.rewards.shape, 1 + signals.shape[1])))
        is_next = self._given and self._given[:2] == (buffer, buffer.pos - 1)
        if self._given and is_next and (buffer.rewards[buffer.pos - 1] != self._given[2]).any():
            raise InputError(
                "the replay buffer does not get the rewards of VecLagrangian; put VecNormalize "
                "outside it, and any other wrapper that changes the reward inside it"
            )
        getattr(buffer, _SIGNALS)[buffer.pos] = np.column_stack([spans, signals])

    def gave(self, rewards: ArrayLike) -> None:
        """Note the rewards that were made of that step."""
        buffer = self._model.replay_buffer
        assert buffer is not None
        self._given = buffer, buffer.pos, np.array(rewards)

    def reprice(self, prices: Prices) -> None:
        """Write the reward of every stored transition anew."""
        buffer = self._model.replay_buffer
        assert buffer is not None
        stored = getattr(buffer, _SIGNALS)[: buffer.size()]
        buffer.rewards[: buffer.size()] = prices.rewards(stored[..., 1:], stored[..., 0])


Repricer = RolloutRepricer | ReplayRepricer


def repricer_of(model: BaseAlgorithm) -> Repricer | None:
    """Return what suits a model, or None if it stores its play in a way of its own."""
    if isinstance(model, OnPolicyAlgorithm):
        return RolloutRepricer(model)
    return ReplayRepricer(model) if isinstance(model, OffPolicyAlgorithm) else None
