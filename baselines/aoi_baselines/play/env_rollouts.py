"""Measure any agent inside the user's own wrappers. The innermost environment keeps count."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from aoi_baselines.kind import kind_of
from aoi_baselines.plain_averages import Estimate
from aoi_baselines.play.actors import as_actor
from aoi_baselines.play.env_adapters import EnvAdapter, adapt, as_list
from aoi_baselines.play.normalizers import frozen_statistics
from aoi_gym.envs.play import Play
from aoi_gym.support.checks import check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.support.global_generators import private_generators

# With fewer copies than this, each copy's play is cut into stretches that count as runs.
_RUNS = 20


def rollout_env(
    env: object,
    agent: object,
    *,
    steps: int = 100_000,
    warmup: int = 500,
    seed: int = 0,
    deterministic: bool | None = None,
) -> Estimate:
    """Estimate the metrics of an agent as it plays in `env`, whatever wrappers that has.

    These are plain averages. `score_env` plays in the same way, and gives a gap with less noise.
    The metrics are a link's or a fleet's `Metrics`, or an MDP's `MDPMetrics`.

    The innermost environment counts the slots, so a wrapper that changes rewards, infos or actions,
    or that skips frames, cannot change the truth. Episodes end and restart as they do in `env`.
    This resets `env` and plays in it. Normalizers are frozen meanwhile. A model that trained under
    `VecNormalize` is refused if `env` lacks those statistics.

    Args:
        env: A Gymnasium environment, a Gymnasium vector environment, a Stable-Baselines3
            `VecEnv`, or the wrapper of TorchRL or skrl, with aoi-gym environments innermost.
        agent: A function from what `env` shows to the action that `env` takes. Or an object with
            Stable-Baselines3's `predict`, which also gets its state, the episode starts and, if it
            takes them, the environment's action masks.
        steps: The measured steps, over all copies.
        warmup: The steps of each copy that are thrown away first.
        seed: Seeds the environment and, for the while, the global generators of Python, NumPy and
            torch. A generator that the agent holds is up to the agent. It may have this seed too,
            since the environment gets another one that is made from it.
        deterministic: Passed to `predict`. By default on-policy models sample, and off-policy
            models play without their exploration.

    >>> import gymnasium as gym
    >>> env = gym.wrappers.FrameStackObservation(gym.make("aoi_gym:AoI-v0"), 2)
    >>> result = rollout_env(env, lambda frames: 1, steps=2000)
    >>> result.metrics.rate, result.runs
    (1.0, 20)
    """
    stack = adapt(env)
    stretches = math.ceil(_RUNS / stack.copies)
    length = math.ceil(check_integer("steps", steps) / (stack.copies * stretches))
    sums = []
    with _playing(env, stack, agent, warmup, seed, deterministic) as play:
        stack.call("take_sums")
        for _ in range(stretches):
            play(length)
            sums += stack.call("take_sums")
        played = sum(as_list(stack.call("take_play")), Play())
    if not all(row[0] for row in sums):
        raise InputError("a run played no slot of the innermost environment; raise steps")
    return kind_of(played.problem).estimate(np.array(sums), played, "simulation in the environment")


def record_env(
    env: object, agent: object, steps: int, warmup: int, seed: int, deterministic: bool | None
) -> list[Play]:
    """Play as `rollout_env` does, and return the record. One that `env` keeps is left alone."""
    stack = adapt(env)
    length = math.ceil(check_integer("steps", steps) / stack.copies)
    with _playing(env, stack, agent, warmup, seed, deterministic) as play:
        play(length)
        return as_list(stack.call("take_play"))


@contextmanager
def _playing(
    env: object,
    stack: EnvAdapter,
    agent: object,
    warmup: int,
    seed: int,
    deterministic: bool | None,
) -> Iterator[Callable[[int], None]]:
    """Reset and warm up, then yield a function that plays so many more steps of each copy."""
    warmup, seed = check_integer("warmup", warmup, 0), check_integer("seed", seed, 0)
    act, starts = as_actor(agent, stack, deterministic), np.ones(stack.copies, bool)

    observation = None

    def play(steps: int) -> None:
        nonlocal observation, starts
        for _ in range(steps):
            observation, starts = stack.step(act(observation, starts))

    with frozen_statistics(env), private_generators(seed):
        stack.call("begin_own_play")
        try:
            # An agent's own `default_rng(seed)` must not repeat the channel's draws.
            observation = stack.reset(int(np.random.SeedSequence(seed).generate_state(1)[0]) // 2)
            play(warmup)
            stack.call("take_play")
            yield play
        finally:
            stack.call("end_own_play")
