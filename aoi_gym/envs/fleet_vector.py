"""Many copies of a fleet, stepped in one compiled loop."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from aoi_gym.envs import fleet_kernels as kernels
from aoi_gym.envs import fleet_rendering as rendering
from aoi_gym.envs.copies import MAX_ENVS, Copies
from aoi_gym.envs.fleet_tables import tables_of
from aoi_gym.envs.kernels import seed_stream
from aoi_gym.envs.settings import FleetSettings
from aoi_gym.fleet.fleet import FleetLike
from aoi_gym.fleet.observations import action_space, as_priorities, encode, observation_space
from aoi_gym.fleet.serving import served
from aoi_gym.mdp.dynamics import stream_seed
from aoi_gym.support.checks import Flags, Integers, as_array, check_flag, check_integer
from aoi_gym.support.errors import InputError


# skrl knows a Gymnasium environment by its direct bases alone, so `VectorEnv` is named again.
class AoIFleetVectorEnv(FleetSettings, Copies[kernels.Outputs], VectorEnv[Any, Any, Any]):
    """The vector form of `AoIFleetEnv`, with the seeds and autoreset modes of `AoIVectorEnv`.

    >>> import gymnasium as gym
    >>> envs = gym.make_vec("AoIFleet-v0", num_envs=2, fleet="fleet-3")
    >>> _ = envs.reset(seed=0)
    >>> envs.step([[0.2, 0.9, 0.5], [-1, -1, 0]])[4]["sent"].astype(int)
    array([[0, 1, 0],
           [0, 0, 0]])
    """

    # While it records: each sensor's key for idling, its age and its dispersion before the last
    # step.
    recorded: Integers

    def __init__(
        self,
        num_envs: int = 1,
        fleet: FleetLike = None,
        *,
        observation: str = "factored",
        action: str = "priorities",
        render_mode: str | None = None,
        record: bool = False,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        FleetSettings.__init__(self, fleet, observation, action, render_mode)
        fleet = self._fleet
        if check_integer("num_envs", num_envs) * fleet.size > MAX_ENVS:
            raise InputError(
                f"{num_envs:,} copies of {fleet.size:,} sensors are past the limit of "
                f"{MAX_ENVS:,} in all; use at most {MAX_ENVS // fleet.size:,} copies"
            )
        spaces = observation_space(observation, fleet), action_space(action, fleet)
        Copies.__init__(self, int(num_envs), spaces, max_episode_steps, autoreset_mode)
        self._derive()
        self._states = np.zeros((self.num_envs, fleet.size, 4), np.int64)
        self._elapsed = np.zeros(self.num_envs, np.int64)
        self._histories: list[deque[rendering.Slot]] = [
            deque(maxlen=rendering.WINDOW) for _ in range(self.num_envs if render_mode else 0)
        ]
        if check_flag("record", record):
            self.start_recording()

    def _derive(self) -> None:
        # A compiled function takes a plain tuple much faster than a named one.
        self._tables: tuple[Any, ...] = tuple(tables_of(fleet := self._fleet))
        self._most_served = fleet.size if fleet.is_random else min(fleet.capacity, fleet.size)
        self._width, self._has_mdps = fleet.shapes.shape[1], fleet.has_mdps
        # The loops leave out the padding, and what only a link has.
        self._allocate: Any = np.zeros if fleet.has_mdps else np.empty

    def _stream(self, seed: int | None) -> list[int]:
        return seed_stream(stream_seed(seed) if self._has_mdps else seed)

    def action_masks(self) -> Flags:
        """Return which sensors can transmit now, shape (num_envs, N).

        With `action="discrete"` one more entry stands for serving none.
        """
        self._require_start("action_masks")
        able = kernels.can_send(self._tables[0], self._tables[4], self._states)
        return np.column_stack([able, self._everyone]) if self.action_mode == "discrete" else able

    def step_only(self, priorities: Any) -> tuple[Any, float, bool, bool, dict[str, Any]] | None:
        """Step one endless copy of links that nothing watches, as a single environment reports it.

        That takes a third of the time of `step`. For anything unusual it returns None instead.
        """
        if not self._started or self._has_mdps or priorities.dtype.kind not in "biuf":
            return None
        if priorities.dtype.char not in "fd" or not priorities.flags.carray:
            priorities = np.array(priorities, np.float64)
        size, fleet = len(priorities), self._fleet
        integers, flags = np.empty(5 * size, np.int64), np.empty((2, size), bool)
        where = self._tables, self._streams, self._states, priorities, self._most_served
        if not kernels.step_one(*where, integers, flags, floats := np.empty(4)):
            return None
        seen, penalty = integers[: 3 * size], floats[0]
        info = {
            "penalty": penalty,
            "violation": floats[1],
            "cost": floats[2],
            "age": integers[3 * size : 4 * size],
            "dispersion": integers[4 * size :],
            "sent": flags[0],
            "delivered": flags[1],
            "played": True,
        }
        if self.observation_mode != "factored":
            seen = encode(self.observation_mode, fleet, seen[None])[0]
        return seen, 0.0 - float(penalty), False, False, info

    def _frames(self, mode: str) -> tuple[Any, ...]:
        return tuple(rendering.render(mode, self._fleet, one) for one in self._histories)

    def _check_actions(self, actions: Any) -> Flags:
        size = self._fleet.size
        if self.action_mode == "discrete":
            choices = as_array(actions).ravel()
            if len(choices) != self.num_envs or not np.isin(choices, range(size + 1)).all():
                raise InputError(
                    f"each action must be one sensor from 0 to {size - 1}, or {size} for none"
                )
            actions = as_priorities(choices, size)
        return served(actions, (self.num_envs, size), self._most_served)

    def _blank_outputs(self, allocate: Any = np.zeros) -> kernels.Outputs:
        shape = self.num_envs, self._fleet.size
        return (
            allocate((*shape, self._width), np.int64),
            allocate((len(kernels.FLOAT_ROWS), self.num_envs)),
            allocate((len(kernels.INTEGER_ROWS), *shape), np.int64),
            allocate((len(kernels.FLAG_ROWS), *shape), bool),
            allocate((2, self.num_envs), bool),
        )

    def _play(self, actions: Flags, waiting: Flags | None) -> tuple[kernels.Outputs, Any, Flags]:
        _, floats, _, flags, (played, truncated) = outputs = self._blank_outputs(self._allocate)
        for recorder in self._recorders.values():
            self.recorded = kernels.locate(self._tables[0], self._states, recorder.layout.starts)
        kernels.step(self._tables, self._streams, self._states, actions, outputs)
        for recorder in self._recorders.values():
            counted = self._everyone if waiting is None else ~waiting
            recorder.add_slots(self.recorded, flags[0], flags[1], floats[0], counted, self._elapsed)
        self._elapsed += 1
        played[:], truncated[:] = True, self._elapsed == self._limit
        return outputs, floats[-1], truncated

    def _restart(self, chosen: Flags, outputs: kernels.Outputs) -> None:
        seen, floats, integers, flags, ends = outputs
        kernels.restart(self._tables, self._streams, self._states, chosen, seen)
        self._elapsed[chosen] = 0
        floats[:, chosen], integers[:, chosen] = 0.0, 1
        flags[:, chosen] = ends[:, chosen] = False
        for copy, history in enumerate(self._histories):
            if chosen[copy]:
                history.clear()
                rendering.remember(history, *integers[:, copy], *flags[:, copy], seen[copy, :, 0])

    def _observations(self, outputs: kernels.Outputs) -> Any:
        return encode(self.observation_mode, self._fleet, outputs[0])

    def _info(self, outputs: kernels.Outputs, mask: Flags) -> dict[str, Any]:
        _, floats, integers, flags, ends = outputs
        values = zip(INFO_KEYS, (*floats[:-1], *integers, *flags, ends[0]), strict=True)
        if self._histories:
            self._latest = outputs
        info = dict(values) | dict.fromkeys(_MASK_KEYS, mask)
        return {key: info[key] for key in _OF_ANY_SENSOR} if self._has_mdps else info

    def _remember(self, info: dict[str, Any]) -> None:
        for copy, history in enumerate(self._histories):
            if info["played"][copy]:
                seen, _, integers, flags, _ = self._latest
                rendering.remember(history, *integers[:, copy], *flags[:, copy], seen[copy, :, 0])


INFO_KEYS = (*kernels.FLOAT_ROWS[:-1], *kernels.INTEGER_ROWS, *kernels.FLAG_ROWS, "played")
_MASK_KEYS = [f"_{key}" for key in INFO_KEYS]
_OF_ANY_SENSOR = [mark + key for mark in ("", "_") for key in ("penalty", "cost", "sent", "played")]
