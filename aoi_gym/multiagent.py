"""A random-access fleet as a PettingZoo environment. This needs the `pettingzoo` extra."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.envs.fleet_single import AoIFleetEnv
from aoi_gym.envs.play import Play
from aoi_gym.envs.registration import EPISODE_STEPS
from aoi_gym.envs.settings import METADATA
from aoi_gym.envs.single import as_action
from aoi_gym.fleet import observations as fleet_observations
from aoi_gym.fleet.fleet import FleetLike, as_fleet
from aoi_gym.link.observations import encode, observation_space
from aoi_gym.support.checks import Floats, check_choice, check_integer
from aoi_gym.support.errors import InputError, require_extra

require_extra("pettingzoo", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402
from pettingzoo.utils import parallel_to_aec  # noqa: E402

__all__ = ["RandomAccessEnv", "env", "parallel_env"]

ByAgent = dict[str, Any]


class RandomAccessEnv(ParallelEnv):  # type: ignore[misc]
    """Each of N sensors decides alone whether to send. If too many do, their packets collide.

    The agents are `"sensor_0"`, `"sensor_1"` and so on. A seed gives the same path as in
    `AoIFleet-v0`.

    ## Actions
    `Discrete(2)` for each agent: 0 stays idle, 1 transmits. If more than the fleet's `capacity`
    transmit, they all lose their packets, and cannot tell that from any other loss.

    ## Observations
    Each agent sees its own sensor as in `AoIEnv`, in any of its four modes. `state()` has all the
    sensors, for a centralised critic: their features if the agents see a `Box`, else factored.

    ## Start
    Each sensor starts as a link does.

    ## Rewards
    With `reward="fleet"` each agent gets minus the fleet's penalty. With `"own"` it gets minus its
    own weight * penalty. The mean of those is the fleet's reward.

    ## Episode end
    The task never terminates. All agents are truncated after `max_cycles` steps, unless it is None.

    ## Info
    Each agent gets its `sent` and `delivered`, and its uncapped `age` and `dispersion`. If any
    sensor has a buffer or a battery, each also gets an `action_mask`.

    ## Arguments
    `fleet` is a fleet with `access="random"`, in any form. `render_mode` and `record` are as in
    `AoIFleetEnv`.
    """

    metadata = METADATA | {"name": "aoi_random_access_v0", "is_parallelizable": True}
    _is_new_copy = False

    def __init__(
        self,
        fleet: FleetLike = "aloha-10",
        *,
        observation: str = "factored",
        reward: str = "fleet",
        max_cycles: int | None = EPISODE_STEPS,
        render_mode: str | None = None,
        record: bool = False,
    ) -> None:
        self.fleet = fleet = as_fleet("aloha-10" if fleet is None else fleet)
        if not fleet.is_random:
            raise InputError(
                'this fleet has a scheduler; give it access="random", or use AoIFleet-v0'
            )
        self.possible_agents = [f"sensor_{i}" for i in range(fleet.size)]
        self.agents: list[str] = []
        spaces = (observation_space(observation, sensor.axes) for sensor in fleet.links)
        self.observation_spaces = dict(zip(self.possible_agents, spaces, strict=True))
        self.action_spaces = {name: gym.spaces.Discrete(2) for name in self.possible_agents}
        self._mode, self._reward = observation, check_choice("reward", reward, ("fleet", "own"))
        self._state_mode = "features" if observation in ("features", "onehot") else "factored"
        self.state_space = fleet_observations.observation_space(self._state_mode, fleet)
        self.max_cycles = None if max_cycles is None else check_integer("max_cycles", max_cycles)
        self.render_mode = render_mode
        self._env = AoIFleetEnv(fleet, render_mode=render_mode, record=record)
        self._kinds = [
            (sensor, np.flatnonzero(fleet.kinds.of_sensor == kind))
            for kind, sensor in enumerate(fleet.link_kinds)
        ]
        self._has_masks = not all(sensor.can_send.all() for sensor, _ in self._kinds)
        self._seen: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _is_new_copy=True)

    @cached_property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers, which a reset seeds. The sensors have one of their own."""
        return np.random.default_rng()

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """Return what one agent observes."""
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """Return what one agent can do."""
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Start an episode. There are no options.

        A copy whose first call is a reset without a seed starts a path of its own, since SuperSuit
        makes its vector of environments in that way.
        """
        if self._is_new_copy and seed is None:
            seed = int(np.random.default_rng().integers(2**63))
        self._is_new_copy = False
        shown = self._show(*self._env.reset(seed=seed))
        if seed is not None:
            self.np_random = np.random.default_rng(seed).spawn(1)[0]
        self.agents, self._elapsed = self.possible_agents.copy(), 0
        return shown

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one slot, given each agent's action."""
        names = self.possible_agents
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() first, and again after each truncation")
        sends, self._is_new_copy = self._check_actions(actions), False
        own = self._own_rewards().tolist() if self._reward == "own" else None
        seen, reward, _, _, info = self._env.step(sends)
        observations, infos = self._show(seen, info)
        self._elapsed += 1
        if is_over := self.max_cycles is not None and self._elapsed >= self.max_cycles:
            self.agents = []
        rewards = dict(zip(names, own, strict=True)) if own else dict.fromkeys(names, reward)
        ended = dict.fromkeys(names, False), dict.fromkeys(names, is_over)
        return observations, rewards, *ended, infos

    def state(self) -> Any:
        """Return all the sensors' observations as one, in `state_space`."""
        if self._seen is None:
            raise gym.error.ResetNeeded("call reset() before state()")
        return fleet_observations.encode(self._state_mode, self.fleet, self._seen[None].copy())[0]

    def render(self) -> Any:
        """Show the recent ages of the first sensors, and who transmitted."""
        return self._env.render()

    def take_play(self) -> Play:
        """Return what was played since the last call, for `score_play`. It needs `record=True`."""
        return self._env.take_play()

    @property
    def fleet_env(self) -> AoIFleetEnv:
        """The environment inside, which plays and counts the slots."""
        return self._env

    def _known(self, agent: str) -> str:
        if agent not in self.action_spaces:
            last = self.possible_agents[-1]
            raise InputError(f"unknown agent {agent!r}; the agents are 'sensor_0' to {last!r}")
        return agent

    def _check_actions(self, actions: Mapping[str, Any]) -> Floats:
        if not isinstance(actions, Mapping):
            raise InputError('the actions must be a dict by agent, such as {"sensor_0": 1, ...}')
        if actions.keys() != self.action_spaces.keys():
            for name in actions:
                self._known(name)
            missing = next(name for name in self.possible_agents if name not in actions)
            raise InputError(f"the action of {missing} is missing; give 0 to keep it idle")
        sends = []
        for name in self.possible_agents:
            try:
                sends.append(as_action(actions[name]))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return np.array(sends, float)

    def _own_rewards(self) -> Floats:
        penalties = np.empty(self.fleet.size)
        for sensor, own in self._kinds:
            penalties[own] = sensor.slot_penalty.at(self._ages[own], self._seen[own, 1])
        return np.asarray(0.0 - penalties * self.fleet.weights)

    def _show(self, observation: Any, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        self._seen, self._ages = observation.reshape(-1, 3), info["age"]
        rows: Any = self._seen.copy()
        if self._mode != "factored":
            rows = [None] * self.fleet.size
            for sensor, own in self._kinds:
                for i, row in zip(
                    own, encode(self._mode, sensor.axes, self._seen[own]), strict=True
                ):
                    rows[i] = row
        keys = ["sent", "delivered", "age", "dispersion"]
        columns = [info[key].tolist() for key in keys]
        if self._has_masks:
            able = self._env.action_masks()
            keys.append("action_mask")
            columns.append(np.column_stack([np.ones_like(able), able]).astype(np.int8))
        infos = (dict(zip(keys, own, strict=True)) for own in zip(*columns, strict=True))
        names = self.possible_agents
        return dict(zip(names, rows, strict=True)), dict(zip(names, infos, strict=True))


# PettingZoo's name for what makes a parallel environment.
parallel_env = RandomAccessEnv
"""PettingZoo's usual name for making the environment. It takes `RandomAccessEnv`'s arguments."""


def env(*arguments: Any, **keywords: Any) -> Any:
    """Return `parallel_env` in PettingZoo's other form, in which the agents act in turn."""
    return parallel_to_aec(RandomAccessEnv(*arguments, **keywords))
