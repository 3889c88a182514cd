"""What the single and the vector form of an environment share: its settings, checked once."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from typing import Any, Generic, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec
from typing_extensions import TypeVar

from aoi_gym.envs.lanes import Lanes
from aoi_gym.envs.play import Play
from aoi_gym.envs.recorder import Recorder
from aoi_gym.envs.seed_log import SeedLogger
from aoi_gym.fleet import observations as fleet_observations
from aoi_gym.fleet.fleet import Fleet, FleetLike, as_fleet
from aoi_gym.link.dynamics import rules_of
from aoi_gym.link.observations import MODES
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.problem import Problem
from aoi_gym.support.checks import check_choice, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.support.hints import Plain

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 8}
R = TypeVar("R", bound=Lanes, default=Lanes)


class Settings(Generic[R]):
    """What the environments of all kinds of problem have in common."""

    render_mode: str | None
    _key: str
    _spec: EnvSpec | None = None
    # A recorder for each reader. The reader None is the user. A change makes a new dict.
    _recorders: Mapping[Hashable, R] = {}
    _set_aside: tuple[Mapping[Hashable, R], ...] = ()

    def __init__(self, observation: str, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, METADATA["render_modes"])
        self.observation_mode, self.render_mode = observation, render_mode
        # Gymnasium below 1.4 writes a vector's autoreset mode into its first copy's metadata.
        self.metadata = dict(getattr(self, "metadata", METADATA))

    def _derive(self) -> None:
        """Set what follows from the problem, in the forms that a step reads fastest."""

    def _new_recorder(self, copies: int, **options: int) -> R:
        raise NotImplementedError

    def _sums_options(self) -> dict[str, int]:
        """Return the options of a recorder that is read by `take_sums` alone."""
        return {}

    def __setstate__(self, state: Plain) -> None:
        vars(self).update(state)
        if "scenario" in state:  # The first release had it as a plain attribute.
            vars(self)["_scenario"] = vars(self).pop("scenario")
        if recorder := vars(self).pop("_recorder", None):  # The third had one recorder.
            self._recorders = {None: recorder}
        self._derive()

    @property
    def problem(self) -> Problem:
        """The problem that is played."""
        return cast(Problem, getattr(self, f"_{self._key}"))

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this environment again. It holds the problem itself, never a path."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            kwargs = {name: _plain(value) for name, value in spec.kwargs.items()}
            if self._key in kwargs:
                kwargs[self._key] = self.problem
                with suppress(InputError):  # It still plays, though no file can hold it.
                    kwargs[self._key] = self.problem.to_dict()
            spec = replace(spec, kwargs=kwargs)
        self._spec = spec

    def take_play(self, reader: Hashable = None) -> Play:
        """Return what was played since the last call, for `score_play`. It needs `record=True`.

        Args:
            reader: The name that `start_recording` was given, if any.
        """
        if reader not in self._recorders:
            raise InputError("this environment does not record; make it with record=True")
        return self._recorders[reader].take()

    def start_recording(self, reader: Hashable = None, **options: int) -> None:
        """Record from now on, as `record=True` does. Each `reader` has a record of its own."""
        if reader not in self._recorders:
            recorder = self._new_recorder(getattr(self, "num_envs", 1), **options)
            self._recorders = {**self._recorders, reader: recorder}

    def stop_recording(self, reader: Hashable = None) -> None:
        """Drop a reader's record."""
        self._recorders = {name: one for name, one in self._recorders.items() if name != reader}

    def _log_reset(self, seeds: Sequence[int | None] = (), chosen: Any = (True,)) -> None:
        for recorder in self._recorders.values():
            recorder.seeds.add_reset(seeds, chosen)

    def begin_own_play(self) -> None:
        """Set all recording aside, and record apart from it until `end_own_play`."""
        self._set_aside, self._recorders = (*self._set_aside, self._recorders), {}
        self.start_recording()
        # This play derives its seed, so no agent shares it.
        self._recorders[None].seeds = SeedLogger(0)

    def end_own_play(self) -> Play:
        """Return what was played since `begin_own_play`, and go back to the recording before."""
        play = self.take_play()
        self._set_aside, self._recorders = self._set_aside[:-1], self._set_aside[-1]
        return play

    def take_sums(self, go_on: bool = True) -> Any:
        """Return each copy's slots and sums since the last call, and count afresh if `go_on`."""
        sums = self._recorders["sums"].take_sums() if "sums" in self._recorders else None
        if go_on:
            copies = getattr(self, "num_envs", 1)
            self.start_recording("sums", batches=copies, **self._sums_options())
        else:
            self.stop_recording("sums")
        return None if sums is None else tuple(sums) if hasattr(self, "num_envs") else sums[0]

    take_tally = take_sums  # Its name in the released interface.


class SensorSettings(Settings[Recorder]):
    """What the environments of links and of fleets have in common."""

    def _new_recorder(self, copies: int, **options: int) -> Recorder:
        return Recorder(self.problem, copies, **options)

    def _sums_options(self) -> dict[str, int]:
        """Ages that all violate need not be told apart, which leaves room for many lanes."""
        return {"oldest": 1 + max((link.age_threshold for link in self.problem.links), default=0)}


class Link(SensorSettings):
    """The settings of one link's environment."""

    _key = "scenario"

    def __init__(
        self, scenario: ScenarioLike, observation: str, multiplier: float, render_mode: str | None
    ) -> None:
        self._scenario = as_scenario(scenario)
        Settings.__init__(self, check_choice("observation", observation, MODES), render_mode)
        self.set_multiplier(multiplier)
        self._derive()

    def _derive(self) -> None:
        scenario = self._scenario
        self._rules, self._shape, self._axes = rules_of(scenario), scenario.shape, scenario.axes
        self._can_send, self._penalty = scenario.memory.can_send, scenario.slot_penalty
        # `info` has a mask only where a sensor can lack a packet or charge, as it slows a step.
        masks = np.column_stack([np.ones_like(self._can_send), self._can_send]).astype(np.int8)
        self._masks = None if masks.all() else masks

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


class FleetSettings(SensorSettings):
    """The settings of a fleet's environment."""

    _key = "fleet"

    def __init__(
        self, fleet: FleetLike, observation: str, action: str, render_mode: str | None
    ) -> None:
        self._fleet = as_fleet(fleet)
        self.action_mode = check_choice("action", action, fleet_observations.ACTIONS)
        mode = check_choice("observation", observation, fleet_observations.MODES)
        Settings.__init__(self, mode, render_mode)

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
    if isinstance(value, list | tuple):
        return [*map(_plain, value)] if isinstance(value, list) else tuple(map(_plain, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
