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
    observe,
    slot_metrics,
)
from aoi_gym.link.observations import encode, observation_space
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.errors import InputError

_ACTIONS: dict[Any, int] = {0: 0, 1: 1}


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

    >>> env = gym.make("AoILagrangian-v0", scenario={"budget": 0.3})
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(1)
    >>> reward, info["cost"], terminated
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
    ) -> None:
        Link.__init__(self, scenario, observation, multiplier, render_mode)
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = observation_space(observation, self._shape)
        self._history: deque[rendering.Slot] = deque(maxlen=rendering.WINDOW)
        self._state: State | None = None
        self._generator: np.random.Generator | None = None
        self._draws: list[float] = []
        self._violations = self._cost = 0.0

    def _derive(self) -> None:
        super()._derive()
        self._thresholds: list[list[float]] = event_thresholds(self._scenario).tolist()
        self._costs: list[float] = self._penalty.table.ravel().tolist()
        self._form = 0, len(self._penalty.table), self._penalty.power

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. There are no options."""
        super().reset(seed=seed)
        state: State = (1, 1, self.scenario.channel.states, 0)
        for _ in range(self.scenario.csi_delay + 1):
            state, _, _ = advance(self._rules, state, 0, self._draw_event(state))
        self._violations = self._cost = 0.0
        self._history.clear()
        return self._enter((1, 1, state[2], 0), 0.0, 0.0, 0.0, False, False)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one slot."""
        try:
            transmit = _ACTIONS[action]
        except (KeyError, TypeError):
            transmit = _unwrap_action(action)
        if (before := self._state) is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        state, violated, delivered = advance(
            self._rules, before, transmit, self._draw_event(before)
        )
        if self._tally is not None:
            self._count(True, slot_metrics(self._scenario, *before[:2], transmit, delivered))
        violation, cost = 1.0 if violated else 0.0, 1.0 if transmit else 0.0
        self._violations += violation
        self._cost += cost
        penalty = charge(self._costs, self._form, before[0], before[1] > self._rules[1])
        observation, info = self._enter(state, penalty, violation, cost, delivered, True)
        return observation, 0.0 - penalty - self._multiplier * cost, False, False, info

    def render(self) -> Any:
        """Show the recent age and dispersion against their thresholds."""
        if self.render_mode is None:
            return None
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return rendering.render(self.render_mode, self.scenario, self._history)

    def _draw_event(self, state: State) -> int:
        if not self._draws or self._generator is not self._np_random:
            # The same numbers as drawing one at a time, at a tenth of the cost.
            self._generator = self.np_random
            self._draws = self._generator.random(256)[::-1].tolist()
        row = (state[2] & CURRENT_STATE) + self._stride * state[3]
        return bisect_right(self._thresholds[row], self._draws.pop())

    def _enter(
        self,
        state: State,
        penalty: float,
        violation: float,
        cost: float,
        delivered: bool,
        played: bool,
    ) -> tuple[Any, dict[str, Any]]:
        self._state = state
        info = {
            "violation": violation,
            "cost": cost,
            "delivered": delivered,
            "age": state[0],
            "dispersion": state[1],
            "episode_violations": self._violations,
            "episode_cost": self._cost,
            "played": played,
            "penalty": penalty,
        }
        if self.render_mode is not None:
            rendering.remember(self._history, info)
        seen = observe(self._rules, state)
        if self.observation_mode == "factored":
            return np.array(seen), info
        if self.observation_mode == "index":
            return (2 * seen[0] + seen[1]) * self._shape[2] + seen[2], info
        return encode("onehot", self._shape, np.array(seen)), info


def _unwrap_action(action: Any) -> int:
    try:
        return _ACTIONS[np.asarray(action).item()]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"action must be 0 (idle) or 1 (transmit), not {action!r}") from None
