"""Clues about a model that observes a link's features, whose space is the same on every link."""

import math
from typing import Any

import numpy as np

from aoi_gym import Scenario
from aoi_gym.link.observations import encode, factor, observation_space
from aoi_gym.link.policy import policy_shape
from aoi_gym.link.scenario import Shape

_SPACE = observation_space("features", Scenario().shape)


def is_features(space: Any) -> bool:
    """Return whether this is the space of a link's features."""
    return bool(space == _SPACE)


def nearest_features(rows: Any, shape: Shape) -> Any:
    """Move each entry of a batch to the nearest value that it can have on a link of this shape."""
    grid = encode("features", shape, factor(shape, np.arange(math.prod(shape))))
    nearest = np.empty(rows.shape, grid.dtype)
    for column, values in enumerate(map(np.unique, grid.T)):
        nearest[:, column] = values[np.digitize(rows[:, column], (values[1:] + values[:-1]) / 2)]
    return nearest


def on_grid(rows: Any, scenario: Scenario, hide_channel: bool = False) -> bool:
    """Return whether the link can show these features."""
    nearest = nearest_features(rows, policy_shape(scenario, hide_channel))
    return bool(np.allclose(rows, nearest, rtol=0, atol=1e-6))


def has_raw_flags(rows: Any) -> bool:
    """Return whether each dispersion flag is 0 or 1, which rescaling seldom leaves it."""
    return bool(np.isin(rows[:, 1], (0, 1)).all())


def are_stacked(rows: Any) -> bool:
    """Return whether each row looks like several frames of features."""
    (width,) = _SPACE.shape or ()
    fits = rows.shape[1] > width and rows.shape[1] % width == 0
    return fits and has_raw_flags(rows.reshape(-1, width)) and (rows.sum(axis=1) != 1).any()
