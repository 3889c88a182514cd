import numpy as np
import pytest

from aoi_baselines import score_fleet, score_lagrangian
from aoi_baselines.fleets.whittle import whittle_indices
from aoi_baselines.links.evaluation.metrics import possible_states
from aoi_gym import Channel, Fleet, InputError, Scenario

NOT_INDEXABLE = Scenario(
    channel=Channel([[0.125, 0.875], [0.678, 0.322]], [0.9745, 0.988]),
    age_threshold=4,
    dispersion_threshold=2,
)


@pytest.mark.parametrize("success", [0.2, 0.7, 1])
def test_the_closed_form_for_one_channel_state(success):
    """Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano (2018): p h (h + (2 - p) / p) / 2."""
    ages = np.arange(1, 65)
    indices = whittle_indices(Scenario(channel=Channel([[1]], [success]), penalty="age"))
    assert indices[:, 0, 0] == pytest.approx(
        success * ages * (ages + 2 / success - 1) / 2, rel=1e-6
    )


@pytest.mark.parametrize("price", [0.05, 0.3, 0.6, 1, 3, 6])
@pytest.mark.parametrize("scenario", [Scenario(), Scenario(retries=1, penalty=[0, 1, 1, 2])])
def test_sending_above_a_price_is_optimal_at_that_price(scenario, price):
    policy = (whittle_indices(scenario) > price) & possible_states(scenario)
    assert score_lagrangian(scenario, policy, multiplier=price).gap < 1e-9


def test_a_sensor_that_is_not_indexable_is_refused():
    with pytest.raises(InputError, match="sensor 1 has no Whittle index: it is not indexable"):
        score_fleet(Fleet([Scenario(), NOT_INDEXABLE], 1), "whittle")
