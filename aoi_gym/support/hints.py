"""The types of what comes from a library, or from a file, without types of its own."""

from collections.abc import Mapping
from typing import Any, SupportsFloat, TypeAlias

import gymnasium as gym
from gymnasium.vector import VectorEnv

# Any wrapper may change the observations and the actions.
Env: TypeAlias = gym.Env[Any, Any]
Envs: TypeAlias = VectorEnv[Any, Any, Any]
Wrapper: TypeAlias = gym.Wrapper[Any, Any, Any, Any]
Space: TypeAlias = gym.Space[Any]
# Gymnasium's `info` and `options`.
Info: TypeAlias = dict[str, Any]
# What `step` returns, in one environment and in a vector of them.
Step: TypeAlias = tuple[Any, SupportsFloat, bool, bool, Info]
VectorStep: TypeAlias = tuple[Any, Any, Any, Any, Info]
# What JSON or TOML gave, before it is checked.
Plain: TypeAlias = Mapping[str, Any]
