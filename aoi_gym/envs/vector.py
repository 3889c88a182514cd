"""Many copies of the environment, stepped in one compiled loop."""

import math
from collections import deque
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoi_gym.envs import kernels, rendering
from aoi_gym.envs.settings import Link
from aoi_gym.envs.single import AoIEnv
from aoi_gym.link.dynamics import event_thresholds
from aoi_gym.link.observations import encode, observation_space
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import Flags, Integers, check_choice, check_integer
from aoi_gym.support.errors import InputError

MAX_ENVS = 10_000_000
# One batch of one-hot observations then takes a gigabyte.
MAX_ONEHOT_ENTRIES = 250_000_000


class AoIVectorEnv(Link, VectorEnv[Any, Any, Any]):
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
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        Link.__init__(self, scenario, observation, multiplier, render_mode)
        self.num_envs = check_integer("num_envs", num_envs, 1, MAX_ENVS)
        states = math.prod(self._shape)
        if observation == "onehot" and self.num_envs * states > MAX_ONEHOT_ENTRIES:
            raise InputError(
                f"{self.num_envs:,} one-hot copies of {states:,} states are past the limit of "
                f'{MAX_ONEHOT_ENTRIES:,} entries; use fewer copies, or observation="index"'
            )
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**AoIEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = gym.spaces.Discrete(2)
        self.single_observation_space = observation_space(observation, self._shape)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

        endless = max_episode_steps in (None, -1)
        self._limit = -1 if endless else check_integer("max_episode_steps", max_episode_steps)
        self._streams = np.zeros((4, self.num_envs), np.uint64)
        self._states = np.zeros((5, self.num_envs), np.int64)
        self._totals = np.zeros((2, self.num_envs))
        self._everyone = np.ones(self.num_envs, bool)
        self._started = False
        self._ended: Flags | None = None
        self._histories: list[deque[rendering.Slot]] = [
            deque(maxlen=rendering.WINDOW) for _ in range(self.num_envs if render_mode else 0)
        ]

    def _derive(self) -> None:
        super()._derive()
        thresholds, (table, power) = event_thresholds(self._scenario), self._penalty
        self._tables = thresholds, self._stride, table.ravel(), power

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes in every copy, or in those of `options["reset_mask"]`."""
        chosen = np.array((options or {}).get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be a bool array of shape ({self.num_envs},)")
        if not self._started and not chosen.all():
            raise gym.error.ResetNeeded("reset every copy once before using reset_mask")
        self._seed(seed, chosen)
        outputs = _new_outputs(self.num_envs, np.zeros)
        self._restart(chosen, outputs)
        self._started = True
        return encode(self.observation_mode, self._shape, outputs[0]), self._info(outputs, chosen)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Play one slot in every copy."""
        actions = self._check_actions(actions)
        waiting = self._ended
        if not self._started or (
            waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED
        ):
            raise gym.error.ResetNeeded("call reset() first, and again after each truncation")
        outputs = _new_outputs(self.num_envs)
        # A copy that waits for its reset is stepped with the rest, and then that is undone.
        streams = self._streams if waiting is None else self._streams[:, waiting]
        before = None if self._tally is None else self._states[: kernels.PATH].copy()
        ended = self._play((self._streams, self._states, self._totals), actions, outputs)
        if waiting is not None:
            self._streams[:, waiting] = streams
            self._restart(waiting, outputs)
        if before is not None:
            self._count(outputs[3][1], before[0], before[1], actions, outputs[3][0])
        rewards, truncated = outputs[1][-1], outputs[3][-1]
        self._ended = truncated.copy() if ended else None

        final = {}
        if ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._final(outputs, truncated)
            outputs = (outputs[0].copy(), outputs[1].copy(), outputs[2].copy(), outputs[3].copy())
            self._restart(truncated, outputs)
        observations = encode(self.observation_mode, self._shape, outputs[0])
        info = self._info(outputs, self._everyone.copy())
        for i, history in enumerate(self._histories):
            if info["played"][i]:
                rendering.remember(history, {key: values[i] for key, values in info.items()})
        info.update(final)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Return one frame for each copy."""
        if self.render_mode is None:
            return None
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before render()")
        return tuple(rendering.render(self.render_mode, self.scenario, h) for h in self._histories)

    def _seed(self, seed: Any, chosen: Flags) -> None:
        if seed is None and self._started:
            return
        if isinstance(seed, Integral):
            first = check_integer("seed", seed, 0)
            super().reset(seed=first)
            seeds: list[Any] = list(range(first, first + self.num_envs))
        else:
            seeds = [None] * self.num_envs if seed is None else list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"give one seed, or {self.num_envs}: one for each copy")
            seeds = [None if one is None else check_integer("seed", one, 0) for one in seeds]
        for i in np.flatnonzero(chosen):
            if seeds[i] is not None or not self._started:
                self._streams[:, i] = kernels.seed_stream(seeds[i])

    def _check_actions(self, actions: Any) -> Integers:
        given = np.asarray(actions)
        if given.shape not in ((self.num_envs,), (self.num_envs, 1)):
            raise InputError(f"actions must have shape ({self.num_envs},), not {given.shape}")
        if given.dtype.kind in "biu" or np.isin(given, (0, 1)).all():
            whole = np.ascontiguousarray(given, np.int64).reshape(-1)
            if not kernels.count_invalid(whole):
                return whole
        wrong = given[~np.isin(given, (0, 1))][0]
        raise InputError(f"each action must be 0 (idle) or 1 (transmit), not {wrong}")

    def _play(self, copies: kernels.Copies, actions: Integers, outputs: kernels.Outputs) -> int:
        return kernels.step(
            self._rules, self._tables, copies, actions, self._multiplier, self._limit, outputs
        )

    def _restart(self, chosen: Flags, outputs: kernels.Outputs) -> None:
        """Reset the chosen copies as `AoIEnv.reset` does, and describe that in `outputs`."""
        streams = np.ascontiguousarray(self._streams[:, chosen])
        count = streams.shape[1]
        states = np.zeros((len(self._states), count), np.int64)
        states[kernels.PATH] = self.scenario.channel.states
        for _ in range(self.scenario.csi_delay + 1):
            copies = streams, states, np.zeros((2, count))
            self._play(copies, np.zeros(count, np.int64), _new_outputs(count))
        states[: kernels.PATH], states[kernels.ELAPSED] = 1, 0
        self._streams[:, chosen], self._states[:, chosen] = streams, states
        self._totals[:, chosen] = 0
        seen, floats, integers, flags = outputs
        kernels.observe(self._rules, self._states, seen)
        floats[:, chosen], integers[:, chosen], flags[:, chosen] = 0.0, 1, False
        if self._ended is not None:
            waiting = self._ended & ~chosen
            self._ended = waiting if waiting.any() else None
        for history, restarted in zip(self._histories, chosen, strict=False):
            if restarted:
                history.clear()
                history.append(rendering.Slot(0, 1, 1, False, False))

    def _final(self, outputs: kernels.Outputs, ended: Flags) -> dict[str, Any]:
        observations = encode(self.observation_mode, self._shape, outputs[0])
        last = np.full(self.num_envs, None, dtype=object)
        for i in np.flatnonzero(ended):
            last[i] = observations[i]
        return {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": self._info(outputs, ended.copy()),
            "_final_info": ended.copy(),
        }

    @staticmethod
    def _info(outputs: kernels.Outputs, mask: Flags) -> dict[str, Any]:
        _, floats, integers, flags = outputs
        info: dict[str, Any] = dict.fromkeys(_MASK_KEYS, mask)
        info["violation"], info["cost"] = floats[0], floats[1]
        info["episode_violations"], info["episode_cost"] = floats[2], floats[3]
        info["penalty"] = floats[4]
        info["age"], info["dispersion"] = integers[0], integers[1]
        info["delivered"], info["played"] = flags[0], flags[1]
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
