"""What the compiled vector environments share: seeds, time limits and the three autoreset modes."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Generic, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoi_gym.envs.kernels import count_invalid, seed_stream, streams_from
from aoi_gym.envs.play import Play
from aoi_gym.envs.settings import METADATA
from aoi_gym.support.checks import Flags, Integers, as_array, check_choice, check_integer
from aoi_gym.support.errors import InputError

MAX_ENVS = 10_000_000
# One batch of one-hot observations then takes a gigabyte.
MAX_ONEHOT_ENTRIES = 250_000_000

# The arrays that one step writes.
Outputs = TypeVar("Outputs", bound=tuple[Any, ...])


def check_copies(num_envs: Any, observation: str, states: int) -> int:
    """Return the number of copies, if their observations fit."""
    count = check_integer("num_envs", num_envs, 1, MAX_ENVS)
    if observation == "onehot" and count * states > MAX_ONEHOT_ENTRIES:
        raise InputError(
            f"{count:,} one-hot copies of {states:,} states are past the limit of "
            f'{MAX_ONEHOT_ENTRIES:,} entries; use fewer copies, or observation="index"'
        )
    return count


def discrete_actions(actions: Any, copies: int, count: int, meaning: str) -> Integers:
    """Return an action from 0 to `count - 1` for each copy, or raise."""
    given = as_array(actions)
    if given.shape not in ((copies,), (copies, 1)):
        raise InputError(f"actions must have shape ({copies},), not {given.shape}")
    if given.dtype.kind in "biu" or np.isin(given, range(count)).all():
        whole = np.ascontiguousarray(given, np.int64).reshape(-1)
        if not count_invalid(whole, count):
            return whole
    raise InputError(
        f"each action must be {meaning}, not {given[~np.isin(given, range(count))][0]}"
    )


class Copies(VectorEnv[Any, Any, Any], Generic[Outputs]):
    """Copies of an environment, each with its own PCG64 stream. A subclass plays the slots."""

    _is_seeded = False
    _log_reset: Callable[..., None]  # That of the environment's `Settings`.

    def __init__(
        self,
        num_envs: int,
        spaces: tuple[gym.Space[Any], gym.Space[Any]],
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
    ) -> None:
        self.num_envs = num_envs
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(one, num_envs) for one in spaces)
        endless = max_episode_steps in (None, -1)
        self._limit = -1 if endless else check_integer("max_episode_steps", max_episode_steps)
        self._streams = np.zeros((4, num_envs), np.uint64)
        self._everyone = np.ones(num_envs, bool)
        self._started = False
        self._ended: Flags | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it gives each copy a new future, drawn from it."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._streams[:], self._is_seeded = streams_from(generator, self.num_envs), True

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
        self._log_reset(self._seed(seed, chosen), chosen)
        outputs = self._blank_outputs()
        self._restart(chosen, outputs)
        if self._ended is not None:
            waiting = self._ended & ~chosen
            self._ended = waiting if waiting.any() else None
        self._started = True
        return self._observations(outputs), self._info(outputs, chosen)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Play one slot in every copy."""
        actions, waiting = self._check_actions(actions), self._ended
        if not self._started or (
            waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED
        ):
            raise gym.error.ResetNeeded("call reset() first, and again after each episode")
        # A copy that waits for its reset is stepped with the rest, and then that is undone.
        streams = self._streams if waiting is None else self._streams[:, waiting]
        outputs, rewards, truncated = self._play(actions, waiting)
        if waiting is not None:
            self._streams[:, waiting] = streams
            self._restart(waiting, outputs)
            self._log_reset((), waiting)
        ended = truncated | (terminated := self._terminated(outputs))
        self._ended = ended if np.count_nonzero(ended) else None

        final = {}
        if self._ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._final(outputs, ended)
            outputs = tuple(array.copy() for array in outputs)  # type: ignore[assignment]
            self._restart(ended, outputs)
            self._log_reset((), ended)
            self._ended = None
        info = self._info(outputs, self._everyone.copy())
        self._remember(info)
        info.update(final)
        return self._observations(outputs), rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Return one frame for each copy."""
        if self.render_mode is None:
            return None
        self._require_start("render")
        return self._frames(self.render_mode)

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Call a method or read an attribute, with a result for each copy, as `SyncVectorEnv` does.

        The copies share their settings, so a method runs once. The first has all the recorded play.
        """
        found = getattr(self, name)
        result: Any = found(*arguments, **keywords) if callable(found) else found
        if name in ("render", "action_masks") and result is not None:
            return tuple(result)
        return (result, *[Play() if isinstance(result, Play) else result] * (self.num_envs - 1))

    def _require_start(self, method: str) -> None:
        if not self._started:
            raise gym.error.ResetNeeded(f"call reset() before {method}()")

    def _seed(self, seed: Any, chosen: Flags) -> list[int | None]:
        has_streams = self._started or self._is_seeded
        if seed is None and has_streams:
            return []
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
            if seeds[i] is not None or not has_streams:
                self._streams[:, i] = self._stream(seeds[i])
        return seeds

    def _stream(self, seed: int | None) -> list[int]:
        return seed_stream(seed)

    def _final(self, outputs: Outputs, ended: Flags) -> dict[str, Any]:
        observations = self._observations(outputs)
        last = np.full(self.num_envs, None, dtype=object)
        for i in np.flatnonzero(ended):
            last[i] = observations[i]
        return {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": self._info(outputs, ended.copy()),
            "_final_info": ended.copy(),
        }

    def _terminated(self, outputs: Outputs) -> Flags:
        """Return which copies have entered a terminal state."""
        return np.zeros(self.num_envs, bool)

    def _check_actions(self, actions: Any) -> Any:
        """Return the actions in the form that `_play` takes, or raise."""
        raise NotImplementedError

    def _blank_outputs(self) -> Outputs:
        raise NotImplementedError

    def _play(self, actions: Any, waiting: Flags | None) -> tuple[Outputs, Any, Flags]:
        """Play a slot. Return its outputs, and views of the rewards and truncations in them."""
        raise NotImplementedError

    def _restart(self, chosen: Flags, outputs: Outputs) -> None:
        """Reset the chosen copies as a single environment does, and describe that in `outputs`."""
        raise NotImplementedError

    def _observations(self, outputs: Outputs) -> Any:
        raise NotImplementedError

    def _info(self, outputs: Outputs, mask: Flags) -> dict[str, Any]:
        raise NotImplementedError

    def _remember(self, info: dict[str, Any]) -> None:
        """Keep what rendering needs of a step."""
        raise NotImplementedError

    def _frames(self, mode: str) -> tuple[Any, ...]:
        raise NotImplementedError
