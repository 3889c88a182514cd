"""The environment ids."""

from typing import Any

import gymnasium as gym

from aoi_gym.presets import PRESETS

EPISODE_STEPS = 1000


def register_environments() -> None:
    """Add our ids to Gymnasium's registry."""
    ids: dict[str, dict[str, Any]] = {"AoI-v0": {}, "AoILagrangian-v0": {"multiplier": 0.5}}
    ids |= {preset.env_id: {"scenario": name} for name, preset in PRESETS.items()}
    for env_id, kwargs in ids.items():
        gym.register(
            env_id,
            entry_point="aoi_gym.env:AoIEnv",
            vector_entry_point="aoi_gym.vector:AoIVectorEnv",
            max_episode_steps=EPISODE_STEPS,
            kwargs=kwargs,
        )
