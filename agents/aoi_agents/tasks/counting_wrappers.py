"""The wrappers that count each of a task's slots, and give its `info` a cost for each budget."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

from aoi_agents.budget.channel_statistics import StatisticsFeed
from aoi_agents.tasks.observation_modes import ObservationModes
from aoi_agents.tasks.step_counter import StepCounter
from aoi_gym.envs.infos import costs_of
from aoi_gym.support.hints import Env, Envs, Info, Step, VectorStep, Wrapper
from aoi_gym.support.moved import Renamed


class Counted(Renamed, Wrapper):
    """Counts one environment."""

    _has_budgets = False  # Older pickles lack it.

    def __init__(
        self,
        env: Env,
        counter: StepCounter,
        modes: ObservationModes | None = None,
        feed: StatisticsFeed | None = None,
    ) -> None:
        super().__init__(env)
        self._counter, self._modes, self._feed = counter, modes, feed
        self._has_budgets = bool(counter.kind.budgets)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode."""
        # Not in `make_env`, since an AsyncVectorEnv passes on only the errors of later calls.
        self._counter.check_process()
        observation, info = self.env.reset(seed=seed, options=options)
        if self._feed:
            self._feed.reset(observation, seed)
        if self._has_budgets and "cost" in info:
            info.setdefault("costs", np.array([info["cost"]]))
        return observation, info

    def step(self, action: object) -> Step:
        """Play one slot, unless the run is over."""
        self._counter.admit(1)
        if self._modes:
            self._modes.note_wrappers(self)
            self._modes = None
        result = self.env.step(action)
        info = result[4]
        self._counter.add(1, info["penalty"], costs_of(info))
        if self._feed:
            self._feed.step(result[0], info)
        if self._has_budgets and "costs" not in info:
            info["costs"] = np.array([info["cost"]])
        return result


class CountedVector(Renamed, VectorWrapper):
    """Counts a vector environment."""

    _has_budgets = False

    def __init__(
        self, envs: Envs, counter: StepCounter, feed: StatisticsFeed | None = None
    ) -> None:
        super().__init__(envs)
        self._counter, self._feed = counter, feed
        self._has_budgets = bool(counter.kind.budgets)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start new episodes."""
        observations, info = self.env.reset(seed=seed, options=options)
        if self._feed:
            self._feed.reset(observations, seed)
        self._list_costs(info)
        return observations, info

    def step(self, actions: object) -> VectorStep:
        """Play one slot in every copy, unless the run is over."""
        self._counter.admit(self.num_envs)
        result: VectorStep = self.env.step(actions)
        info = result[4]
        self._counter.add(self.num_envs, float(info["penalty"].sum()), costs_of(info).sum(axis=0))
        if self._feed:
            self._feed.step(result[0], info)
        self._list_costs(info)
        return result

    def _list_costs(self, info: Info) -> None:
        if self._has_budgets and "costs" not in info and "cost" in info:
            info["costs"], info["_costs"] = info["cost"][:, None], info["_cost"]
