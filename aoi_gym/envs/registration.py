"""The environment ids."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import WrapperSpec

from aoi_gym.problem import PROBLEMS

EPISODE_STEPS = 1000
# By the kind of problem: its ids beside those of its presets, and its two environments.
_ENVIRONMENTS: dict[str, tuple[dict[str, dict[str, Any]], str, str]] = {
    "scenario": (
        {"AoI-v0": {}, "AoILagrangian-v0": {"multiplier": 0.5}},
        "env:AoIEnv",
        "vector:AoIVectorEnv",
    ),
    "fleet": (
        {"AoIFleet-v0": {}},
        "envs.fleet_single:AoIFleetEnv",
        "envs.fleet_vector:AoIFleetVectorEnv",
    ),
    "mdp": ({"AoIMDP-v0": {}}, "envs.mdp_single:AoIMDPEnv", "envs.mdp_vector:AoIMDPVectorEnv"),
}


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
    for key, (ids, single, vector) in _ENVIRONMENTS.items():
        presets = {one.env_id: {key: name} for name, one in PROBLEMS[key].presets.items()}
        for env_id, kwargs in (ids | presets).items():
            gym.register(
                env_id,
                entry_point=f"aoi_gym.{single}",
                vector_entry_point=f"aoi_gym.{vector}",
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
