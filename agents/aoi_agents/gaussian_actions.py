"""The transmit probability of a policy whose continuous action is drawn from a normal law."""

import numpy as np
from scipy.special import ndtr

from aoi_gym.support.checks import Floats


def mean_clipped(mean: Floats, spread: Floats) -> Floats:
    """E[clip(X, 0, 1)] = E[max(X, 0)] - E[max(X - 1, 0)], for a normal X."""

    def above(level: float) -> Floats:
        z = (mean - level) / spread
        return np.asarray(spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)))

    return np.asarray(np.clip(above(0) - above(1), 0, 1))


def mean_squashed(mean: Floats, spread: Floats) -> Floats:
    """E[(1 + tanh X) / 2] for a normal X, by the trapezoid rule, which converges geometrically."""
    points = np.linspace(-8, 8, 401)
    weights = np.exp(-(points**2) / 2)
    total = sum(w * np.tanh(mean + spread * z) for z, w in zip(points, weights, strict=True))
    return np.asarray(np.clip((1 + total / weights.sum()) / 2, 0, 1))
