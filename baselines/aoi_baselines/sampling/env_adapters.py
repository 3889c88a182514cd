"""One way to reset, step and call the environments of several libraries."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from aoi_gym.support.errors import InputError


class EnvAdapter:
    """A Gymnasium environment. `call` returns a result for each innermost environment."""

    copies = 1

    def __init__(self, env: Any) -> None:
        self.env = env

    def has(self, name: str) -> bool:
        return bool(self.env.has_wrapper_attr(name))

    def call(self, name: str, *arguments: Any) -> Any:
        return [self.env.get_wrapper_attr(name)(*arguments)]

    def reset(self, seed: int) -> Any:
        return self.env.reset(seed=seed)[0]

    def step(self, action: Any) -> tuple[Any, Any]:
        observation, *_, terminated, truncated, _ = self.env.step(action)  # Five values, or six.
        ended = terminated or truncated
        return self.env.reset()[0] if ended else observation, np.array([ended])


class _Vector(EnvAdapter):
    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, env.num_envs
        self._ended = np.zeros(self.copies, bool)

    def has(self, name: str) -> bool:
        inner = self.env.unwrapped
        if hasattr(inner, "call"):  # A failed call would end the workers of an async one.
            return all(inner.call("has_wrapper_attr", name))
        return hasattr(inner, name)

    def call(self, name: str, *arguments: Any) -> Any:
        inner = self.env.unwrapped
        if hasattr(inner, "call"):
            return inner.call(name, *arguments)
        return getattr(inner, name)(*arguments)

    def step(self, action: Any) -> tuple[Any, Any]:
        observation, _, terminated, truncated, _ = self.env.step(action)
        earlier, self._ended = self._ended, terminated | truncated
        mode = self.env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        if mode is AutoresetMode.DISABLED and self._ended.any():
            observation, _ = self.env.reset(options={"reset_mask": self._ended})
        return observation, earlier if mode is AutoresetMode.NEXT_STEP else self._ended


class _VecEnv(_Vector):
    def has(self, name: str) -> bool:
        return bool(self.env.has_attr(name))

    def call(self, name: str, *arguments: Any) -> Any:
        return self.env.env_method(name, *arguments)

    def reset(self, seed: int) -> Any:
        self.env.seed(seed)
        return self.env.reset()

    def step(self, action: Any) -> tuple[Any, Any]:
        observation, _, ended, _ = self.env.step(action)
        return observation, ended


def adapt(env: Any) -> EnvAdapter:
    """Return the adapter for an aoi-gym environment under any wrappers, or refuse it."""
    adapter = None
    if isinstance(env, gym.Env):
        adapter = EnvAdapter(env)
    elif isinstance(env, VectorEnv):
        adapter = _Vector(env)
    elif hasattr(env, "env_method"):
        adapter = _VecEnv(env)
    if adapter is None or not adapter.has("take_tally"):
        raise InputError(
            f"env must be an aoi-gym environment, under any wrappers, not {type(env).__name__}; "
            "for a scenario use rollout"
        )
    return adapter


@contextmanager
def frozen_statistics(env: Any) -> Iterator[None]:
    """Keep each `VecNormalize` from learning, since a model's score depends on its statistics."""
    learning = []
    while "venv" in vars(env):
        learning += [env] * bool(vars(env).get("training"))
        env = env.venv
    try:
        for layer in learning:
            layer.training = False
        yield
    finally:
        for layer in learning:
            layer.training = True
