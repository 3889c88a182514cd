"""The Gymnasium environment."""

from bisect import bisect_right
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.envs import rendering
from aoi_gym.envs.settings import METADATA, Link
from aoi_gym.link.dynamics import (
    CURRENT_STATE,
    State,
    advance,
    charge,
    event_thresholds,
    locate,
    observe,
    slot_metrics,
)
from aoi_gym.link.observations import encode, observation_space
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import as_array, check_flag
from aoi_gym.support.errors import InputError

_STATES_REMEMBERED = 4096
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

    The *age* is the number of slots since the receiver's latest update was sent. The
    *dispersion* is the number of slots between its last two updates. A slot *violates* if
    either is above its threshold. The task is to keep the mean *penalty* low while transmitting
    in at most `scenario.budget` of the slots. By default the penalty is 1 for a violation.

    ## Actions
    `Discrete(2)`: 0 stays idle, 1 transmits. Anything else raises and changes nothing.

    ## Observations
    The state is (z - 1, b, c): z is the age capped at H (see `Scenario.age_cap`), b says whether
    the dispersion is above its threshold, and c is the channel state (see `Scenario.shape` for
    late channel knowledge and retries).

    | `observation=` | Space | Holds |
    | --- | --- | --- |
    | `"factored"` | `MultiDiscrete([H, 2, n])` | (z - 1, b, c) |
    | `"index"` | `Discrete(2nH)` | the same, flattened in C order |
    | `"onehot"` | float32 `Box` of shape (2nH,) | a one at that index |
    | `"features"` | float32 `Box(0, 1, (3,))` | (z - 1, b, c), each over its largest value |

    ## Start
    Age 1, dispersion 1, and a channel state from the stationary law.

    ## Rewards
    `-penalty - multiplier * action`, for the uncapped state in which the action was taken.

    ## Episode end
    The task never terminates. The registered ids truncate after 1,000 steps.

    ## Info
    | Key | Meaning |
    | --- | --- |
    | `penalty` | The slot's penalty |
    | `violation`, `cost` | 0.0 or 1.0: the slot violated; the action |
    | `delivered` | The ACK |
    | `age`, `dispersion` | Uncapped, for the new observation |
    | `episode_violations`, `episode_cost` | Totals since the reset |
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
        self.observation_space = observation_space(observation, self._shape)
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
        self._known: dict[State, tuple[Any, float]] = {}
        if (state := getattr(self, "_state", None)) is not None:  # It was pickled in mid-episode.
            self._next_penalty = self._meet(state)[1]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. There are no options."""
        super().reset(seed=seed)
        state: State = (1, 1, self.scenario.channel.states, 0)
        for _ in range(self.scenario.csi_delay + 1):
            if not self._draws or self._generator is not self._np_random:
                self._draw_more()
            event = bisect_right(self._thresholds[state[2] & CURRENT_STATE], self._draws.pop())
            state, _, _ = advance(self._rules, state, 0, event)
        self._state, self._violations, self._cost = (1, 1, state[2], 0), _ZERO, _ZERO
        info = _RESET_INFO.copy()
        self._history.clear()
        rendering.remember(self._history, info)
        seen, self._next_penalty = self._meet(self._state)
        return self._encode(seen), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one slot."""
        try:
            transmit = _ACTIONS[action]
        except (KeyError, TypeError):
            transmit = _unwrap_action(action)
        if (before := self._state) is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        age, dispersion, path, outcomes = before
        if not self._draws or self._generator is not self._np_random:
            self._draw_more()
        row = self._thresholds[(path & CURRENT_STATE) + self._stride * outcomes]
        state, violated, delivered = advance(
            self._rules, before, transmit, bisect_right(row, self._draws.pop())
        )
        self._state = state
        penalty = self._next_penalty
        violation = cost = _ZERO
        reward = 0.0 - float(penalty)
        if violated:
            violation = _ONE
            self._violations += _ONE
        if transmit:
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
        if self._tally is not None:
            self._count(True, slot_metrics(self._scenario, age, dispersion, transmit, delivered))
        if self._recorder is not None:
            layout = self._recorder.layout
            key = (min(age, layout.oldest) - 1) * layout.width + 2 * locate(self._rules, before)
            self._recorder.add_slot(key + transmit, delivered, dispersion, penalty)
        if self.render_mode is not None:
            rendering.remember(self._history, info)
        seen, self._next_penalty = self._known.get(state) or self._meet(state)
        observation = seen.copy() if self.observation_mode == "factored" else self._encode(seen)
        return observation, reward, False, False, info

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

    def _meet(self, state: State) -> tuple[Any, float]:
        """Return a state's factored observation and its penalty. States recur, so both are kept."""
        if len(self._known) == _STATES_REMEMBERED:
            self._known.clear()
        seen, (table, power) = observe(self._rules, state), self._penalty
        penalty = charge(table.ravel(), (0, len(table), power), state[0], seen[1] == 1)
        return self._known.setdefault(state, (np.array(seen), np.float64(penalty)))

    def _encode(self, seen: Any) -> Any:
        if self.observation_mode == "index":
            z, b, context = seen.tolist()
            return (2 * z + b) * self._shape[2] + context
        return encode(self.observation_mode, self._shape, seen.copy())


def _unwrap_action(action: Any) -> int:
    try:
        return _ACTIONS[as_array(action).item()]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"action must be 0 (idle) or 1 (transmit), not {action!r}") from None
