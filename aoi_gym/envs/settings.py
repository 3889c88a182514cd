"""What the single and the vector environment share: their settings and the multiplier."""

from dataclasses import replace
from enum import Enum

import numpy as np
from gymnasium.envs.registration import EnvSpec

from aoi_gym.link.dynamics import rules_of
from aoi_gym.link.observations import MODES
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import check_choice, check_number

RENDER_MODES = ("ansi", "rgb_array")


class Link:
    """The settings of an environment, checked once."""

    render_mode: str | None
    _spec: EnvSpec | None = None

    def __init__(
        self, scenario: ScenarioLike, observation: str, multiplier: float, render_mode: str | None
    ) -> None:
        self.scenario = as_scenario(scenario)
        self.observation_mode = check_choice("observation", observation, MODES)
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.set_multiplier(multiplier)
        self._rules = rules_of(self.scenario)
        self._shape = self.scenario.shape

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
