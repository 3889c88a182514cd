"""What the single and the vector form of an environment share: its settings, checked once."""

from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from aoi_gym.envs.play import Play
from aoi_gym.envs.recorder import Recorder
from aoi_gym.fleet import observations as fleet_observations
from aoi_gym.fleet.fleet import Fleet, FleetLike, Problem, as_fleet
from aoi_gym.link.dynamics import rules_of
from aoi_gym.link.observations import MODES
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import check_choice, check_number
from aoi_gym.support.errors import InputError

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 8}


class Settings:
    """What a link's environments and a fleet's have in common."""

    render_mode: str | None
    _spec: EnvSpec | None = None
    _tally: Any = None
    _recorder: Recorder | None = None
    _set_aside: tuple[Recorder | None, ...] = ()

    def __init__(self, observation: str, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, METADATA["render_modes"])
        self.observation_mode, self.render_mode = observation, render_mode

    @property
    def problem(self) -> Problem:
        """The scenario or the fleet."""
        raise NotImplementedError

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this environment again. It holds the problem itself, never a path."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            kwargs = {name: _plain(value) for name, value in spec.kwargs.items()}
            for name in kwargs.keys() & {"scenario", "fleet"}:
                kwargs[name] = self.problem.to_dict()
            spec = replace(spec, kwargs=kwargs)
        self._spec = spec

    def take_play(self) -> Play:
        """Return what was played since the last call, for `score_play`. It needs `record=True`."""
        if self._recorder is None:
            raise InputError("this environment does not record; make it with record=True")
        return self._recorder.take()

    def start_recording(self) -> None:
        """Record from now on, as `record=True` does from the start."""
        self._recorder = self._recorder or Recorder(self.problem, getattr(self, "num_envs", 1))

    def begin_own_play(self) -> None:
        """Set any recording aside, and record apart from it until `end_own_play`."""
        self._set_aside, self._recorder = (*self._set_aside, self._recorder), None
        self.start_recording()

    def end_own_play(self) -> Play:
        """Return what was played since `begin_own_play`, and go back to the recording before."""
        play = self.take_play()
        self._set_aside, self._recorder = self._set_aside[:-1], self._set_aside[-1]
        return play

    def take_tally(self, go_on: bool = True) -> Any:
        """Return what was played since the last call, and count afresh if `go_on`.

        No wrapper can alter these totals, which is why `rollout_env` reads them. For each copy
        they are the slots, then a sum for each field of `aoi_baselines.Metrics`, which a fleet
        averages over sensors.
        """
        tally, self._tally = self._tally, 0.0 if go_on else None
        return tuple(tally.T) if np.ndim(tally) == 2 else tally

    def _count(self, played: Any, metrics: tuple[Any, ...]) -> None:
        self._tally = self._tally + played * np.array([played, *metrics], float)


class Link(Settings):
    """The settings of one link's environment."""

    def __init__(
        self, scenario: ScenarioLike, observation: str, multiplier: float, render_mode: str | None
    ) -> None:
        self._scenario = as_scenario(scenario)
        Settings.__init__(self, check_choice("observation", observation, MODES), render_mode)
        self.set_multiplier(multiplier)
        self._derive()

    def _derive(self) -> None:
        """Set what follows from the scenario, in the forms that a step reads fastest."""
        scenario = self._scenario
        self._rules, self._shape, self._axes = rules_of(scenario), scenario.shape, scenario.axes
        self._can_send, self._penalty = scenario.memory.can_send, scenario.slot_penalty

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "scenario" in state:  # The first release had it as a plain attribute.
            self._scenario = vars(self).pop("scenario")
        self._derive()

    @property
    def problem(self) -> Scenario:
        """The scenario."""
        return self._scenario

    @property
    def scenario(self) -> Scenario:
        """The scenario that is played. It is fixed for the life of the environment."""
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        raise _fixed("scenario")

    def set_multiplier(self, multiplier: float) -> None:
        """Set the price of a transmission, from the next step on.

        Through a Stable-Baselines3 `VecEnv`, call `env_method("set_multiplier", value)`. Its
        `set_attr` would only put an attribute on the outermost wrapper.
        """
        self._multiplier = check_number("multiplier", multiplier, "[0, inf)")

    @property
    def multiplier(self) -> float:
        """The price of a transmission in the reward."""
        return self._multiplier

    @multiplier.setter
    def multiplier(self, multiplier: float) -> None:
        self.set_multiplier(multiplier)


class FleetSettings(Settings):
    """The settings of a fleet's environment."""

    def __init__(
        self, fleet: FleetLike, observation: str, action: str, render_mode: str | None
    ) -> None:
        self._fleet = as_fleet(fleet)
        self.action_mode = check_choice("action", action, fleet_observations.ACTIONS)
        mode = check_choice("observation", observation, fleet_observations.MODES)
        Settings.__init__(self, mode, render_mode)

    @property
    def problem(self) -> Fleet:
        """The fleet."""
        return self._fleet

    @property
    def fleet(self) -> Fleet:
        """The fleet that is played. It is fixed for the life of the environment."""
        return self._fleet

    @fleet.setter
    def fleet(self, fleet: FleetLike) -> None:
        raise _fixed("fleet")


def _fixed(name: str) -> InputError:
    return InputError(
        f"an environment's {name} cannot change, since its spaces and its wrappers depend on it; "
        f"make a new environment with {name}=..."
    )


def _plain(value: object) -> object:
    """Return the value in a type that `EnvSpec.to_json` can write."""
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value
