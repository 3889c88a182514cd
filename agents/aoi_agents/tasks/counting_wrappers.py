"""The wrappers that count each of a task's slots, and give its `info` a cost for each budget."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from numpy.typing import ArrayLike

from aoi_agents.budget.channel_statistics import StatisticsFeed
from aoi_agents.tasks.meter import Meter
from aoi_agents.tasks.observation_modes import ObservationModes
from aoi_agents.tasks.step_counter import StepCounter
from aoi_gym.envs.infos import as_played, costs_of
from aoi_gym.support.hints import Env, Envs, Info, Plain, Step, VectorStep, Wrapper
from aoi_gym.support.moved import Renamed


class Counted(Renamed, Wrapper):
    """Counts one environment."""

    # Older pickles lack these.
    _has_budgets = False
    _meter: Meter | None = None

    def __init__(
        self,
        env: Env,
        counter: StepCounter,
        modes: ObservationModes | None = None,
        feed: StatisticsFeed | None = None,
    ) -> None:
        super().__init__(env)
        self._counter, self._modes, self._feed = counter, modes, feed
        self._has_budgets, self._meter = bool(counter.kind.budgets), _meter_of(counter, 1)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode."""
        # Not in `make_env`, since an AsyncVectorEnv passes on only the errors of later calls.
        self._counter.check_process()
        observation, info = self.env.reset(seed=seed, options=options)
        if self._meter:
            self._meter.restart()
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
        if self._meter:
            _count(self._counter, self._meter, info, result[2])
        else:
            self._counter.add(1, info["penalty"], costs := costs_of(info))
            if "costs" in info:
                self._counter.clipped += np.maximum(costs - self._counter.limits, 0)
        if self._feed:
            self._feed.step(result[0], info)
        if self._has_budgets and "costs" not in info:
            info["costs"] = np.array([info["cost"]])
        return result


class CountedVector(Renamed, VectorWrapper):
    """Counts a vector environment."""

    _has_budgets = False
    _meter: Meter | None = None

    def __init__(
        self, envs: Envs, counter: StepCounter, feed: StatisticsFeed | None = None
    ) -> None:
        super().__init__(envs)
        self._counter, self._feed = counter, feed
        self._has_budgets = bool(counter.kind.budgets)
        self._meter = _meter_of(counter, self.num_envs)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start new episodes."""
        observations, info = self.env.reset(seed=seed, options=options)
        if self._meter:
            self._meter.restart((options or {}).get("reset_mask", slice(None)))
        if self._feed:
            self._feed.reset(observations, seed)
        self._list_costs(info)
        return observations, info

    def step(self, actions: object) -> VectorStep:
        """Play one slot in every copy, unless the run is over."""
        self._counter.admit(self.num_envs)
        result: VectorStep = self.env.step(actions)
        info = result[4]
        if self._meter:
            _count(self._counter, self._meter, as_played(info), result[2])
            self._meter.restart(result[2] | result[3])
        else:
            counter, costs = self._counter, costs_of(info)
            counter.add(self.num_envs, float(info["penalty"].sum()), costs.sum(axis=0))
            if "costs" in info:
                counter.clipped += np.maximum(costs - counter.limits, 0).sum(axis=0)
        if self._feed:
            self._feed.step(result[0], info)
        self._list_costs(info)
        return result

    def _list_costs(self, info: Info) -> None:
        if self._has_budgets and "costs" not in info and "cost" in info:
            info["costs"], info["_costs"] = info["cost"][:, None], info["_cost"]


def _meter_of(counter: StepCounter, copies: int) -> Meter | None:
    """A problem whose every slot counts as 1 is spared the work."""
    kind = counter.kind
    return Meter(kind.clock, copies) if kind.criterion else None


def _count(counter: StepCounter, meter: Meter, info: Plain, terminated: ArrayLike) -> None:
    weights, spans = meter.step(terminated, info.get("duration", 1.0))
    penalty, costs = weights @ np.ravel(info["penalty"]), np.atleast_2d(info["costs"])
    time = float(weights @ spans) / meter.clock.length
    counter.add(len(weights), float(penalty), weights @ costs, time)
    counter.clipped += weights @ np.maximum(costs - spans[:, None] * counter.limits, 0)
