import math

import numpy as np
import pytest
from hypothesis import given

from aoi_baselines import evaluate, joint_cdf, joint_law, joint_pmf, marginal_cdfs, solve
from support import THREE_STATES, generators, one_state, random_policy, scenarios

POINTS = np.array([3, 0, 1, 40, 2, 7, 7, 12])


@given(scenarios(delays=[0]), generators())
def test_it_agrees_with_theorem_one(scenario, rng):
    channel, transmit = scenario.channel, rng.uniform(0.1, 1, scenario.channel.states)
    law = joint_law(scenario, np.broadcast_to(transmit, scenario.shape))
    for ours, theorem in ((law.cdf, joint_cdf), (law.pmf, joint_pmf)):
        assert np.allclose(
            ours(POINTS, POINTS[:5]), theorem(channel, POINTS, POINTS[:5], transmit=transmit)
        )
    tails = law.age_tail(POINTS), law.dispersion_tail(POINTS)
    assert np.allclose(np.subtract(1, tails), marginal_cdfs(channel, POINTS, transmit=transmit))


@given(scenarios(), generators())
def test_it_agrees_with_evaluate_for_any_table(scenario, rng):
    policy = random_policy(scenario, rng)
    law, metrics = joint_law(scenario, policy), evaluate(scenario, policy)
    age, dispersion = scenario.age_threshold, scenario.dispersion_threshold
    found = 1 - law.cdf(age, dispersion), law.age_tail(age), law.dispersion_tail(dispersion)
    expected = metrics.violation, metrics.age_violation, metrics.dispersion_violation
    assert found == pytest.approx(expected, abs=1e-10)
    assert (law.infinite_age > 0) == (metrics.mean_age == math.inf)


@pytest.mark.parametrize("gives_up", [False, True])
def test_the_tails_add_up_to_the_uncapped_means(gives_up):
    policy = np.random.default_rng(0).uniform(0.2, 1, THREE_STATES.shape)
    policy[-1, 1] *= not gives_up
    law, metrics = joint_law(THREE_STATES, policy), evaluate(THREE_STATES, policy)
    assert law.dispersion_tail(range(400)).sum() == pytest.approx(metrics.mean_dispersion)
    if gives_up:
        assert (law.infinite_age, law.age_quantile(0.5)) == (pytest.approx(1), math.inf)
    else:
        assert law.age_tail(range(400)).sum() == pytest.approx(metrics.mean_age)


def test_far_tails_and_quantiles_of_a_geometric_law():
    law = joint_law(one_state(0.5, 3, 3, 1), lambda seen: 1)
    assert law.age_tail(200) == pytest.approx(0.5**200, rel=1e-12, abs=0)
    assert [law.age_quantile(q) for q in (0.1, 0.5, 0.75, 0.76)] == [1, 1, 2, 3]
    slow = joint_law(one_state(1, 3, 3, 1), lambda seen: 1e-7)
    assert slow.dispersion_quantile(0.5) == pytest.approx(math.log(2) * 1e7, rel=1e-6)


def test_a_quantile_is_the_first_point_past_its_level():
    law = joint_law("paper", solve().policy)
    age = law.age_quantile(0.99)
    assert law.age_tail(age) <= 0.01 < law.age_tail(age - 1)
