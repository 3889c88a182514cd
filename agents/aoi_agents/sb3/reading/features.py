"""Clues about a model that observes a link's features, whose space says little of the link."""

import math
from typing import Any

import numpy as np

from aoi_agents.sb3.trials.layers import is_same_space
from aoi_gym import Scenario
from aoi_gym.link.observations import encode, factor, observation_space
from aoi_gym.link.scenario import Axes

# Up to a packet and a charge join the first three. One-hot rows are this short on no real link.
_WIDTHS = (3, 4, 5)


def is_features(space: Any) -> bool:
    """Return whether this is the space of a link's features."""
    return any(
        is_same_space(space, observation_space("features", (2,) * width)) for width in _WIDTHS
    )


def nearest_features(rows: Any, axes: Axes) -> Any:
    """Move each entry of a batch to the nearest value that it can have with these axes."""
    grid = encode("features", axes, factor(axes, np.arange(math.prod(axes))))
    nearest = np.empty(rows.shape, grid.dtype)
    for column, values in enumerate(map(np.unique, grid.T)):
        nearest[:, column] = values[np.digitize(rows[:, column], (values[1:] + values[:-1]) / 2)]
    return nearest


def on_grid(rows: Any, scenario: Scenario) -> bool:
    """Return whether the link can show these features."""
    if rows.shape[1] != len(scenario.axes):
        return False
    nearest = nearest_features(rows, scenario.axes)
    return bool(np.allclose(rows, nearest, rtol=0, atol=1e-6))


def has_raw_flags(rows: Any) -> bool:
    """Return whether each dispersion flag is 0 or 1, which rescaling seldom leaves it."""
    return bool(np.isin(rows[:, 1], (0, 1)).all())


def are_stacked(rows: Any) -> bool:
    """Return whether each row looks like several frames of features."""
    widths = (one for one in _WIDTHS if rows.shape[1] > max(_WIDTHS) and rows.shape[1] % one == 0)
    fits = any(has_raw_flags(rows.reshape(-1, width)) for width in widths)
    return fits and bool((rows.sum(axis=1) != 1).any())
