"""Many copies of an MDP's environment, stepped in one compiled loop."""

from collections import deque
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import ArrayLike, NDArray

from aoi_gym.envs.copies import Copies, check_copies, discrete_actions
from aoi_gym.envs.kernels import draw_each, pcg64, seed_stream
from aoi_gym.envs.mdp_settings import WINDOW, History, MDPSettings, remember, warn_of_limit
from aoi_gym.mdp.dynamics import dynamics_of, stream_seed
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.problem import ProblemLike
from aoi_gym.support.checks import Flags, Floats, Integers, check_flag
from aoi_gym.support.hints import Info
from aoi_gym.support.jit import jit

# The states, then the rewards stacked on the penalties and on each cost, then played and truncated.
# Any durations come last among the numbers.
Outputs = tuple[Integers, Floats, Flags]
Guide = NDArray[np.uint32]
_CELLS = 16
_MASK_KEYS = "_penalty", "_cost", "_costs", "_played", "_action_mask"


# skrl knows a Gymnasium environment by its direct bases alone, so `VectorEnv` is named again.
class AoIMDPVectorEnv(MDPSettings, Copies[Outputs], VectorEnv[Any, Any, Any]):
    """The vector form of `AoIMDPEnv`, with the seeds and autoreset modes of `AoIVectorEnv`.

    >>> envs = gym.make_vec("AoIMDP-v0", num_envs=2, mdp="power")
    >>> _ = envs.reset(seed=0)
    >>> envs.step([1, 2])[4]["costs"].tolist()
    [[1.0, 1.0], [1.0, 4.0]]
    """

    _derived = *MDPSettings._derived, "_tables"

    def __init__(
        self,
        num_envs: int = 1,
        mdp: ProblemLike = "power",
        *,
        observation: str = "factored",
        multiplier: ArrayLike = 0.0,
        render_mode: str | None = None,
        record: bool = False,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        MDPSettings.__init__(self, mdp, observation, multiplier, render_mode)
        num_envs = check_copies(num_envs, observation, self._mdp.shape[0])
        spaces = self._observe.space, gym.spaces.Discrete(self._mdp.actions)
        Copies.__init__(self, num_envs, spaces, max_episode_steps, autoreset_mode)
        warn_of_limit(self._mdp, max_episode_steps)
        # Each copy's state, its steps since a reset, and its last slot's pair and transition.
        self._states = np.zeros((4, num_envs), np.int64)
        self._histories: list[History] = [
            deque(maxlen=WINDOW) for _ in range(num_envs if render_mode else 0)
        ]
        if check_flag("record", record):
            self.start_recording()

    def _derive(self) -> None:
        super()._derive()
        self._tables, self._has_masks = _packed(self._mdp), not self._allowed.all()

    def action_masks(self) -> Flags:
        """Return which actions are allowed now, shape (num_envs, A)."""
        self._require_start("action_masks")
        return np.asarray(self._allowed[self._states[0]])

    def _stream(self, seed: int | None) -> list[int]:
        return seed_stream(stream_seed(seed))

    def _check_actions(self, actions: object) -> Integers:
        count = self._mdp.actions
        return discrete_actions(actions, self.num_envs, count, f"from 0 to {count - 1}")

    def _blank_outputs(self, allocate: Any = np.zeros) -> Outputs:
        count = self.num_envs
        rows = 2 + len(self._prices) + (self._dynamics.durations is not None)
        return allocate(count, np.int64), allocate((rows, count)), allocate((2, count), bool)

    def _play(self, actions: Integers, waiting: Flags | None) -> tuple[Outputs, Floats, Flags]:
        _, floats, flags = outputs = self._blank_outputs(np.empty)
        copies, rules = (self._streams, self._states), (self._mdp.actions, self._limit)
        _step(self._tables, rules, self._prices, copies, actions, outputs)
        if (durations := self._dynamics.durations) is not None:
            floats[-1] = durations[self._states[3]]
        for recorder in self._recorders.values():
            played = flags[0] if waiting is None else ~waiting
            pairs = self._dynamics.pairs[self._states[2]]
            recorder.add_pairs(pairs, floats[1], played, self._states[1] - 1)
        return outputs, floats[0], flags[1]

    def _terminated(self, outputs: Outputs) -> Flags:
        if self._mdp.tables.terminal is None:
            return super()._terminated(outputs)
        return np.asarray(self._dynamics.terminal[outputs[0]] & outputs[2][0])

    def _restart(self, chosen: Flags, outputs: Outputs) -> None:
        states, floats, flags = outputs
        _restart(self._dynamics.start, self._streams, self._states, chosen)
        states[:], floats[:, chosen], flags[:, chosen] = self._states[0], 0.0, False
        for history, restarted in zip(self._histories, chosen, strict=False):
            if restarted:
                history.clear()

    def _observations(self, outputs: Outputs) -> Any:
        if self.observation_mode in ("factored", "features"):
            return _take(self._observe.rows, outputs[0])
        return self._observe(outputs[0])

    def _info(self, outputs: Outputs, mask: Flags) -> Info:
        states, floats, flags = outputs
        costs = floats[2 : 2 + len(self._prices)].T
        info = {"penalty": floats[1], "cost": floats[2], "costs": costs, "played": flags[0]}
        if self._dynamics.durations is not None:
            info["duration"], info["_duration"] = floats[-1], mask
        shape = len(states), self._masks.shape[1]
        info["action_mask"] = (
            _take(self._masks, states) if self._has_masks else np.ones(shape, np.int8)
        )
        return info | dict.fromkeys(_MASK_KEYS, mask)

    def _remember(self, info: Info) -> None:
        for i, history in enumerate(self._histories):
            if info["played"][i]:
                remember(history, self._dynamics.pairs[self._states[2, i]], self._states[3, i])

    def _frames(self, mode: str) -> tuple[Any, ...]:
        return tuple(map(self._frame, self._histories, self._states[0]))


@lru_cache(maxsize=2)
def _packed(mdp: ConstrainedMDP) -> tuple[Guide, Floats]:
    """Return the guide, and a row for each transition. A slot then reads about two cache lines."""
    _, spans, thresholds, targets, values, *_ = dynamics_of(mdp)
    return _guide(spans, thresholds), np.column_stack([thresholds, targets, values])


@jit
def _guide(spans: Integers, thresholds: Floats) -> Guide:
    """Return each pair's first transition that a draw can pick, in each of `_CELLS` parts."""
    guide = np.empty((len(spans), _CELLS), np.uint32)
    for pair in range(len(spans)):
        transition = spans[pair, 0]
        for cell in range(_CELLS):
            while thresholds[transition] <= cell / _CELLS:
                transition += 1
            guide[pair, cell] = transition
    return guide


@jit
def _step(
    tables: tuple[Guide, Floats],
    rules: tuple[int, int],
    prices: Floats,
    copies: tuple[NDArray[np.uint64], Integers],
    actions: Integers,
    outputs: Outputs,
) -> None:
    """Short loops let the processor wait for the table rows of many copies at once."""
    (guide, rows), (count, limit) = tables, rules
    (streams, states), (seen, floats, flags), size = copies, outputs, len(actions)
    now, elapsed, pairs, transitions, rewards = (
        states[0],
        states[1],
        states[2],
        states[3],
        floats[0],
    )
    draws = floats[1]  # It is not yet in use.
    draw_each(streams[0], streams[1], streams[2], streams[3], draws)
    for i in range(size):
        pairs[i] = now[i] * count + actions[i]
        pair, cell = np.uint64(pairs[i]), np.uint64(np.int64(draws[i] * _CELLS))
        transitions[i] = guide[pair, cell]
    for i in range(size):  # This mostly ends the search, and has no branch to mispredict.
        transitions[i] += rows[np.uint64(transitions[i]), 0] <= draws[i]
    for i in range(size):
        while rows[np.uint64(transitions[i]), 0] <= draws[i]:
            transitions[i] += 1
        transition = np.uint64(transitions[i])
        now[i] = seen[i] = np.int64(rows[transition, 1])
        floats[1, i], floats[2, i] = rows[transition, 2], rows[transition, 3]
    for column in range(1, len(prices)):
        for i in range(size):
            floats[2 + column, i] = rows[np.uint64(transitions[i]), 3 + column]
    for column in range(1 + len(prices)):
        own, price = floats[1 + column], prices[column - 1] if column else 1.0
        for i in range(size):
            rewards[i] = (rewards[i] if column else 0.0) - price * own[i]
    for i in range(size):
        elapsed[i] += 1
        flags[0, i], flags[1, i] = True, elapsed[i] == limit


@jit
def _take(rows: Any, chosen: Integers) -> Any:
    """NumPy's own `take` calls a function to copy each short row."""
    taken = np.empty((len(chosen), rows.shape[1]), rows.dtype)
    for column in range(rows.shape[1]):
        for i in range(len(chosen)):
            taken[i, column] = rows[np.uint64(chosen[i]), column]
    return taken


@jit
def _restart(start: Floats, streams: NDArray[np.uint64], states: Integers, chosen: Flags) -> None:
    for i in range(len(chosen)):
        if chosen[i]:
            own = streams[:, i]
            own[0], own[1], draw = pcg64(own[0], own[1], own[2], own[3])
            states[0, i], states[1, i] = np.searchsorted(start, draw, side="right"), 0
