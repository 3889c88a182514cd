import math
import tracemalloc
from dataclasses import astuple, replace

import numpy as np
import pytest

from aoi_baselines import evaluate, rollout, simulate, solve
from support import THREE_STATES, one_state


def assert_covers(estimate, exact):
    error = np.subtract(astuple(estimate.metrics), astuple(exact))
    half_width = np.array(astuple(estimate.half_width))
    assert (np.abs(error) < 2 * half_width).all()
    assert (half_width < 0.02 * np.array(astuple(exact))).all()


@pytest.mark.parametrize("delay", [0, 1, 2, 4])
def test_the_simulator_the_environment_and_evaluate_agree(delay):
    scenario, rng = replace(THREE_STATES, csi_delay=delay), np.random.default_rng(delay)
    policy = np.clip(rng.uniform(-0.5, 1.5, scenario.shape), 0.1, 1)
    exact = evaluate(scenario, policy)
    assert_covers(simulate(scenario, policy, slots=200_000, warmup=1000), exact)

    def act(observations, _):
        return rng.random(len(observations)) < policy[tuple(observations.T)], None

    assert_covers(rollout(scenario, act, slots=2000, runs=500, warmup=100), exact)


@pytest.mark.long
def test_the_intervals_cover_about_95_times_in_100():
    best = solve()
    results = [
        simulate("paper", best.policy, slots=3000, runs=4, warmup=200, seed=s) for s in range(400)
    ]
    covered = [one.low.violation <= best.bound <= one.high.violation for one in results]
    assert 0.92 < np.mean(covered) < 0.98


def test_the_warm_up_is_left_out():
    never = simulate(one_state(1, 3, 3, 1), lambda seen: 0, slots=10, warmup=5, runs=1)
    assert (never.metrics.violation, never.metrics.mean_age) == (1, 10.5)
    assert never.half_width.violation == math.inf


def test_a_seed_fixes_the_result():
    one, again, other = (simulate("paper", lambda seen: 0.4, slots=999, seed=s) for s in (1, 1, 2))
    assert one == again != other


def test_memory_does_not_grow_with_the_slots():
    def peak(slots):
        tracemalloc.start()
        simulate("paper", np.ones((11, 2, 2)), slots=slots, runs=1)
        result = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result

    peak(10)
    assert peak(20_000_000) < 1.5 * peak(200_000)
