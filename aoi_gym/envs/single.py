"""The Gymnasium environment."""

from bisect import bisect_right
from collections import deque
from copy import copy
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.envs import rendering
from aoi_gym.envs.settings import METADATA, Link
from aoi_gym.link.dynamics import (
    CURRENT_STATE,
    State,
    advance,
    before_reset,
    charge,
    event_thresholds,
    locate,
    observe,
    sensor_table,
    threshold_row,
)
from aoi_gym.link.observations import encode, observation_space
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import Flags, as_array, check_flag
from aoi_gym.support.errors import InputError

# Of a state: its observation, its row of thresholds, its violation, its penalty, minus that, and
# the steps that were taken from it. A step is the next state, the outcome and the observation.
_Step = tuple[State, int, Any]
_Facts = tuple[Any, list[float], np.float64, np.float64, float, dict[int, _Step]]

_STATES_REMEMBERED = 16_384
_ACTIONS: dict[Any, int] = {0: 0, 1: 1}
# The floats in `info` are NumPy's, which are Python's too, since TorchRL asks for their dtype.
_ZERO, _ONE = np.float64(0), np.float64(1)
_RESET_INFO: dict[str, Any] = {
    "violation": _ZERO,
    "cost": _ZERO,
    "delivered": False,
    "age": 1,
    "dispersion": 1,
    "episode_violations": _ZERO,
    "episode_cost": _ZERO,
    "played": False,
    "penalty": _ZERO,
}


