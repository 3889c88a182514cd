from itertools import product

import numpy as np
import pytest

from aoi_baselines import evaluate, replay
from aoi_baselines.devices.worst_rate import worst_rate
from aoi_gym import Channel, Scenario

BLIND = Scenario(age_threshold=3, dispersion_threshold=2, hide_channel=True)


@pytest.mark.parametrize(
    ("sends", "rate"),
    [
        ([0, 0, 1, 0.1], 1 / 3),  # Deliver everything.
        ([0, 0, 0, 0.7], 0.7),  # Lose everything.
        ([0, 1, 1, 0.1], 2 / 3),  # Lose the first try, and deliver the second.
        ([0, 0, 0, 0], 0),
    ],
)
def test_it_finds_the_worst_acks(sends, rate):
    table = np.broadcast_to(np.reshape(sends, (4, 1, 1)), BLIND.shape)
    assert worst_rate(BLIND, table) == pytest.approx(rate, abs=1e-5)


def test_a_state_that_cannot_be_reached_does_not_count():
    table = np.zeros(BLIND.shape)
    table[:, 1] = 1
    assert worst_rate(BLIND, table) == 0


@pytest.mark.parametrize("seed", range(3))
def test_it_is_that_of_the_worst_repeating_log(seed):
    table = np.random.default_rng(seed).integers(2, size=BLIND.shape)
    table[-1], table[-2] = 0, 1
    logs = (np.tile(one, 600) for n in range(1, 8) for one in product((0, 1), repeat=n) if any(one))
    worst = max(replay(BLIND, table, log, runs=1).metrics.rate for log in logs)
    assert worst_rate(BLIND, table) == pytest.approx(worst, abs=0.005)


def test_the_channel_is_chosen_but_the_harvest_is_not():
    assert worst_rate(Scenario(), lambda seen: 0.1 + 0.5 * seen[2]) == pytest.approx(0.6, abs=1e-5)
    charged = Scenario(battery=3, harvest_rate=0.2, channel=Channel([[1]], [0.5]))
    assert worst_rate(charged, lambda _: 0.5) == pytest.approx(
        evaluate(charged, lambda _: 0.5).rate, abs=1e-5
    )
