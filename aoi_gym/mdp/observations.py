"""The ways to show an MDP's state to an agent."""

from typing import Any

import numpy as np
from gymnasium import spaces

from aoi_gym.link.observations import MODES
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Integers, check_choice


class Observer:
    """Turns the numbers of states into observations of one mode.

    Attributes:
        space: That of one observation.
        factored: Each state's entries, less their least values, shape (S, d).
        rows: Each state's observation, unless the mode is "onehot".
    """

    def __init__(self, mdp: ConstrainedMDP, mode: str) -> None:
        self.mode, size = check_choice("observation", mode, MODES), mdp.shape[0]
        entries = mdp.tables.states.reshape(size, -1)
        self.factored: Integers = entries - entries.min(axis=0)
        self.sizes = self.factored.max(axis=0) + 1
        self.rows: Any = self.factored
        self.space: spaces.Space[Any] = spaces.MultiDiscrete(self.sizes)
        if mode == "index":
            self.rows, self.space = np.arange(size), spaces.Discrete(size)
        elif mode != "factored":
            self.rows = (self.factored / np.maximum(self.sizes - 1, 1)).astype(np.float32)
            width = size if mode == "onehot" else len(self.sizes)
            self.space = spaces.Box(0.0, 1.0, (width,), np.float32)

    def __call__(self, states: Any) -> Any:
        """Return new observations, for one state's number or for an array of them."""
        if self.mode != "onehot":
            return self.rows.take(states, axis=0)
        onehot = np.zeros((*np.shape(states), len(self.rows)), np.float32)
        np.put_along_axis(onehot, np.asarray(states)[..., None], 1.0, axis=-1)
        return onehot