class AoIEnv(Link, gym.Env[Any, Any]):
    """A sensor decides in each slot whether to send a status update over a Markov channel.

    The *age* is the number of slots since the receiver's latest update was made. The
    *dispersion* is the number of slots between its last two updates. A slot *violates* if
    either is above its threshold. The task is to keep the mean *penalty* low while transmitting
    in at most `scenario.budget` of the slots. By default the penalty is 1 for a violation.

    ## Actions
    `Discrete(2)`: 0 stays idle, 1 transmits. Anything else raises and changes nothing. A sensor
    that lacks a packet or charge stays idle, and `action_masks()` says so beforehand.

    ## Observations
    The state is (z - 1, b, c): z is the age capped at H (see `Scenario.age_cap`), b says whether
    the dispersion is above its threshold, and c is the channel state (see `Scenario.contexts` for
    late channel knowledge, retries, the packet and the charge).

    | `observation=` | Space | Holds |
    | --- | --- | --- |
    | `"factored"` | `MultiDiscrete([H, 2, n])` | (z - 1, b, c) |
    | `"index"` | `Discrete(2nH)` | the same, flattened in C order |
    | `"onehot"` | float32 `Box` of shape (2nH,) | a one at that index |
    | `"features"` | float32 `Box(0, 1)` | z - 1, b, c, any packet and any charge, scaled to 1 |

    ## Start
    Age 1, dispersion 1, a channel state from the stationary law, a full battery
    and the first draw of an arrival.

    ## Rewards
    `-penalty - multiplier * cost`, for the uncapped state in which the action was taken.

    ## Episode end
    The task never terminates. The registered ids truncate after 1,000 steps.

    ## Info
    | Key | Meaning |
    | --- | --- |
    | `penalty` | The slot's penalty |
    | `violation`, `cost` | 0.0 or 1.0: the slot violated; the sensor transmitted |
    | `delivered` | The ACK |
    | `age`, `dispersion` | Uncapped, for the new observation |
    | `episode_violations`, `episode_cost` | Totals since the reset |
    | `action_mask` | If the sensor can lack a packet or charge: `action_masks()`, as int8 |
    | `played` | False after a reset, when no slot was played |

    ## Arguments
    `scenario` is a `Scenario`, a preset's name, a file's path or a dict. `multiplier` is 0 in
    `AoI-v0` and 0.5 in `AoILagrangian-v0`. `render_mode` is `"ansi"` or `"rgb_array"`.
    With `record=True`, `take_play` returns what was played, for `aoi_baselines.score_play`.

    >>> env = gym.make("AoILagrangian-v0", scenario={"budget": 0.3})
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(1)
    >>> reward, float(info["cost"]), terminated
    (-0.5, 1.0, False)
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        observation: str = "factored",
        multiplier: float = 0.0,
        render_mode: str | None = None,
        record: bool = False,
    ) -> None:
        Link.__init__(self, scenario, observation, multiplier, render_mode)
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = observation_space(observation, self._axes)
        self._history: deque[rendering.Slot] = deque(maxlen=rendering.WINDOW)
        self._state: State | None = None
        self._generator: np.random.Generator | None = None
        self._draws: list[float] = []
        self._violations = self._cost = _ZERO
        if check_flag("record", record):
            self.start_recording()

    def _derive(self) -> None:
        super()._derive()
        self._thresholds: list[list[float]] = event_thresholds(self._scenario).tolist()
        self._table: list[int] = sensor_table(self._scenario).tolist()
        self._keeps_arrays = self.observation_mode in ("factored", "features")
        self._known: dict[State, _Facts] = {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. There are no options."""
        super().reset(seed=seed)
        self._log_reset([seed])
        state: State = (1, 1, self.scenario.channel.states, 0)
        for _ in range(self.scenario.csi_delay + 1):
            if not self._draws or self._generator is not self._np_random:
                self._draw_more()
            state = 1, 1, state[2], before_reset(self._rules)
            row = self._thresholds[state[2] & CURRENT_STATE]
            event = bisect_right(row, self._draws.pop())
            _, _, path, sensor = advance(self._rules, self._table, state, 0, event)[0]
            state = 1, 1, path, sensor
        self._state, self._violations, self._cost = state, _ZERO, _ZERO
        info = _RESET_INFO.copy()
        if self._masks is not None:
            info["action_mask"] = self._masks[state[3]].copy()
        self._history.clear()
        rendering.remember(self._history, info)
        return self._encode(self._meet(state)[0]), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one slot."""
        try:
            transmit = _ACTIONS[action]
        except (KeyError, TypeError):
            transmit = as_action(action)
        if (before := self._state) is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if not self._draws or self._generator is not self._np_random:
            self._draw_more()
        _, row, violation, penalty, reward, steps = self._known.get(before) or self._meet(before)
        event = bisect_right(row, self._draws.pop())
        state, outcome, seen = steps.get(2 * event + transmit) or self._try(before, transmit, event)
        self._state, cost, delivered = state, _ZERO, outcome == 2
        if violation is _ONE:
            self._violations += _ONE
        if outcome:
            cost, reward = _ONE, reward - self._multiplier
            self._cost += _ONE
        info = {
            "violation": violation,
            "cost": cost,
            "delivered": delivered,
            "age": state[0],
            "dispersion": state[1],
            "episode_violations": self._violations,
            "episode_cost": self._cost,
            "played": True,
            "penalty": penalty,
        }
        if self._masks is not None:
            info["action_mask"] = self._masks[state[3]].copy()
        if self._recorders:
            place = 2 * locate(self._rules, before) + (outcome > 0)
            for recorder in self._recorders.values():
                recorder.add_slot(place, before[0], delivered, before[1], penalty)
        if self.render_mode is not None:
            rendering.remember(self._history, info)
        return seen.copy() if self._keeps_arrays else self._encode(seen), reward, False, False, info

    def action_masks(self) -> Flags:
        """Return whether idling and transmitting can happen now. Idling always can."""
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return np.array([True, self._can_send[self._state[3]]])

    def render(self) -> Any:
        """Show the recent age and dispersion against their thresholds."""
        if self.render_mode is None:
            return None
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return rendering.render(self.render_mode, self.scenario, self._history)

    def _draw_more(self) -> None:
        # The same numbers as drawing one at a time, at a tenth of the cost.
        self._generator = self.np_random
        self._draws = self._generator.random(256)[::-1].tolist()

    def _meet(self, state: State) -> _Facts:
        """Work out the facts of a state. States recur, so they are kept."""
        if len(self._known) == _STATES_REMEMBERED:
            self._known.clear()
        z, b, context = observe(self._rules, self._table, state)
        seen: Any = np.array([z, b, context])
        if self.observation_mode == "index":
            seen = (2 * z + b) * self._shape[2] + context
        elif self._keeps_arrays:
            seen = encode(self.observation_mode, self._axes, seen)
        table, power = self._penalty
        penalty = np.float64(charge(table.ravel(), (0, len(table), power), state[0], b == 1))
        row = self._thresholds[threshold_row(self._rules, self._table, state)]
        violation = _ONE if b or state[0] > self._scenario.age_threshold else _ZERO
        facts: _Facts = seen, row, violation, penalty, 0.0 - float(penalty), {}
        return self._known.setdefault(state, facts)

    def _try(self, before: State, action: int, event: int) -> _Step:
        """Work out a step from a state whose facts are kept, and keep that with them."""
        steps = self._known[before][-1]
        state, outcome = advance(self._rules, self._table, before, action, event)
        seen = (self._known.get(state) or self._meet(state))[0]
        return steps.setdefault(2 * event + action, (state, outcome, seen))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}

    def _encode(self, seen: Any) -> Any:
        """Return a new observation from a kept one. One-hot rows are too large to keep."""
        if self.observation_mode == "onehot":
            return encode("onehot", self._axes, seen)
        return copy(seen)


def as_action(action: Any) -> int:
    """Return 0 or 1, from a number, a flag, or an array or a tensor that holds one."""
    try:
        if isinstance(action, int | np.integer):
            return _ACTIONS[action]
        return _ACTIONS[as_array(action).item()]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"action must be 0 (idle) or 1 (transmit), not {action!r}") from None
