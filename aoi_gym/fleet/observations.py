"""The two ways to show a fleet's state, and the two kinds of action."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from aoi_gym.fleet.fleet import Fleet
from aoi_gym.link.observations import as_features
from aoi_gym.support.checks import Floats, Integers, check_choice
from aoi_gym.support.errors import InputError

MODES = ("factored", "features")
ACTIONS = ("priorities", "discrete")


def observation_space(mode: str, fleet: Fleet) -> spaces.Space[Any]:
    """Return the space of one observation."""
    if check_choice("observation", mode, MODES) == "factored":
        return spaces.MultiDiscrete(fleet.shapes.ravel())
    return spaces.Box(0.0, 1.0, (fleet.features.shape[1],), np.float32)


def action_space(kind: str, fleet: Fleet) -> spaces.Space[Any]:
    """Return the space of one action."""
    if check_choice("action", kind, ACTIONS) == "priorities":
        return spaces.Box(-1.0, 1.0, (fleet.size,), np.float32)
    if fleet.capacity > 1:
        raise InputError('action="discrete" needs a capacity of 1; leave it out to give priorities')
    return spaces.Discrete(fleet.size + 1)


def encode(mode: str, fleet: Fleet, factored: Integers) -> NDArray[Any]:
    """Turn the sensors' states, shape (B, N, k), into a row of `mode` for each copy."""
    flat = factored.reshape(len(factored), -1)
    if mode == "factored":
        return flat
    return as_features(flat, fleet.features)


def on_observations(mode: str, fleet: Fleet, policy: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return a function of the sensors' states, (B, N, k), that shows `policy` this mode."""
    return policy if mode == "factored" else lambda seen: policy(encode(mode, fleet, seen))


def as_priorities(choices: Integers, size: int) -> NDArray[np.float64]:
    """Turn discrete actions, shape (B,), into priorities, shape (B, N). N serves none."""
    return np.asarray(choices[:, None] == np.arange(size), np.float64)


class StateNumbers:
    """Numbers the sensors' states through tables that lie end to end, each in C order.

    Args:
        shapes: Each table's shape, padded to one length.
        of_sensor: Each sensor's table. By default sensor i has table i.
    """

    def __init__(self, shapes: ArrayLike, of_sensor: Any = slice(None)) -> None:
        self._shapes = np.asarray(shapes)
        self._edges = np.cumsum([0, *self._shapes.prod(axis=1)])
        self.size, self.starts = int(self._edges[-1]), self._edges[:-1][of_sensor]
        self._sizes = np.ascontiguousarray(self._shapes[of_sensor].T)

    def __call__(self, seen: Integers) -> Integers:
        """Return the numbers of factored observations, shape (..., N, k)."""
        numbers = seen[..., 0]
        for entry in range(1, len(self._sizes)):
            numbers = numbers * self._sizes[entry] + seen[..., entry]
        return np.asarray(numbers + self.starts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "contexts" in state:  # Up to release 0.4 every sensor was a link.
            state["_sizes"] = np.array(np.broadcast_arrays(0, 2, state.pop("contexts")))
        vars(self).update(state)

    def split(self, values: Floats) -> list[Floats]:
        """Cut an entry for each number into the tables."""
        parts = zip(np.split(values, self._edges[1:-1]), self._shapes, strict=True)
        return [part.reshape(shape) for part, shape in parts]
