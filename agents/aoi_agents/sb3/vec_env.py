"""The native vector environment behind Stable-Baselines3's own interface."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from aoi_gym import InputError, Play
from aoi_gym.support.checks import check_integer
from aoi_gym.wrappers import HideChannelVector

# A model saves its observation space, so an attribute of that name carries the scenario along.
SCENARIO_MARK = "aoi_gym_scenario"
# Features have one space whether or not the channel is hidden, so a second attribute says which.
HIDDEN_MARK = "aoi_gym_hide_channel"

# The arguments of Stable-Baselines3's own function that ours cannot honour.
_PER_COPY = (
    "monitor_dir",
    "monitor_kwargs",
    "wrapper_class",
    "wrapper_kwargs",
    "start_index",
    "vec_env_cls",
    "vec_env_kwargs",
)


def make_vec_env(
    env_id: str = "AoILagrangian-v0",
    n_envs: int | None = None,
    seed: int | None = None,
    *,
    num_envs: int | None = None,
    hide_channel: bool = False,
    env_kwargs: Mapping[str, Any] | None = None,
    **kwargs: Any,
) -> VecEnv:
    """Return a fast `VecEnv`. Wrap it in `VecMonitor` to log episodes.

    Args:
        env_id: The id of any of our environments that has a single reward.
        n_envs, num_envs: The number of copies, under either name. The default is 32.
        seed: Seeds the first reset.
        hide_channel: Leave the channel out of the observations, as `HideChannelVector` does.
        env_kwargs: These, and the other arguments, go to `gym.make_vec`.
    """
    if n_envs is not None and num_envs not in (None, n_envs):
        raise InputError("n_envs and num_envs are one setting; give one of them")
    for name in _PER_COPY:
        if kwargs.pop(name, None):
            raise InputError(
                f"{name} needs separate environments, and ours are one compiled loop; use "
                "stable_baselines3.common.env_util.make_vec_env, or wrap ours in VecMonitor"
            )
    count = next((count for count in (n_envs, num_envs) if count is not None), 32)
    options = {**(env_kwargs or {}), **kwargs}
    native: Any = gym.make_vec(env_id, count, autoreset_mode=AutoresetMode.SAME_STEP, **options)
    if hasattr(native, "reward_space"):
        raise InputError("Stable-Baselines3 needs a single reward; use AoILagrangian-v0")
    envs = NativeVecEnv(HideChannelVector(native) if hide_channel else native)
    setattr(envs.observation_space, SCENARIO_MARK, native.problem.to_dict())
    setattr(envs.observation_space, HIDDEN_MARK, bool(hide_channel))
    if seed is not None:
        envs.seed(check_integer("seed", seed, 0))
    return envs


class NativeVecEnv(VecEnv):
    """Adapts an `AoIVectorEnv` in same-step autoreset. Its copies share their attributes."""

    # While this is a dict, it holds the last step's info as arrays, and no copy gets a dict of its
    # own. That suits only endless copies, and callbacks that know of it.
    columns: dict[str, Any] | None = None

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next reset. Unlike SB3's `seed + i`, neighbouring seeds share no stream."""
        self._seeds = np.random.SeedSequence(seed).generate_state(self.num_envs, np.uint64).tolist()
        return self._seeds

    def reset(self) -> Any:
        observations, info = self.envs.reset(seed=self._seeds)  # type: ignore[arg-type]
        self._reset_seeds()
        self.reset_infos = _split(info)
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones, cut = terminated | truncated, {"TimeLimit.truncated": truncated & ~terminated}
        if self.columns is not None:
            self.columns = info
            return observations, rewards.astype(np.float32), dones, []
        infos = _split(info | cut)
        if dones.any():
            new, last = _split(info), _split(info["final_info"] | cut)
            for i in np.flatnonzero(dones):
                self.reset_infos[i] = new[i]
                infos[i] = last[i] | {"terminal_observation": info["final_obs"][i]}
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        result = getattr(self.envs.unwrapped, method_name)(*args, **kwargs)
        if isinstance(result, Play):  # It holds every copy's slots, and callers add the list up.
            return [result, *[Play()] * (self.num_envs - 1)]
        is_split = isinstance(result, tuple) or method_name == "action_masks"
        return list(result) if is_split else [result] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("the copies share their settings; leave out `indices`")


def _split(info: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith(("_", "final_"))]
    rows = zip(*(info[key].tolist() for key in keys), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]
