"""Fit a hidden Markov channel to a trace, by maximum likelihood."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.link.channel import Channel
from aoi_gym.support.checks import Floats, check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.traces.trace import DELIVERED, LOST, Outcomes, Trace, as_outcomes

MAX_STATES = 16
MOST_STATES_TRIED = 5
# A longer trace is fitted on this many slots, in evenly spaced stretches.
MAX_FITTED_SLOTS, _STRETCHES = 300_000, 30
# The deliveries, and the losses, that each parameter needs.
_EVENTS_PER_PARAMETER = 25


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


def fit_channel(
    trace: Trace | ArrayLike,
    *,
    states: int | None = None,
    on_progress: Callable[[int], object] = lambda size: None,
) -> Fit:
    """Fit a channel to a trace. The fit is repeatable.

    Args:
        trace: A `Trace`, or an array with 1 for each delivery and 0 for each loss. In a trace's
            idle slots the channel moves unobserved.
        states: The size of the channel. By default it grows from 1, up to 5, while the Bayesian
            information criterion falls.
        on_progress: Called with each size once it is fitted.

    Warns:
        FitWarning: If the fitted slots are too few for that size.

    >>> fit_channel([1, 0, 1, 1] * 100, states=1).channel.success
    (0.75,)
    """
    from aoi_gym.traces.fitting.baum_welch import Observed  # These load numba.
    from aoi_gym.traces.fitting.multistart import growing

    outcomes = as_outcomes(trace)
    if DELIVERED not in outcomes:
        raise InputError("the trace has no delivery; check the column and the signal level")
    largest = (
        MOST_STATES_TRIED if states is None else check_integer("states", states, 1, MAX_STATES)
    )
    stretches = _stretches(outcomes)
    fitted, observed = np.concatenate(stretches), Observed(stretches)
    deliveries, losses = (int(np.count_nonzero(fitted == one)) for one in (DELIVERED, LOST))

    bic: dict[int, float] = {}
    models = {}
    for size, found in enumerate(growing(observed, deliveries + losses, largest), 1):
        models[size], bic[size] = found
        on_progress(size)
        # Two states may gain nothing on a channel that goes round three.
        if states is None and size > 2 and bic[size] >= min(bic[one] for one in range(1, size)):
            break
    bic = bic if states is None else {largest: bic[largest]}
    best = min(bic, key=bic.__getitem__)
    if LOST not in outcomes:
        message = "the trace has no loss, so the link looks perfect; check the column and the level"
        warnings.warn(message, FitWarning, stacklevel=2)
    elif min(deliveries, losses) < (needed := _EVENTS_PER_PARAMETER * max(best, 2) ** 2):
        part = (
            "it has" if len(fitted) == len(outcomes) else f"the {len(fitted):,} fitted slots have"
        )
        warnings.warn(
            f"the trace is too short to trust a {best}-state fit: {part} {deliveries:,} "
            f"deliveries and {losses:,} losses, and it needs {needed:,} of each",
            FitWarning,
            stacklevel=2,
        )
    return Fit(_channel(models[best].transition, models[best].success), bic, len(fitted))


def _stretches(flags: Outcomes) -> list[Outcomes]:
    if len(flags) <= MAX_FITTED_SLOTS:
        return [flags]
    length = MAX_FITTED_SLOTS // _STRETCHES
    starts = np.linspace(0, len(flags) - length, _STRETCHES).astype(int)
    return [flags[start : start + length] for start in starts]


def _channel(transition: Floats, success: Floats) -> Channel:
    order = np.argsort(-success, kind="stable")
    transition = _rounded(transition[np.ix_(order, order)])
    # Each row's largest entry takes up the rounding, so that a saved file's rows sum to 1.
    transition[range(len(order)), transition.argmax(axis=1)] += 1 - transition.sum(axis=1)
    return Channel(transition.round(14), success[order].round(6))


def _rounded(values: Floats) -> Floats:
    """Round to six significant digits."""
    return np.reshape([float(f"{value:.6g}") for value in values.flat], values.shape)
