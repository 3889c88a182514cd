"""The layers of an environment, and the library classes among them that need no trial."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorWrapper
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper

from aoi_agents.sb3.vec_env import NativeVecEnv

# These draw, store or count what is played, so a trial must not play through them.
_ONLOOKERS = {
    "aoi_agents": "Counted CountedVector VecLagrangian",
    "gymnasium": "RecordVideo RenderCollection HumanRendering",
    "stable_baselines3": "VecVideoRecorder",
    "minari": "DataCollector",
}
# These too leave observations and actions alone, except that `VecNormalize` is followed exactly.
_TRUSTED = {
    "aoi_gym": "AoIEnv AoIVectorEnv AoIFleetEnv AoIFleetVectorEnv AoIMDPEnv "
    "AoIMDPVectorEnv VectorReward VectorRewardVector",
    "gymnasium": "Wrapper VectorWrapper TimeLimit OrderEnforcing PassiveEnvChecker Autoreset "
    "RecordEpisodeStatistics NormalizeReward TransformReward",
    "stable_baselines3": "Monitor VecMonitor VecCheckNan VecNormalize",
    "mo_gymnasium": "LinearReward MONormalizeReward MORecordEpisodeStatistics",
    "rl_zoo3": "PatchedTimeLimit",
}
PLAYING = {"step", "reset", "step_async", "step_wait", "observation", "action"}


def origin(kind: type) -> tuple[str, str]:
    """Return the package and the name of a class, which need not be imported to be named."""
    return kind.__module__.partition(".")[0], kind.__name__


def library_base(kind: type) -> type:
    """Return the nearest trusted ancestor of a class, which may be itself, or else `object`."""
    return _ancestor_in(_ONLOOKERS, kind) or _ancestor_in(_TRUSTED, kind) or object


def onlooker_base(kind: type) -> type | None:
    """Return the ancestor of a class that makes videos, datasets or counts, if it has one."""
    return _ancestor_in(_ONLOOKERS, kind)


def own_classes(kind: type) -> list[type]:
    """Return the ancestors of a class that its trusted base does not have."""
    return [one for one in kind.__mro__ if one not in library_base(kind).__mro__]


def is_trusted(kind: type) -> bool:
    """Return whether a class plays by the methods of a trusted one alone."""
    overrides = any(PLAYING & vars(one).keys() for one in own_classes(kind))
    return library_base(kind) is not object and not overrides


def is_patched(layer: Any) -> bool:
    """Return whether a method that plays was replaced on this one object."""
    return any(callable(vars(layer).get(name)) for name in PLAYING)


def is_same_space(one: Any, other: Any) -> bool:
    """Return whether two spaces have the same values, in any type of number."""
    names = "n", "nvec", "start", "low", "high"
    if type(one) is not type(other) or not any(hasattr(one, name) for name in names):
        return bool(one == other)
    return all(np.array_equal(getattr(one, name, 0), getattr(other, name, 0)) for name in names)


def inside(layer: Any) -> list[Any]:
    """Return the layers right inside this one, as far as they are in this process."""
    if isinstance(layer, gym.Wrapper | VectorWrapper):
        return [layer.env]
    if isinstance(layer, VecEnvWrapper):
        return [layer.venv]
    if isinstance(layer, NativeVecEnv):
        return [layer.envs]
    return list(layer.envs) if isinstance(layer, DummyVecEnv | SyncVectorEnv) else []


def stack_of(layer: Any) -> list[Any]:
    """Return a layer and all that lie inside it, outermost first."""
    return [layer, *(one for inner in inside(layer) for one in stack_of(inner))]


def _ancestor_in(table: dict[str, str], kind: type) -> type | None:
    for ancestor in kind.__mro__:
        package, name = origin(ancestor)
        if name in table.get(package, "").split():
            return ancestor
    return None
