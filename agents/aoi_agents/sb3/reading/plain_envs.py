"""A fresh environment that shows a model what its own did, without the user's wrappers."""

from typing import Any

import gymnasium as gym
from gymnasium import spaces
from stable_baselines3.common.monitor import Monitor

from aoi_gym import Fleet
from aoi_gym.fleet.fleet import Problem
from aoi_gym.wrappers import HideChannel, ProbabilityAction


def plain_env(
    problem: Problem,
    action_space: spaces.Space[Any],
    observation: str,
    hide_channel: bool,
    flattened: bool,
) -> gym.Env[Any, Any]:
    """Return an environment of `problem` with these observations and actions."""
    if isinstance(problem, Fleet):
        action = "discrete" if isinstance(action_space, spaces.Discrete) else "priorities"
        env = gym.make("AoIFleet-v0", fleet=problem, observation=observation, action=action)
    else:
        env = gym.make("AoI-v0", scenario=problem, observation=observation)
        if isinstance(action_space, spaces.Box):
            env = ProbabilityAction(env)
    if isinstance(action_space, spaces.Box) and action_space != env.action_space:
        env = gym.wrappers.RescaleAction(env, action_space.low, action_space.high)
    if hide_channel:
        env = HideChannel(env)
    return Monitor(gym.wrappers.FlattenObservation(env) if flattened else env)
