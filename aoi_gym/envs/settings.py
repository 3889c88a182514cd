"""What the single and the vector environment share: their settings and the multiplier."""

from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from aoi_gym.link.dynamics import event_stride, rules_of, slot_metrics
from aoi_gym.link.observations import MODES
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import check_choice, check_number
from aoi_gym.support.errors import InputError

RENDER_MODES = ("ansi", "rgb_array")


class Link:
    """The settings of an environment, checked once."""

    render_mode: str | None
    _spec: EnvSpec | None = None
    _tally: Any = None

    def __init__(
        self, scenario: ScenarioLike, observation: str, multiplier: float, render_mode: str | None
    ) -> None:
        self._scenario = as_scenario(scenario)
        self.observation_mode = check_choice("observation", observation, MODES)
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.set_multiplier(multiplier)
        self._derive()

    def _derive(self) -> None:
        """Set what follows from the scenario, in the forms that a step reads fastest."""
        scenario = self._scenario
        self._rules, self._shape = rules_of(scenario), scenario.shape
        self._stride, self._penalty = event_stride(scenario), scenario.slot_penalty

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "scenario" in state:  # The first release had it as a plain attribute.
            self._scenario = vars(self).pop("scenario")
        self._derive()

    @property
    def scenario(self) -> Scenario:
        """The scenario that is played. It is fixed for the life of the environment."""
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        raise InputError(
            "an environment's scenario cannot change, since its spaces and its wrappers depend on "
            "it; make a new environment with scenario=..."
        )

    def take_tally(self, go_on: bool = True) -> Any:
        """Return what was played since the last call, and count afresh if `go_on`.

        No wrapper can alter these totals, which is why `rollout_env` reads them. For each copy
        they are the slots, then the sums of `slot_metrics`.
        """
        tally, self._tally = self._tally, 0.0 if go_on else None
        return tuple(tally.T) if np.ndim(tally) == 2 else tally

    def _count(self, played: Any, age: Any, dispersion: Any, sent: Any, delivered: Any) -> None:
        metrics = slot_metrics(self._scenario, age, dispersion, sent, delivered)
        self._tally = self._tally + played * np.array([played, *metrics], float)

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

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this environment again. It holds the scenario itself, never a path."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            kwargs = {name: _plain(value) for name, value in spec.kwargs.items()}
            if "scenario" in kwargs:
                kwargs["scenario"] = self.scenario.to_dict()
            spec = replace(spec, kwargs=kwargs)
        self._spec = spec


def _plain(value: object) -> object:
    """Return the value in a type that `EnvSpec.to_json` can write."""
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value
