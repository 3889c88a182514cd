import pytest
from hypothesis import given

from aoi_baselines import evaluate, solve_weighted
from aoi_gym import Channel, InputError, Scenario
from support import generators, one_state, random_policy, scenarios


@given(scenarios(), generators())
def test_any_weights_have_an_optimum(scenario, rng):
    def cost(policy):
        metrics = evaluate(scenario, policy)
        return weights @ [metrics.age_violation, metrics.dispersion_violation, metrics.rate]

    weights = rng.normal(size=3)
    solution = solve_weighted(scenario, weights=weights)
    assert cost(solution.policy) == pytest.approx(solution.bound, abs=1e-9)
    assert cost(random_policy(scenario, rng)) >= solution.bound - 1e-9


@pytest.mark.parametrize(
    ("weights", "bound"),
    [
        ((1, 0.2, 0.2), 0.3),  # Deliver in every other slot.
        ((1, 2, 0.2), 1),  # Never transmit.
        ((1, 2, -0.2), 0.9),  # Transmit only when it cannot arrive.
        ((0, -1, 1), -1),  # Set the flag, then stop.
    ],
)
def test_a_link_whose_deliveries_are_always_too_far_apart(weights, bound):
    channel = Channel([[0, 1], [1, 0]], [1, 0])
    scenario = Scenario(channel=channel, age_threshold=2, dispersion_threshold=1)
    solution = solve_weighted(scenario, weights=weights)
    metrics = evaluate(scenario, solution.policy)
    parts = metrics.age_violation, metrics.dispersion_violation, metrics.rate
    cost = sum(weight * part for weight, part in zip(weights, parts, strict=True))
    assert (solution.bound, cost) == pytest.approx((bound, bound))


def test_a_dead_link_cannot_set_the_flag():
    assert solve_weighted(one_state(0, 2, 2, 1), weights=(1, -5, 1)).bound == 1


def test_bad_weights_are_named():
    with pytest.raises(InputError, match="three numbers"):
        solve_weighted(weights=(1, 2))
