"""Matrix products that give the same bits in plain and in compiled code.

Numba calls SciPy's BLAS, which need not round as NumPy's does. So plain code calls SciPy's too.
"""

from functools import partial

import numpy as np
from scipy.linalg import blas

from aoi_gym.support.checks import Floats
from aoi_gym.support.tiered import tiered


def _plain_sums(weights: Floats, rows: Floats) -> Floats:
    return np.asarray(blas.dgemv(1.0, rows.T, weights))


@partial(tiered, plain=_plain_sums)
def weighted_sums(weights: Floats, rows: Floats) -> Floats:
    """Return `weights @ rows`."""
    return weights @ rows


def _plain_product(left: Floats, right: Floats, out: Floats) -> None:
    out[:] = blas.dgemm(1.0, right.T, left.T).T


@partial(tiered, plain=_plain_product)
def multiply(left: Floats, right: Floats, out: Floats) -> None:
    """Write `left @ right` into `out`."""
    np.dot(left, right, out)
