"""The Gymnasium environment of a constrained MDP."""

from bisect import bisect_right
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.envs.mdp_settings import WINDOW, History, MDPSettings, remember, warn_of_limit
from aoi_gym.envs.settings import METADATA
from aoi_gym.mdp.dynamics import stream_seed
from aoi_gym.problem import ProblemLike
from aoi_gym.support.checks import Flags, Floats, as_array, check_flag
from aoi_gym.support.errors import InputError
from aoi_gym.support.hints import Info


class AoIMDPEnv(MDPSettings, gym.Env[Any, Any]):
    """Plays a `ConstrainedMDP`. The task is a low penalty, with each cost in its budget.

    ## Actions
    `Discrete(A)`. An action that is not allowed plays as the lowest one that is, and
    `action_masks()` says so beforehand. Anything else raises and changes nothing.

    ## Observations
    | `observation=` | Space | Holds |
    | --- | --- | --- |
    | `"factored"` | `MultiDiscrete` | The state's entries, each less its least value |
    | `"index"` | `Discrete(S)` | The state's place in `mdp.states` |
    | `"onehot"` | float32 `Box` of shape (S,) | A one at that place |
    | `"features"` | float32 `Box(0, 1)` | The factored entries, each scaled to 1 |

    ## Start
    The MDP's start. The draws come from a stream that is spawned from the seed, so an agent's own
    `default_rng(seed)` is independent of them.

    ## Rewards
    `-penalty - multiplier * cost`, as drawn, and summed over the costs.

    ## Episode end
    It terminates on entering a terminal state, and at the horizon. A discount changes no reward and
    ends no episode. The registered ids truncate after 1,000 steps.

    ## Info
    | Key | Meaning |
    | --- | --- |
    | `penalty` | The slot's penalty |
    | `cost`, `costs` | Its first cost, and an array of all |
    | `duration` | How long the step took, if the MDP has durations |
    | `action_mask` | `action_masks()` for the new observation, as int8 for `action_space.sample` |
    | `played` | False after a reset, when no slot was played |

    ## Arguments
    `mdp` is a `ConstrainedMDP`, a preset's name, a file's path or `module:name`, and by default the
    preset "power". `multiplier` is one price, or one for each cost. `render_mode` is `"ansi"` or
    `"rgb_array"`. With `record=True`, `take_play` returns what was played, for
    `aoi_baselines.score_play`.

    >>> env = gym.make("AoIMDP-v0", mdp="power", multiplier=(0.5, 0.25))
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(2)
    >>> reward, info["costs"]
    (-1.5, array([1., 4.]))
    """

    metadata = METADATA
    _time = 0  # The steps since the reset.

    def __init__(
        self,
        mdp: ProblemLike = "power",
        *,
        observation: str = "factored",
        multiplier: ArrayLike = 0.0,
        render_mode: str | None = None,
        record: bool = False,
    ) -> None:
        MDPSettings.__init__(self, mdp, observation, multiplier, render_mode)
        self.action_space = gym.spaces.Discrete(self._mdp.actions)
        self.observation_space = self._observe.space
        self._history: History = deque(maxlen=WINDOW)
        self._state: int | None = None
        if check_flag("record", record):
            self.start_recording()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode. There are no options."""
        super().reset(seed=seed)
        self._log_reset([seed])
        if self._state is not None and not self._dynamics.terminal[self._state]:
            warn_of_limit(self._mdp, self._time)
        self._time = 0
        if seed is not None:
            self._np_random = np.random.default_rng(stream_seed(seed))
        self._state = bisect_right(self._dynamics.start, self.np_random.random())
        self._history.clear()
        return self._observe(self._state), self._info(np.zeros(1 + len(self._prices)), None)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        """Play one slot."""
        dynamics, count = self._dynamics, self._allowed.shape[1]
        if not (isinstance(action, int | np.integer) and 0 <= action < count):
            given = as_array(action)
            if given.size != 1 or given.item() not in range(count):
                raise InputError(f"action must be from 0 to {count - 1}, not {action!r}")
            action = given.item()
        pair = dynamics.pairs.item(self._now("step") * count + int(action))
        first, last = dynamics.spans[pair].tolist()
        transition = bisect_right(dynamics.thresholds, self.np_random.random(), first, last)
        self._state, values = dynamics.targets.item(transition), dynamics.values[transition].copy()
        info, reward = self._info(values, transition), 0.0 - values.item(0)
        for price, cost in zip(self._prices.tolist(), info["costs"].tolist(), strict=True):
            reward -= price * cost
        for recorder in self._recorders.values():
            recorder.add_pair(pair, info["penalty"], self._time)
        self._time += 1
        if self.render_mode is not None:
            remember(self._history, pair, transition)
        return self._observe(self._state), reward, dynamics.terminal.item(self._state), False, info

    def action_masks(self) -> Flags:
        """Return which actions are allowed now."""
        return np.array(self._allowed[self._now("action_masks")])

    def render(self) -> Any:
        """Show the recent states, actions, penalties and costs."""
        return self.render_mode and self._frame(self._history, self._now("render"))

    def _now(self, method: str) -> int:
        if self._state is None:
            raise gym.error.ResetNeeded(f"call reset() before {method}()")
        return self._state

    def _info(self, values: Floats, transition: int | None) -> Info:
        info = {"penalty": values[0], "cost": values[1], "costs": values[1:]}
        info["played"], info["action_mask"] = (
            transition is not None,
            self._masks[self._state].copy(),
        )
        if (durations := self._dynamics.durations) is not None:
            info["duration"] = np.float64(0) if transition is None else durations[transition]
        return info
