"""Measure any agent inside the user's own wrappers. The innermost environment keeps count."""

import math
from typing import Any

import numpy as np

from aoi_baselines.sampling.actors import as_actor
from aoi_baselines.sampling.env_adapters import adapt, frozen_statistics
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
    stack = adapt(env)
    act = as_actor(agent, stack, deterministic)
    stretches = math.ceil(_RUNS / stack.copies)
    length = math.ceil(steps / (stack.copies * stretches))
    starts, tallies = np.ones(stack.copies, bool), []
    with frozen_statistics(env):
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
