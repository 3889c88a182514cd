"""The ways to show the state (z - 1, b, context) to an agent."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from aoi_gym.link.scenario import Shape
from aoi_gym.support.checks import Integers, check_choice

MODES = ("factored", "index", "onehot", "features")


def observation_space(mode: str, shape: Shape) -> spaces.Space[Any]:
    """Return the space of one observation."""
    if check_choice("observation", mode, MODES) == "factored":
        return spaces.MultiDiscrete(list(shape))
    if mode == "index":
        return spaces.Discrete(math.prod(shape))
    size = len(shape) if mode == "features" else math.prod(shape)
    return spaces.Box(0.0, 1.0, (size,), np.float32)


def encode(mode: str, shape: Shape, factored: Integers) -> NDArray[Any]:
    """Turn factored observations, shape (..., 3), into observations of `mode`."""
    if mode == "factored":
        return factored
    if mode == "features":
        return np.asarray(np.divide(factored, _largest(shape), dtype=np.float32))
    index: Integers = factored @ np.array([2 * shape[2], shape[2], 1])
    if mode == "index":
        return index
    onehot = np.zeros((*index.shape, math.prod(shape)), np.float32)
    np.put_along_axis(onehot, index[..., None], 1.0, axis=-1)
    return onehot


def factor(shape: Shape, index: Any) -> Integers:
    """Turn state indices into factored observations, shape (..., 3)."""
    return np.stack(np.unravel_index(index, shape), axis=-1).astype(np.int64, copy=False)


def decode(mode: str, shape: Shape, observation: Any) -> Integers:
    """Turn observations of `mode` into new factored ones, shape (..., 3)."""
    if mode == "factored":
        return np.array(observation)
    if mode == "features":
        return np.asarray(np.rint(observation * _largest(shape)), np.int64)
    return factor(shape, observation if mode == "index" else np.argmax(observation, axis=-1))


def flatten(factored: Integers, sizes: Any) -> Integers:
    """Do to a batch of factored observations, shape (B, k), what `FlattenObservation` does."""
    rows = np.zeros((len(factored), np.sum(sizes)), np.int64)
    np.put_along_axis(rows, factored + np.cumsum(sizes) - sizes, 1, axis=1)
    return rows


def _largest(shape: Shape) -> Integers:
    return np.maximum(np.subtract(shape, 1), 1)
