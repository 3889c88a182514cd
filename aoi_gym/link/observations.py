"""The ways to show the state (z - 1, b, context) to an agent. `axes` are a scenario's."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from aoi_gym.link.scenario import Axes, Shape
from aoi_gym.support.checks import Integers, check_choice

MODES = ("factored", "index", "onehot", "features")


def shape_of(axes: Axes) -> Shape:
    """Return the shape of a policy, which has one axis for all of the context."""
    return axes[0], 2, math.prod(axes[2:])


def observation_space(mode: str, axes: Axes) -> spaces.Space[Any]:
    """Return the space of one observation."""
    if check_choice("observation", mode, MODES) == "factored":
        return spaces.MultiDiscrete(list(shape_of(axes)))
    if mode == "index":
        return spaces.Discrete(math.prod(axes))
    size = len(axes) if mode == "features" else math.prod(axes)
    return spaces.Box(0.0, 1.0, (size,), np.float32)


def encode(mode: str, axes: Axes, factored: Integers) -> NDArray[Any]:
    """Turn factored observations, shape (..., 3), into observations of `mode`."""
    if mode == "factored":
        return factored
    if mode == "features":
        return as_features(factored, feature_sources(axes))
    contexts = math.prod(axes[2:])
    index: Integers = factored @ np.array([2 * contexts, contexts, 1])
    if mode == "index":
        return index
    onehot = np.zeros((*index.shape, math.prod(axes)), np.float32)
    np.put_along_axis(onehot, index[..., None], 1.0, axis=-1)
    return onehot


@lru_cache(maxsize=256)
def feature_sources(axes: Axes) -> Integers:
    """Return three rows with an entry for each feature: its factored column, stride and size."""
    strides = [1, 1, *(math.prod(axes[place + 1 :]) for place in range(2, len(axes)))]
    return np.array([np.minimum(range(len(axes)), 2), strides, axes])


def as_features(factored: Integers, sources: Integers) -> NDArray[np.float32]:
    """Return the place on each axis, over its largest value."""
    columns, strides, sizes = sources
    is_split = len(sizes) > factored.shape[-1]
    places = factored[..., columns] // strides % sizes if is_split else factored
    return np.asarray(np.divide(places, np.maximum(sizes - 1, 1), dtype=np.float32, order="C"))


def factor(axes: Axes, index: Any) -> Integers:
    """Turn state indices into factored observations, shape (..., 3)."""
    return np.stack(np.unravel_index(index, shape_of(axes)), axis=-1).astype(np.int64, copy=False)


def decode(mode: str, axes: Axes, observation: Any) -> Integers:
    """Turn observations of `mode` into new factored ones, shape (..., 3)."""
    if mode == "factored":
        return np.array(observation)
    if mode == "features":
        places = np.rint(observation * np.subtract(axes, 1)).astype(np.int64)
        return factor(axes, np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), axes))
    return factor(axes, observation if mode == "index" else np.argmax(observation, axis=-1))


def flatten(factored: Integers, sizes: Any) -> Integers:
    """Do to a batch of factored observations, shape (B, k), what `FlattenObservation` does."""
    rows = np.zeros((len(factored), np.sum(sizes)), np.int64)
    np.put_along_axis(rows, factored + np.cumsum(sizes) - sizes, 1, axis=1)
    return rows
