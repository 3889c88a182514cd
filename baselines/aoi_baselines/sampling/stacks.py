"""Measure any agent inside the user's own wrappers. The innermost environment keeps count."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from aoi_baselines.sampling.estimates import Estimate, estimate
from aoi_gym.support.checks import Floats, check_integer
from aoi_gym.support.errors import InputError

# With fewer copies than this, each copy's play is cut into stretches that count as runs.
_RUNS = 20


def rollout_env(
    env: Any,
    agent: Any,
    *,
    steps: int = 100_000,
    warmup: int = 500,
    seed: int = 0,
    deterministic: bool | None = None,
) -> Estimate:
    """Estimate the metrics of an agent as it plays in `env`, whatever wrappers that has.

    The innermost environment counts the slots, so a wrapper that changes rewards, infos or actions,
    or that skips frames, cannot change the truth. Episodes end and restart as they do in `env`.
    This resets `env` and plays in it. A `VecNormalize` is frozen meanwhile.

    Args:
        env: A Gymnasium environment, a Gymnasium vector environment or a Stable-Baselines3
            `VecEnv`, with aoi-gym environments innermost.
        agent: A function from what `env` shows to the action that `env` takes. Or an object with
            Stable-Baselines3's `predict`, which also gets its state, the episode starts and, if it
            takes them, the environment's action masks.
        steps: The measured steps, over all copies.
        warmup: The steps of each copy that are thrown away first.
        seed: Seeds the environment. The agent's own random numbers are up to the agent.
        deterministic: Passed to `predict`. By default on-policy models sample, and off-policy
            models play without their exploration.

    >>> env = gym.wrappers.FrameStackObservation(gym.make("aoi_gym:AoI-v0"), 2)
    >>> result = rollout_env(env, lambda frames: 1, steps=2000)
    >>> result.metrics.rate, result.runs
    (1.0, 20)
    """
    totals = play_stack(env, agent, steps, warmup, seed, deterministic)
    slots = totals[:, 0].mean()
    return estimate(totals[:, 1:] / totals[:, :1] * slots, slots, "simulation in the environment")


def play_stack(
    env: Any, agent: Any, steps: int, warmup: int, seed: int, deterministic: bool | None
) -> Floats:
    """Play as `rollout_env` does. Return a row of the innermost tally for each run."""
    steps, warmup = check_integer("steps", steps), check_integer("warmup", warmup, 0)
    stack = _stack_of(env)
    act = _actor(agent, stack, deterministic)
    stretches = math.ceil(_RUNS / stack.copies)
    length = math.ceil(steps / (stack.copies * stretches))
    starts, tallies = np.ones(stack.copies, bool), []
    with _frozen(env):
        observation = stack.reset(check_integer("seed", seed, 0))
        try:
            for stretch in (warmup, *[length] * stretches):
                for _ in range(stretch):
                    observation, starts = stack.step(act(observation, starts))
                tallies.append(stack.call("take_tally"))
        finally:
            stack.call("take_tally", False)
    rows = [row for tally in tallies[1:] for row in tally]
    if not all(np.ndim(row) and row[0] for row in rows):
        raise InputError("a run played no slot of the innermost environment; raise steps")
    return np.array(rows)


class _Single:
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


class _Vector(_Single):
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


def _stack_of(env: Any) -> _Single:
    stack = None
    if isinstance(env, gym.Env):
        stack = _Single(env)
    elif isinstance(env, VectorEnv):
        stack = _Vector(env)
    elif hasattr(env, "env_method"):
        stack = _VecEnv(env)
    if stack is None or not stack.has("take_tally"):
        raise InputError(
            f"env must be an aoi-gym environment, under any wrappers, not {type(env).__name__}; "
            "for a scenario use rollout"
        )
    return stack


def _actor(agent: Any, stack: _Single, deterministic: bool | None) -> Callable[[Any, Any], Any]:
    if getattr(agent, "__name__", "") == "predict":
        agent = getattr(agent, "__self__", agent)
    takes = inspect.signature(agent.predict).parameters if hasattr(agent, "predict") else {}
    if "episode_start" not in takes:
        if not callable(agent):
            raise InputError("agent must be a function of the observation, or an SB3 model")
        if deterministic is not None:
            raise InputError("deterministic goes to a model's predict; leave it out for a function")
        return lambda observation, _: agent(observation)
    masked = "action_masks" in takes and stack.has("action_masks")
    greedy = hasattr(agent, "replay_buffer") if deterministic is None else deterministic
    state, clock = None, itertools.count()

    def act(observation: Any, starts: Any) -> Any:
        nonlocal state
        if getattr(agent, "use_sde", False) and next(clock) % _noise_period(agent) == 0:
            agent.policy.reset_noise(stack.copies)
        masks = {"action_masks": np.stack(stack.call("action_masks"))} if masked else {}
        action, state = agent.predict(
            observation, state=state, episode_start=starts, deterministic=greedy, **masks
        )
        return action

    return act


def _noise_period(model: Any) -> int:
    """Return for how many steps gSDE keeps its noise in training. `predict` never draws anew."""
    if model.sde_sample_freq > 0:
        return int(model.sde_sample_freq)
    return int(
        getattr(model, "n_steps", 0) if hasattr(model, "rollout_buffer") else model.train_freq[0]
    )


@contextmanager
def _frozen(env: Any) -> Iterator[None]:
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
