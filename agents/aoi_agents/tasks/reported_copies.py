"""A copy of a reported function or model, which later training or scoring leaves as it was."""

import warnings
from typing import TypeVar

import gymnasium as gym

from aoi_gym.support.snapshots import snapshot

Policy = TypeVar("Policy")


class Shared:
    """A base for what a copied policy may hold without copying it, such as its task."""


def copy_policy(policy: Policy) -> Policy:
    """Copy a policy with what it closes over, but for its task and any environment."""
    kept = Shared | gym.Env | gym.vector.VectorEnv
    try:
        return snapshot(policy, lambda part: part if isinstance(part, kept) else None)
    except Exception as error:  # It may hold anything of the agent's.
        warnings.warn(
            f"the reported function cannot be copied ({error}), so it is scored as it stands at "
            "each checkpoint, not as it was reported; let it hold only its parameters",
            stacklevel=3,
        )
        return policy
