"""The environment ids."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import WrapperSpec

from aoi_gym.fleet.presets import FLEET_PRESETS
from aoi_gym.link.presets import PRESETS

EPISODE_STEPS = 1000


class _SingleOnly(tuple[WrapperSpec, ...]):
    """Wrappers for `gym.make` alone, which keeps them outermost, where programs expect them.

    `gym.make_vec` refuses a vector entry point unless this has no length. Its fallback, a
    `SyncVectorEnv`, cannot hold a vector reward.
    """

    def __len__(self) -> int:
        return 0


def register_environments() -> None:
    """Add our ids to Gymnasium's registry.

    The link's entry points keep the paths that datasets have stored (see `support.moved`),
    because Minari combines only datasets whose specs are equal.
    """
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
    fleets = {preset.env_id: {"fleet": name} for name, preset in FLEET_PRESETS.items()}
    for env_id, kwargs in {"AoIFleet-v0": {}, **fleets}.items():
        gym.register(
            env_id,
            entry_point="aoi_gym.envs.fleet_single:AoIFleetEnv",
            vector_entry_point="aoi_gym.envs.fleet_vector:AoIFleetVectorEnv",
            max_episode_steps=EPISODE_STEPS,
            kwargs=kwargs,
        )
    gym.register(
        "AoIMultiObjective-v0",
        entry_point="aoi_gym.env:AoIEnv",
        max_episode_steps=EPISODE_STEPS,
        vector_entry_point="aoi_gym.wrappers:make_vector_reward_envs",
        additional_wrappers=_SingleOnly(
            [WrapperSpec("VectorReward", "aoi_gym.wrappers:VectorReward", {})]
        ),
    )
