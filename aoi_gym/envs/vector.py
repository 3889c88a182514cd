"""Many copies of the environment, stepped in one compiled loop."""

import math
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from aoi_gym.envs import kernels, rendering
from aoi_gym.envs.copies import Copies, check_copies, discrete_actions
from aoi_gym.envs.settings import Link
from aoi_gym.link.dynamics import before_reset, event_thresholds, sensor_table
from aoi_gym.link.observations import encode, observation_space
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import Flags, Integers, check_flag


# skrl knows a Gymnasium environment by its direct bases alone, so `VectorEnv` is named again.
class AoIVectorEnv(Link, Copies[kernels.Outputs], VectorEnv[Any, Any, Any]):
    """The vector form of `AoIEnv`, which `gym.make_vec` builds.

    `reset(seed=s)` gives copy i the run of a single environment with seed s + i. A list gives
    each copy its own seed, and `options={"reset_mask": mask}` resets only some.

    In next-step autoreset, the default, the step after a truncation only resets. Its reward,
    penalty and cost are zero, so it looks like a free, perfect slot. Keep it out of your
    averages with `info["played"]`, which is false there.

    Args:
        num_envs: The number of copies.
        max_episode_steps: When to truncate. None or -1 means never. The ids pass 1,000.
        autoreset_mode: An `AutoresetMode`, or its value.

    The other arguments are those of `AoIEnv`.

    >>> envs = gym.make_vec("AoI-v0", num_envs=3, max_episode_steps=1)
    >>> _ = envs.reset(seed=0)
    >>> [envs.step([1, 0, 1])[4]["played"].tolist() for _ in range(2)]
    [[True, True, True], [False, False, False]]
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = None,
        *,
        observation: str = "factored",
        multiplier: float = 0.0,
        render_mode: str | None = None,
        record: bool = False,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        Link.__init__(self, scenario, observation, multiplier, render_mode)
        num_envs = check_copies(num_envs, observation, math.prod(self._shape))
        spaces = observation_space(observation, self._axes), gym.spaces.Discrete(2)
        Copies.__init__(self, num_envs, spaces, max_episode_steps, autoreset_mode)
        self._states = np.zeros((5, num_envs), np.int64)
        self._totals = np.zeros((2, num_envs))
        self._histories: list[deque[rendering.Slot]] = [
            deque(maxlen=rendering.WINDOW) for _ in range(self.num_envs if render_mode else 0)
        ]
        if check_flag("record", record):
            self.start_recording()

    def _derive(self) -> None:
        super()._derive()
        thresholds, (table, power) = event_thresholds(self._scenario), self._penalty
        costs = table.ravel()[: 0 if self._scenario.penalty == "violation" else None]
        self._tables = thresholds, sensor_table(self._scenario), costs, power
        self._masks_by_context = np.ones((self._shape[2], 2), np.int8)
        self._masks_by_context[:, 1] = self._scenario.can_send

    def action_masks(self) -> Flags:
        """Return whether idling and transmitting can happen now, shape (num_envs, 2)."""
        self._require_start("action_masks")
        return np.stack([self._everyone, self._can_send[self._states[kernels.SENSOR]]], axis=1)

    def _frames(self, mode: str) -> tuple[Any, ...]:
        return tuple(rendering.render(mode, self.scenario, one) for one in self._histories)

    def _check_actions(self, actions: Any) -> Integers:
        return discrete_actions(actions, self.num_envs, 2, "0 (idle) or 1 (transmit)")

    def _blank_outputs(self) -> kernels.Outputs:
        return _new_outputs(self.num_envs, np.zeros)

    def _play(self, actions: Integers, waiting: Flags | None) -> tuple[kernels.Outputs, Any, Flags]:
        _, floats, _, flags = outputs = _new_outputs(self.num_envs)
        if self._recorders:
            before = kernels.locate(self._rules, self._states)
        self._step((self._streams, self._states, self._totals), actions, outputs)
        played = flags[1] if waiting is None else ~waiting
        for recorder in self._recorders.values():
            recorder.add_slots(before, floats[1] > 0, flags[0], floats[4], played)
        return outputs, floats[-1], flags[-1]

    def _step(self, copies: kernels.Copies, actions: Integers, outputs: kernels.Outputs) -> None:
        kernels.step(
            self._rules, self._tables, copies, actions, self._multiplier, self._limit, outputs
        )

    def _restart(self, chosen: Flags, outputs: kernels.Outputs) -> None:
        # Mostly all restart at once, and a slice is ten times as fast as a mask.
        some = slice(None) if chosen.all() else chosen
        streams = np.ascontiguousarray(self._streams[:, some])
        count = streams.shape[1]
        states = np.zeros((len(self._states), count), np.int64)
        states[: kernels.PATH], states[kernels.PATH] = 1, self.scenario.channel.states
        for _ in range(self.scenario.csi_delay + 1):
            states[kernels.SENSOR] = before_reset(self._rules)
            copies = streams, states, np.zeros((2, count))
            self._step(copies, np.zeros(count, np.int64), _new_outputs(count))
        states[: kernels.PATH], states[kernels.ELAPSED] = 1, 0
        self._streams[:, some], self._states[:, some] = streams, states
        self._totals[:, some] = 0
        seen, floats, integers, flags = outputs
        kernels.observe(self._rules, self._tables[1], self._states, seen)
        floats[:, some], integers[:, some], flags[:, some] = 0.0, 1, False
        for history, restarted in zip(self._histories, chosen, strict=False):
            if restarted:
                history.clear()
                history.append(rendering.Slot(0, 1, 1, False, False))

    def _observations(self, outputs: kernels.Outputs) -> Any:
        return encode(self.observation_mode, self._axes, outputs[0])

    def _remember(self, info: dict[str, Any]) -> None:
        for i, history in enumerate(self._histories):
            if info["played"][i]:
                rendering.remember(history, {key: values[i] for key, values in info.items()})

    def _info(self, outputs: kernels.Outputs, mask: Flags) -> dict[str, Any]:
        _, floats, integers, flags = outputs
        info: dict[str, Any] = dict.fromkeys(_MASK_KEYS, mask)
        info["violation"], info["cost"] = floats[0], floats[1]
        info["episode_violations"], info["episode_cost"] = floats[2], floats[3]
        info["penalty"] = floats[4]
        info["age"], info["dispersion"] = integers[0], integers[1]
        info["delivered"], info["played"] = flags[0], flags[1]
        if self._masks is not None:
            contexts = outputs[0][:, 2]
            info["action_mask"], info["_action_mask"] = self._masks_by_context[contexts], mask
        return info


def _new_outputs(count: int, allocate: Any = np.empty) -> kernels.Outputs:
    return (
        allocate((count, 3), np.int64),
        allocate((len(kernels.FLOAT_ROWS), count)),
        allocate((len(kernels.INTEGER_ROWS), count), np.int64),
        allocate((len(kernels.FLAG_ROWS), count), bool),
    )


_MASK_KEYS = [
    f"_{key}" for key in (*kernels.FLOAT_ROWS[:-1], *kernels.INTEGER_ROWS, *kernels.FLAG_ROWS[:-1])
]
