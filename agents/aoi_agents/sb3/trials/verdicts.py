"""Play a replica of a layer, and say whether it changes anything but rewards and infos.

It passes if each of its steps is one slot with the same action, its observations are those that it
was given, its resets play nothing, and it ends episodes only as a time limit does. A trial is
evidence and no proof: it cannot see what a layer does only later, or very rarely.
"""

import pickle
import random
from collections.abc import Iterable
from typing import Any
from weakref import WeakValueDictionary

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv

from aoi_agents.sb3.trials import layers
from aoi_agents.sb3.trials.replicas import Spare, replica
from aoi_agents.sb3.trials.side_effects import contained
from aoi_agents.sb3.trials.spies import Spy, ended
from aoi_gym.envs.settings import Settings

# (The chance to transmit, steps). The first silence outlasts an episode of the registered ids.
_REGIMES = ((0.0, 1100), (1.0, 600), (0.5, 1100), (0.02, 400), (0.9, 300), (0.15, 500))
# A trial's length in multiples of that: for a further copy of a layer, the least for a vector
# layer, which must still see an episode end, and for a layer that draws random numbers.
_SHORT, _VECTOR, _RANDOM = 0.04, 0.3, 12
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, torch.Generator)

# A callback asks again and again, and the longest trial is worth its second only once.
_PASSED_AT_LENGTH: WeakValueDictionary[int, Any] = WeakValueDictionary()


def fault_of(layer: Any, thorough: bool, spare: Spare | None = None) -> str | None:
    """Return what a layer does to the play, as the rest of a sentence, or None if nothing."""
    kind = type(layer)
    if name := _replaced_internal(layer):
        return f"replaces the environment's own {name}"
    if kind is not layers.library_base(kind) and (space := _changed_space(layer)):
        return f"changes the {space} space"
    if layers.is_trusted(kind) and not layers.is_patched(layer):
        return None
    try:
        with contained(), replica(layer, spare) as (copy, variables):
            trial = _Trial(copy)
            if not thorough:
                return trial.play(_SHORT)
            before = _streams([*vars(copy).values(), *variables])
            if fault := trial.play(max(_VECTOR, 1 / trial.copies)):
                return fault
            draws = trial.spy.drew or before != _streams([*vars(copy).values(), *variables])
            if draws and id(layer) not in _PASSED_AT_LENGTH:
                if fault := trial.play(_RANDOM / trial.copies):
                    return fault
                _PASSED_AT_LENGTH[id(layer)] = layer
    except Exception as error:
        return f"could not be tried, since a copy of it raised {error!r}"
    return None


class _Trial:
    def __init__(self, layer: Any) -> None:
        self._layer, self._rng = layer, np.random.default_rng(0)
        self._is_single = isinstance(layer, gym.Env)
        self.copies = 1 if self._is_single else layer.num_envs
        self._space = getattr(layer, "single_action_space", None) or layer.action_space
        self._is_last_idle = hasattr(layers.stack_of(layer)[-1], "action_mode")
        self._elapsed = self._longest = 0
        self._limit: int | None = None
        self.spy = Spy(layer)
        self.spy.take_slots()

    def play(self, length: float) -> str | None:
        for number, (chance, steps) in enumerate(_REGIMES):
            if number in (0, len(_REGIMES) - 1) and (fault := self._reset(seeded=not number)):
                return fault
            actions = self._actions(chance, max(1, round(steps * length)))
            for action in actions:
                if fault := self._step(action[0] if self._is_single else action):
                    return fault
            if self.spy.take_slots() != len(actions) * self.copies:
                return "plays slots of its own"
        return None

    def _reset(self, seeded: bool = False) -> str | None:
        self.spy.clear()
        self._elapsed = 0
        if isinstance(self._layer, VecEnv):
            if seeded:
                self._layer.seed(0)
            observation = self._layer.reset()
        else:
            observation, _ = self._layer.reset(seed=0 if seeded else None)
        self.spy.settle()
        if self.spy.steps:
            return "plays slots when it resets"
        if not self.spy.resets:
            return "does not reset through self.env.reset or super().reset"
        return None if _same(observation, self.spy.resets[-1]) else "changes observations"

    def _step(self, action: Any) -> str | None:
        spy = self.spy
        spy.clear()
        result = self._layer.step(action.copy())
        if len(spy.steps) > 1:
            return f"plays {len(spy.steps)} slots in one step"
        if not spy.steps:
            return "takes a step that plays no slot through self.env.step or super().step"
        (observation, was_over), is_over = spy.steps[0], ended(result)
        if not _same(spy.actions[-1].ravel(), action.ravel()):
            return "changes actions"
        if spy.resets or not self._is_time_limit(is_over, was_over):
            return "ends episodes"
        if not _same(result[0], observation):
            return "changes observations"
        if spy.moved:
            return "plays slots of its own, or sets the link's state"
        return self._reset() if self._is_single and is_over else None

    def _is_time_limit(self, is_over: Any, was_over: Any) -> bool:
        """Return whether all the episodes that the layer ended had one length, and none went on."""
        self._elapsed += 1
        if np.count_nonzero(is_over > was_over):
            if not self._is_single or self._limit not in (None, self._elapsed):
                return False
            self._limit = self._elapsed
        self._longest = max(self._longest, self._elapsed + (not np.any(is_over)))
        return self._limit is None or self._longest <= self._limit

    def _actions(self, chance: float, steps: int) -> Any:
        space, rng = self._space, self._rng
        shape = (steps, self.copies, *space.shape)
        sends = rng.random(shape) < chance
        if isinstance(space, gym.spaces.Discrete):
            last = space.n - 1
            busy = rng.integers(max(last, 1), size=shape)
            return (
                np.where(sends, busy, last) if self._is_last_idle else sends * (busy + 1) % space.n
            )
        reach = np.minimum(1.2 * rng.random(shape), 1) if 0 < chance < 1 else 1
        share = (1 + np.where(sends, reach, -reach)) / 2
        return (space.low + share * (space.high - space.low)).astype(space.dtype)


def _same(one: Any, other: Any) -> bool:
    one = np.asarray(one)
    return bool(one.shape == other.shape and not np.count_nonzero(one != other))


def _changed_space(layer: Any) -> str | None:
    for inner in layers.inside(layer):
        if not layers.is_same_space(layer.observation_space, inner.observation_space):
            return "observation"
        if layer.action_space != inner.action_space:
            return "action"
    return None


def _replaced_internal(layer: Any) -> str | None:
    """A subclass of ours is watched at its base's `step`, which hides what happens below that."""
    if not isinstance(layer, Settings):
        return None
    base = layers.library_base(type(layer))
    names = (name for one in layers.own_classes(type(layer)) for name in vars(one))
    private = (name for name in names if name.startswith("_") and not name.startswith("__"))
    return next((name for name in private if callable(getattr(base, name, None))), None)


def _streams(values: Iterable[object]) -> list[Any]:
    """Return the states of the global generators, and of those among `values`."""
    own = [one for one in values if isinstance(one, _GENERATORS)]
    states = [
        one.get_state().tolist() if isinstance(one, torch.Generator) else pickle.dumps(one)
        for one in (torch.default_generator, *own)
        if not isinstance(one, random.SystemRandom)
    ]
    return [*states, random.getstate(), pickle.dumps(np.random.get_state())]  # noqa: NPY002
