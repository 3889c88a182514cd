"""Fit a hidden Markov channel to a trace, by maximum likelihood (Baum-Welch, from hmmlearn)."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from aoi_gym.link.channel import Channel
from aoi_gym.support.checks import Flags, Floats, check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.traces.trace import Trace, as_deliveries

MAX_STATES = 16
MOST_STATES_TRIED = 5
# A longer trace is fitted on this many slots, in evenly spaced stretches.
MAX_FITTED_SLOTS, _STRETCHES = 300_000, 30
# The deliveries, and the losses, that each parameter needs.
_EVENTS_PER_PARAMETER = 25
# EM finds local optima, so it gets a few iterations from each start, and the best goes on.
_STARTS, _TRIAL_ITERATIONS, _MAX_ITERATIONS = 6, 20, 400
# It stops when an iteration gains less log-likelihood than this for each slot.
_TOLERANCE = 2e-7


class FitWarning(UserWarning):
    """The trace is too short for its model, or the model fits it poorly."""


@dataclass(frozen=True)
class Fit:
    """A fitted channel.

    Attributes:
        channel: Its states run from the best to the worst.
        bic: The Bayesian information criterion of each size that was tried. Lower is better.
        fitted_slots: How many slots the fit used.
    """

    channel: Channel
    bic: dict[int, float]
    fitted_slots: int


def fit_channel(trace: Trace | ArrayLike, *, states: int | None = None) -> Fit:
    """Fit a channel to a trace in which every slot carried a packet. The fit is repeatable.

    Args:
        trace: A `Trace`, or an array with 1 for each delivery and 0 for each loss.
        states: The size of the channel. By default it grows from 1, up to 5, while the Bayesian
            information criterion falls.

    Warns:
        FitWarning: If the trace is too short for that size.

    >>> fit_channel([1, 0, 1, 1] * 100, states=1).channel.success
    (0.75,)
    """
    flags = as_deliveries(trace)
    rarer = int(min(flags.sum(), len(flags) - flags.sum()))
    if not flags.any():
        raise InputError("the trace has no delivery; check the column and the signal level")
    sizes = range(1, MOST_STATES_TRIED + 1)
    if states is not None:
        sizes = range(check_integer("states", states, 1, MAX_STATES), states + 1)
    stretches = _stretches(flags)
    slots = sum(map(len, stretches))

    bic: dict[int, float] = {}
    channels = {}
    for size in sizes:
        channels[size], log_likelihood = _fit(stretches, size)
        bic[size] = size**2 * math.log(slots) - 2 * log_likelihood
        if bic[size] >= bic.get(size - 1, math.inf):
            break
    best = min(bic, key=bic.__getitem__)
    if not rarer:
        message = "the trace has no loss, so the link looks perfect; check the column and the level"
        warnings.warn(message, FitWarning, stacklevel=2)
    elif rarer < (needed := _EVENTS_PER_PARAMETER * max(best, 2) ** 2):
        warnings.warn(
            f"the trace is too short to trust a {best}-state fit: it has {int(flags.sum()):,} "
            f"deliveries and {int((~flags).sum()):,} losses, and needs {needed:,} of each",
            FitWarning,
            stacklevel=2,
        )
    return Fit(channels[best], bic, slots)


def _stretches(flags: Flags) -> list[Flags]:
    if len(flags) <= MAX_FITTED_SLOTS:
        return [flags]
    length = MAX_FITTED_SLOTS // _STRETCHES
    starts = np.linspace(0, len(flags) - length, _STRETCHES).astype(int)
    return [flags[start : start + length] for start in starts]


def _fit(stretches: list[Flags], size: int) -> tuple[Channel, float]:
    from hmmlearn.hmm import CategoricalHMM

    data = np.concatenate(stretches).astype(np.int64)[:, None], list(map(len, stretches))
    rng = np.random.default_rng(size)

    def start() -> Any:
        # A sliver of prior weight keeps every move possible, and so the channel irreducible.
        model = CategoricalHMM(
            size,
            n_features=2,
            transmat_prior=1 + 1e-3,
            emissionprob_prior=1 + 1e-9,
            params="te",
            init_params="",
            implementation="scaling",
            n_iter=_TRIAL_ITERATIONS,
            tol=_TOLERANCE * len(data[0]),
        )
        success = rng.beta(0.7, 0.7, size).clip(0.02, 0.98)
        leaving = 10 ** rng.uniform(-2.5, -0.3, (size, 1))
        model.startprob_ = np.full(size, 1 / size)
        model.transmat_ = (1 - leaving) * np.eye(size) + leaving * rng.dirichlet([2] * size, size)
        model.emissionprob_ = np.stack([1 - success, success], axis=1)
        return model.fit(*data)

    with _quiet("hmmlearn"), threadpool_limits(1):
        trials = [start() for _ in range(_STARTS if size > 1 else 1)]
        model = max(trials, key=lambda trial: trial.monitor_.history[-1])
        model.set_params(n_iter=_MAX_ITERATIONS)
        model.monitor_.n_iter = _MAX_ITERATIONS
        log_likelihood = float(model.fit(*data).score(*data))
    order = np.argsort(-model.emissionprob_[:, 1], kind="stable")
    transition = _rounded(model.transmat_[np.ix_(order, order)])
    # The diagonal takes up the rounding, so that the rows of a saved file sum to 1 as they stand.
    transition += np.diag(1 - transition.sum(axis=1))
    return Channel(
        transition.round(14).clip(0), model.emissionprob_[order, 1].round(6)
    ), log_likelihood


def _rounded(values: Floats) -> Floats:
    """Round to six significant digits."""
    return np.reshape([float(f"{value:.6g}") for value in values.flat], values.shape)


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """hmmlearn logs that a short trace is short, which `FitWarning` says in our terms."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
