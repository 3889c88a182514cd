"""What the single and the vector environment of an MDP share, with their rendering."""

import warnings
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.envs.pair_recorder import PairRecorder
from aoi_gym.envs.registration import EPISODE_STEPS
from aoi_gym.envs.rendering import text_picture
from aoi_gym.envs.settings import Settings
from aoi_gym.mdp.dynamics import dynamics_of
from aoi_gym.mdp.mdp import ConstrainedMDP, as_mdp, check_prices
from aoi_gym.mdp.observations import Observer
from aoi_gym.problem import ProblemLike, or_warn
from aoi_gym.support.files import printable

WINDOW = 10
# A slot's time, its pair and its transition.
History = deque[tuple[int, int, int]]


class MDPSettings(Settings[PairRecorder]):
    """The settings of an MDP's environment."""

    _key = "mdp"
    _derived: tuple[str, ...] = "_dynamics", "_observe", "_allowed", "_masks"

    def __init__(
        self, mdp: ProblemLike, observation: str, multiplier: ArrayLike, render_mode: str | None
    ) -> None:
        Settings.__init__(self, observation, render_mode)
        self._mdp = as_mdp(or_warn(mdp, "power"))
        self.set_multiplier(multiplier)
        self._derive()

    def _derive(self) -> None:
        self._dynamics, self._allowed = dynamics_of(self._mdp), self._mdp.allowed
        self._masks = self._allowed.astype(np.int8)  # `Discrete.sample` takes no other type.
        self._observe = Observer(self._mdp, self.observation_mode)

    def _new_recorder(self, copies: int, **options: int) -> PairRecorder:
        return PairRecorder(self._mdp, copies, **options)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._derived}

    @property
    def mdp(self) -> ConstrainedMDP:
        """The MDP that is played. It is fixed for the life of the environment."""
        return self._mdp

    def set_multiplier(self, multiplier: ArrayLike) -> None:
        """Set the price of each cost, from the next step on. One number prices all alike."""
        self._prices = check_prices(self._mdp, multiplier)

    @property
    def multiplier(self) -> Any:
        """The price of the cost in the reward, or a tuple of them for several costs."""
        return tuple(self._prices.tolist()) if len(self._prices) > 1 else self._prices.item()

    @multiplier.setter
    def multiplier(self, multiplier: ArrayLike) -> None:
        self.set_multiplier(multiplier)

    def _frame(self, history: History, state: int) -> Any:
        """Return a line for each recent slot and one for the state now, as text or as pixels."""
        mdp, lines = self._mdp, []
        for time, pair, transition in history:
            before, action = divmod(pair, mdp.actions)
            penalty, *costs = (f"{one:g}" for one in self._dynamics.values[transition])
            lines.append(
                f"slot {time}: {mdp.states[before]}, action {mdp.tables.actions[action]}, "
                f"penalty {penalty}, cost {' and '.join(costs)}"
            )
        lines.append(f"slot {history[-1][0] + 1 if history else 0}: {mdp.states[state]}\n")
        text = printable("\n".join(lines))
        return text if self.render_mode == "ansi" else text_picture(text)


def remember(history: History, pair: int, transition: int) -> None:
    """Add a slot to `history`."""
    history.append((history[-1][0] + 1 if history else 0, pair, transition))


def warn_of_limit(mdp: ConstrainedMDP, limit: int | None) -> None:
    """Warn if the default time limit cuts episodes before their horizon."""
    if limit == EPISODE_STEPS < (mdp.horizon or 0):
        warnings.warn(
            f"episodes are cut after {limit:,} steps, before the horizon of {mdp.horizon:,}; make "
            "the environment with max_episode_steps=-1",
            stacklevel=3,
        )
