"""What the learners that take discounts, horizons and durations share."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorWrapper

from aoi_gym.envs.infos import as_played
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.hints import Envs, VectorStep


class Transitions(NamedTuple):
    """One step of each copy.

    Attributes:
        states, targets: Where each goes on from, and where its step led. They differ on a reset.
        signals: The penalty, each cost and then the duration, shape (B, K + 2).
    """

    states: Integers
    targets: Integers
    signals: Floats
    terminated: Flags
    ended: Flags


def play_step(envs: Envs, actions: Integers) -> Transitions:
    """Step a task's vector environment, which shows the "index" observation."""
    states, _, terminated, truncated, info = envs.step(actions)
    targets, ended, played = states, terminated | truncated, as_played(info)
    if "final_obs" in info:
        targets = np.where(ended, info["final_obs"], states).astype(np.int64)
    signals = np.ones((len(states), played["costs"].shape[1] + 2))
    signals[:, 0], signals[:, 1:-1] = played["penalty"], played["costs"]
    signals[:, -1] = played.get("duration", 1)
    return Transitions(states, targets, signals, terminated, ended)


class Staggered(VectorWrapper):
    """Cuts each copy's first episode at another time, so that a rollout sees all times alike."""

    def __init__(self, envs: Envs, length: int) -> None:
        super().__init__(envs)
        self._cuts, self._steps = np.arange(self.num_envs) * length // self.num_envs, 0

    def step(self, actions: Any) -> VectorStep:
        seen, rewards, terminated, truncated, info = self.env.step(actions)
        self._steps += 1
        if (cut := (self._cuts == self._steps) & ~(terminated | truncated)).any():
            last = info.get("final_obs", np.full(self.num_envs, None))
            for copy in np.flatnonzero(cut):
                last[copy] = seen[copy]
            seen = self.env.reset(options={"reset_mask": cut})[0]
            info = info | {"final_obs": last, "final_info": as_played(info)}
        return seen, rewards, terminated, truncated | cut, info
