"""The paper's Theorems 1 and 2, for a policy that looks at the channel alone.

The sensor transmits with probability `transmit[c]` in channel state c, so it delivers with
probability h = transmit * success. With Q = P diag(1 - h), W = P diag(h) and Z = (I - Q)^-1,
the next delivery comes y slots after one in state c, and in state c', with probability
(Q^(y-1) W)[c, c']. With w = stationary * h, the rate of deliveries in each state,

    Pr{age = a, dispersion = d} = w Q^(d-1) W Q^(a-1) 1.

`transmit` is one probability, or one for each state. A grid of `ages` and `dispersions` gives an
array of shape `ages.shape + dispersions.shape`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.links.evaluation.grids import check_points
from aoi_baselines.markov.elimination import as_chain, total_until
from aoi_gym import Channel
from aoi_gym.support.checks import Floats, Integers, check_integer, check_probabilities
from aoi_gym.support.errors import InputError

MAX_POINT = 100_000
MAX_ORDER = 1_000


@dataclass(frozen=True)
class DeliveryMoments:
    """The moments of the paper's Theorem 1.

    Attributes:
        throughput: Deliveries per slot, the reciprocal of the mean interval between them.
        mean_age, mean_dispersion: As in `Metrics`.
        interval_covariance: The covariance of two consecutive intervals.
    """

    throughput: float
    mean_age: float
    mean_dispersion: float
    interval_covariance: float


@dataclass(frozen=True)
class DispersionBound:
    """Theorem 2: on a reversible channel, `mean_dispersion == bound + variance_term`.

    Attributes:
        reversible: Whether the theorem applies. If not, the mean may fall below the bound.
        bound: 1 / throughput.
        variance_term: The variance of the expected wait after a delivery, times the throughput.
        equality: Whether the theorem says that the bound is met: the channel is reversible, and
            that wait is the same in every state where deliveries happen.
        mean_dispersion: As in `Metrics`.
    """

    reversible: bool
    bound: float
    variance_term: float
    equality: bool
    mean_dispersion: float


class Marginals(NamedTuple):
    """A marginal PMF or CDF of the age and of the dispersion, at the same points."""

    age: Floats
    dispersion: Floats


class _Deliveries:
    """The matrices Q and W, the rates w, and the expected wait Z 1 after a delivery."""

    def __init__(self, channel: Channel, transmit: ArrayLike) -> None:
        if not isinstance(channel, Channel):
            raise InputError("channel must be a Channel, such as scenario.channel")
        chances = check_probabilities("transmit", transmit)
        if chances.shape not in ((), (channel.states,)):
            raise InputError(f"transmit must be one probability, or {channel.states}: one a state")
        hits = chances * np.array(channel.success)
        if not hits.any():
            raise InputError("nothing is ever delivered; transmit in a state with success above 0")
        self.silent = np.array(channel.transition) * (1 - hits)
        self.delivering = np.array(channel.transition) * hits
        self.rates = channel.stationary * hits
        self.wait = self.until_delivery(np.ones(channel.states))

    def until_delivery(self, reward: Floats) -> Floats:
        """Return Z reward, without the subtraction in I - Q."""
        n = len(reward)
        chain = np.zeros((n + 1, n + 1))
        chain[:n, :n], chain[:n, n] = self.silent, self.delivering.sum(axis=1)
        return total_until(as_chain(chain), np.arange(n + 1) == n, np.append(reward, 0)[:, None])[
            :n, 0
        ]

    def surviving(self, ages: Integers, cumulative: bool) -> Floats:
        """Return Q^(a-1) 1, or its sum up to a, for each age a. Shape (..., n)."""
        rows = np.zeros((ages.max(initial=1) + 1, len(self.rates)))
        rows[1] = 1.0
        for age in range(2, len(rows)):
            rows[age] = self.silent @ rows[age - 1]
        return (rows.cumsum(axis=0) if cumulative else rows)[ages]

    def entering(self, dispersions: Integers, cumulative: bool, order: int = 1) -> Floats:
        """Return the rate of deliveries in each state whose last `order` intervals add up to d."""
        # Row j of `open_` is the rate of being d slots past a delivery, with j more since.
        open_ = np.zeros((check_integer("order", order, 1, MAX_ORDER), len(self.rates)))
        open_[0] = self.rates
        rows = np.zeros((dispersions.max(initial=0) + 1, len(self.rates)))
        for dispersion in range(1, len(rows)):
            delivered, open_ = open_ @ self.delivering, open_ @ self.silent
            open_[1:] += delivered[:-1]
            rows[dispersion] = delivered[-1]
        return (rows.cumsum(axis=0) if cumulative else rows)[dispersions]

    def joint(
        self, ages: ArrayLike, dispersions: ArrayLike, cumulative: bool, order: int
    ) -> Floats:
        return np.asarray(
            np.inner(
                self.surviving(check_points("ages", ages, MAX_POINT), cumulative),
                self.entering(
                    check_points("dispersions", dispersions, MAX_POINT), cumulative, order
                ),
            )
        )

    def marginals(self, points: ArrayLike, cumulative: bool, order: int) -> Marginals:
        whole = check_points("points", points, MAX_POINT)
        age = self.surviving(whole, cumulative) @ self.rates
        return Marginals(age, self.entering(whole, cumulative, order) @ self.wait)


def joint_cdf(
    channel: Channel,
    ages: ArrayLike,
    dispersions: ArrayLike,
    *,
    transmit: ArrayLike = 1.0,
    order: int = 1,
) -> Floats:
    """Return Pr{age <= a, dispersion <= d} on a grid.

    It holds for a policy that looks at the channel alone, and has the shape
    `ages.shape + dispersions.shape`. The time grows with the order, the greatest dispersion and
    the square of the number of channel states.

    Args:
        ages, dispersions: The values of a and of d, as whole numbers up to 100,000.
        transmit: The probability of transmitting, or one for each channel state.
        order: How many of the last intervals between deliveries the dispersion spans, up to 1,000.

    >>> channel = Channel.gilbert_elliott(correlation=0.9, success=(0.9, 0.1))
    >>> joint_cdf(channel, [5], [3, 6]).round(4)
    array([[0.616 , 0.6687]])
    """
    return _Deliveries(channel, transmit).joint(ages, dispersions, True, order)


def joint_pmf(
    channel: Channel,
    ages: ArrayLike,
    dispersions: ArrayLike,
    *,
    transmit: ArrayLike = 1.0,
    order: int = 1,
) -> Floats:
    """Return Pr{age = a, dispersion = d} on a grid. The arguments are those of `joint_cdf`."""
    return _Deliveries(channel, transmit).joint(ages, dispersions, False, order)


def marginal_cdfs(
    channel: Channel, points: ArrayLike, *, transmit: ArrayLike = 1.0, order: int = 1
) -> Marginals:
    """Return Pr{age <= x} and Pr{dispersion <= x} at each point, as `age` and `dispersion`.

    Args:
        points: The values of x, as whole numbers up to 100,000.
        transmit, order: As for `joint_cdf`.
    """
    return _Deliveries(channel, transmit).marginals(points, True, order)


def marginal_pmfs(
    channel: Channel, points: ArrayLike, *, transmit: ArrayLike = 1.0, order: int = 1
) -> Marginals:
    """Return Pr{age = x} and Pr{dispersion = x} at each point.

    The arguments and the result's fields are those of `marginal_cdfs`.
    """
    return _Deliveries(channel, transmit).marginals(points, False, order)


def delivery_moments(channel: Channel, *, transmit: ArrayLike = 1.0) -> DeliveryMoments:
    """Return the throughput and the means under a policy that looks at the channel alone.

    In the paper's notation the throughput is w 1, the mean age w Z^2 1 and the mean dispersion
    w Z^2 W Z 1.

    Args:
        transmit: As for `joint_cdf`.
    """
    process = _Deliveries(channel, transmit)
    throughput = float(process.rates.sum())
    next_interval = process.until_delivery(process.delivering @ process.wait)
    mean_dispersion = float(process.rates @ process.until_delivery(next_interval))
    return DeliveryMoments(
        throughput=throughput,
        mean_age=float(process.rates @ process.until_delivery(process.wait)),
        mean_dispersion=mean_dispersion,
        interval_covariance=(mean_dispersion - 1 / throughput) / throughput,
    )


def is_reversible(channel: Channel) -> bool:
    """Return whether the flow between any two states is the same both ways, to rounding."""
    flow = channel.stationary[:, None] * np.array(channel.transition)
    return bool(np.allclose(flow, flow.T, rtol=1e-9, atol=0))


def dispersion_bound(channel: Channel, *, transmit: ArrayLike = 1.0) -> DispersionBound:
    """Return the terms of the paper's Theorem 2, a lower bound on the mean dispersion.

    Args:
        transmit: As for `joint_cdf`.
    """
    process, moments = _Deliveries(channel, transmit), delivery_moments(channel, transmit=transmit)
    reversible, bound = is_reversible(channel), 1 / moments.throughput
    return DispersionBound(
        reversible=reversible,
        bound=bound,
        variance_term=float(process.rates @ (process.wait - bound) ** 2),
        equality=reversible and np.allclose(process.wait[process.rates > 0], bound, 1e-9, 0),
        mean_dispersion=moments.mean_dispersion,
    )
