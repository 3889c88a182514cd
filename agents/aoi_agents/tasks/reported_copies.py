"""A copy of a reported function or model, which later training or scoring leaves as it was."""

import warnings
from copy import copy, deepcopy
from typing import TypeVar

import gymnasium as gym
import numpy as np

from aoi_gym.support.snapshots import snapshot

Policy = TypeVar("Policy")


class HoldsGenerator:
    """A task. A copied policy shares it, but for its generator, which scoring must not move."""

    rng: np.random.Generator


def copy_policy(policy: Policy, quiet: bool = False) -> Policy:
    """Copy a policy with what it closes over, but for its task and any environment."""

    def stand_in(part: object) -> object:
        if isinstance(part, HoldsGenerator):
            task = copy(part)
            task.rng = deepcopy(part.rng)
            return task
        return part if isinstance(part, gym.Env | gym.vector.VectorEnv) else None

    try:
        return snapshot(policy, stand_in)
    except Exception as error:  # It may hold anything of the agent's.
        if not quiet:
            warnings.warn(
                f"the reported function cannot be copied ({error}), so it is scored as it stands "
                "at each checkpoint, not as it was reported; let it hold only its parameters",
                stacklevel=3,
            )
        return policy
