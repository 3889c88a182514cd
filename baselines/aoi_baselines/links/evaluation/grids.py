"""The ages and dispersions at which a distribution is asked for."""

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.support.checks import Integers
from aoi_gym.support.errors import InputError


def check_points(name: str, points: ArrayLike, limit: int) -> Integers:
    """Return `points`, one whole number or an array of them, if they lie in [0, limit]."""
    given = np.asarray(points)
    if given.dtype.kind not in "iuf" or not np.all((given >= 0) & (given <= limit)):
        raise InputError(f"{name} must be whole numbers from 0 to {limit:,}")
    whole = given.astype(np.int64)
    if np.any(whole != given):
        raise InputError(f"{name} must be whole numbers of slots")
    return whole
