"""The wrappers that count each of a task's slots."""

from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from aoi_agents.budget.channel_statistics import StatisticsFeed
from aoi_agents.tasks.observation_modes import ObservationModes
from aoi_agents.tasks.step_counter import StepCounter
from aoi_gym.support.moved import Renamed


class Counted(Renamed, gym.Wrapper[Any, Any, Any, Any]):
    """Counts one environment."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        counter: StepCounter,
        modes: ObservationModes | None = None,
        feed: StatisticsFeed | None = None,
    ) -> None:
        super().__init__(env)
        self._counter, self._modes, self._feed = counter, modes, feed

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        # Not in `make_env`, since an AsyncVectorEnv passes on only the errors of later calls.
        self._counter.check_process()
        result = self.env.reset(seed=seed, options=options)
        if self._feed:
            self._feed.reset(result[0], seed)
        return result

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Play one slot, unless the run is over."""
        self._counter.admit(1)
        if self._modes:
            self._modes.note_wrappers(self)
            self._modes = None
        result = self.env.step(action)
        self._counter.add(1, result[4]["penalty"], _costs(result[4]))
        if self._feed:
            self._feed.step(result[0], result[4])
        return result


class CountedVector(Renamed, VectorWrapper):
    """Counts a vector environment."""

    def __init__(
        self,
        envs: VectorEnv[Any, Any, Any],
        counter: StepCounter,
        feed: StatisticsFeed | None = None,
    ) -> None:
        super().__init__(envs)
        self._counter, self._feed = counter, feed

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start new episodes."""
        result = self.env.reset(seed=seed, options=options)
        if self._feed:
            self._feed.reset(result[0], seed)
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Play one slot in every copy, unless the run is over."""
        self._counter.admit(self.num_envs)
        result = self.env.step(actions)
        self._counter.add(
            self.num_envs, float(result[4]["penalty"].sum()), _costs(result[4]).sum(axis=0)
        )
        if self._feed:
            self._feed.step(result[0], result[4])
        return result


def _costs(info: dict[str, Any]) -> Any:
    return info["costs"] if "costs" in info else info["cost"]
