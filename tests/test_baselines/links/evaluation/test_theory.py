import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_baselines import (
    delivery_moments,
    dispersion_bound,
    joint_cdf,
    joint_pmf,
    marginal_cdfs,
    marginal_pmfs,
)
from aoi_gym import Channel, InputError
from support import channels, generators

POINTS = np.arange(9)


@pytest.mark.parametrize(
    ("success", "correlation", "means", "cdf", "by_order"),
    [
        ((0.9, 0.1), 0, (2, 2), 0.84765625, (0.9536132813, 0.8627929688, 0.6357421875)),
        ((0.7, 0.3), 0, (2, 2), 0.84765625, (0.9536132812, 0.8627929688, 0.6357421875)),
        (
            (0.9, 0.1),
            0.9,
            (4.198473282, 3.359361343),
            0.6160082216,
            (0.6687314195, 0.5886691941, 0.5349292306),
        ),
        (
            (0.7, 0.3),
            0.9,
            (2.30125523, 2.238231123),
            0.7778397322,
            (0.8842856061, 0.7648707727, 0.5911692871),
        ),
    ],
)
def test_always_transmitting(success, correlation, means, cdf, by_order):
    channel = Channel.gilbert_elliott(correlation=correlation, success=success)
    moments = delivery_moments(channel)
    assert (moments.mean_age, moments.mean_dispersion) == pytest.approx(means, abs=1e-8)
    assert joint_cdf(channel, 5, 3) == pytest.approx(cdf, abs=1e-9)
    orders = [joint_cdf(channel, 5, 6, order=order) for order in (1, 2, 3)]
    assert orders == pytest.approx(by_order, abs=1e-9)


def test_a_non_reversible_channel_falls_below_the_bound():
    cycle = [[0.05, 0.9, 0.05], [0.05, 0.05, 0.9], [0.9, 0.05, 0.05]]
    channel = Channel(cycle, [0.95, 0.95, 0.05])
    result = dispersion_bound(channel)
    assert (result.reversible, result.equality) == (False, False)
    assert (result.mean_dispersion, result.bound) == pytest.approx((1.437113833, 1.538461538))
    assert delivery_moments(channel).interval_covariance < 0


@given(channels(), generators(), st.integers(1, 3))
def test_the_pmf_sums_to_the_cdf(channel, rng, order):
    options = {"transmit": rng.uniform(0.1, 1, channel.states), "order": order}
    summed = joint_pmf(channel, POINTS, POINTS, **options).cumsum(0).cumsum(1)
    assert np.allclose(summed, joint_cdf(channel, POINTS, POINTS, **options), atol=1e-14)
    marginals = np.cumsum(marginal_pmfs(channel, POINTS, **options), axis=1)
    assert np.allclose(marginals, marginal_cdfs(channel, POINTS, **options), atol=1e-14)


@given(channels(["memoryless"]), generators())
def test_a_memoryless_channel_gives_the_product_form(channel, rng):
    transmit = rng.uniform(0.1, 1, channel.states)
    geometric = 1 - (1 - channel.stationary @ (transmit * channel.success)) ** POINTS
    cdf = joint_cdf(channel, POINTS, POINTS[:4], transmit=transmit)
    assert np.allclose(cdf, np.outer(geometric, geometric[:4]), atol=1e-14)
    assert np.allclose(marginal_cdfs(channel, POINTS, transmit=transmit), geometric, atol=1e-14)


@given(channels(["reversible"]), generators())
def test_a_reversible_channel_obeys_the_bound(channel, rng):
    transmit = rng.uniform(0.1, 1, channel.states)
    result = dispersion_bound(channel, transmit=transmit)
    assert result.reversible
    assert result.mean_dispersion == pytest.approx(result.bound + result.variance_term)
    covariance = delivery_moments(channel, transmit=transmit).interval_covariance
    assert covariance == pytest.approx(result.variance_term * result.bound, abs=1e-9)


@pytest.mark.parametrize(("transmit", "equal"), [([1, 0], True), ([1 / 9, 1], True), (1, False)])
def test_the_equality_condition(transmit, equal):
    channel = Channel.gilbert_elliott(correlation=0.9, success=(0.9, 0.1))
    assert dispersion_bound(channel, transmit=transmit).equality == equal


def test_a_high_order_is_a_negative_binomial():
    from scipy.stats import nbinom

    found = marginal_cdfs(Channel([[1]], [0.5]), 410, order=200).dispersion
    assert found == pytest.approx(nbinom.cdf(210, 200, 0.5))


def test_bad_arguments_are_named():
    channel = Channel([[1]], [0.5])
    with pytest.raises(InputError, match="nothing is ever delivered"):
        delivery_moments(channel, transmit=0)
    with pytest.raises(InputError, match="ages must be whole numbers"):
        joint_cdf(channel, 10**9, 1)
