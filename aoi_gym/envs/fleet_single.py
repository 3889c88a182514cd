"""The Gymnasium environment of a fleet."""

from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.envs.settings import METADATA, FleetSettings
from aoi_gym.fleet.fleet import FleetLike
from aoi_gym.support.checks import Flags, as_array, check_flag
from aoi_gym.support.errors import InputError


class AoIFleetEnv(FleetSettings, gym.Env[Any, Any]):
    """A scheduler picks, in each slot, which of N sensors transmit. Each is a link or an MDP.

    ## Actions
    A `Box` of N priorities. The `capacity` highest positive ones transmit, and ties go to the lower
    index. Only order and sign matter, so nothing is clipped. With a capacity of 1,
    `action="discrete"` gives `Discrete(N + 1)`: the sensor to serve, or N for none. A chosen sensor
    that lacks a packet or charge stays idle, and `action_masks()` says so beforehand.

    Under random access every positive priority transmits. If more than `capacity` do, all are lost.

    ## Observations
    | `observation=` | Space | Holds |
    | --- | --- | --- |
    | `"factored"` | `MultiDiscrete` of length kN | Each sensor's own, padded with zeros to k |
    | `"features"` | float32 `Box(0, 1)` | Each sensor's own features, in turn |

    A link's factored observation is (z - 1, b, c), so a fleet of links has k = 3.

    ## Start
    Each sensor starts as in its own environment.

    ## Rewards
    Minus the mean over the sensors of weight * penalty, in the state where the action was taken.

    ## Episode end
    The task never terminates. The registered ids truncate after 1,000 steps.

    ## Info
    | Key | Meaning |
    | --- | --- |
    | `penalty`, `violation`, `cost` | Minus the reward; the share that violate; how many transmit |
    | `sent`, `delivered` | A flag for each sensor |
    | `age`, `dispersion` | For each sensor, uncapped, for the new observation |
    | `played` | False after a reset, when no slot was played |

    A fleet with an MDP has only `penalty`, `cost`, `sent` and `played`.

    ## Arguments
    `fleet` is a `Fleet`, a preset's name, a file's path or a dict. The default is ten of the
    paper's sensors with a capacity of 3. `render_mode` is `"ansi"` or `"rgb_array"`. With
    `record=True`, `take_play` returns what was played, for `aoi_baselines.score_play`.

    >>> env = gym.make("AoIFleet-v0", fleet="fleet-3", action="discrete")
    >>> observation, info = env.reset(seed=0)
    >>> env.step(2)[4]["sent"]
    array([False, False,  True])
    """

    metadata = METADATA

    def __init__(
        self,
        fleet: FleetLike = None,
        *,
        observation: str = "factored",
        action: str = "priorities",
        render_mode: str | None = None,
        record: bool = False,
    ) -> None:
        from aoi_gym.envs.fleet_vector import AoIFleetVectorEnv  # It loads numba.

        FleetSettings.__init__(self, fleet, observation, action, render_mode)
        self._copy = AoIFleetVectorEnv(
            1, self._fleet, observation=observation, action=action, render_mode=render_mode
        )
        self.observation_space = self._copy.single_observation_space
        self.action_space = self._copy.single_action_space
        if check_flag("record", record):
            self.start_recording()

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it gives the channels a new future, drawn from it."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._copy.np_random = generator

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. There are no options."""
        super().reset(seed=seed)
        self._copy._recorders = self._recorders
        observations, info = self._copy.reset(seed=seed)
        return observations[0], _first(info)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one slot."""
        copy, size = self._copy, len(self._fleet.sensors)
        if self.action_mode == "discrete":
            is_plain = isinstance(action, int | np.integer) and 0 <= action <= size
            priorities = 1.0 * (np.arange(size) == action) if is_plain else None
        elif (priorities := as_array(action)).shape != (size,):
            raise InputError(
                f"the action must be {size:,} priorities, one for each sensor, not shape "
                f"{priorities.shape}"
            )
        is_watched = self._recorders or self.render_mode
        if not is_watched and priorities is not None and (result := copy.step_only(priorities)):
            return result
        copy._recorders = self._recorders
        observations, rewards, _, _, info = self._copy.step([action])
        return observations[0], float(rewards[0]), False, False, _first(info)

    def action_masks(self) -> Flags:
        """Return which sensors can transmit now. A discrete action has one more entry, for none."""
        return np.asarray(self._copy.action_masks()[0])

    def render(self) -> Any:
        """Show the recent ages of the first sensors, and who was served."""
        frames = self._copy.render()
        return frames and frames[0]


def _first(info: dict[str, Any]) -> dict[str, Any]:
    return {
        key: values[0].item() if key == "played" else values[0]
        for key, values in info.items()
        if key[0] != "_"
    }
