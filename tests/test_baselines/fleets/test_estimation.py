import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch

from aoi_baselines import OptimumWarning, PlayWarning, fleet_baseline, score_env, score_fleet
from aoi_gym import Fleet, InputError, PriorityTables, Scenario
from support import one_state

PAIR, SIX = Fleet([Scenario()] * 2, 1), Fleet([one_state(0.6, 10, 10, 1)] * 6, 3)


class Alternating:
    """Serves the first sensor, but every third time the second. It is a table when asked anew."""

    def __init__(self, restarts):
        self.clock, self.restarts = None, restarts

    def __call__(self, seen):
        if self.clock is None or (self.restarts and len(self.clock) != len(seen)):
            self.clock = np.zeros(len(seen), int)
        self.clock += 1
        return np.eye(2)[1 * (self.clock % 3 == 0)] + 0 * seen[..., 0]


@pytest.mark.parametrize("restarts", [True, False])
def test_a_scheduler_with_memory_is_played_and_not_tabulated(restarts):
    result, policy = score_fleet(PAIR, Alternating(restarts)), Alternating(restarts)
    envs = gym.make_vec("AoIFleet-v0", 50, fleet=PAIR)
    played = score_env(envs, lambda seen: policy(seen.reshape(50, 2, 3)))
    assert not result.exact
    assert abs(result.penalty - played.penalty) < 2 * played.half_width < 0.02


def test_a_function_of_the_state_is_exact_in_either_kind_of_observation():
    truth = score_fleet(PAIR, "max-age")
    assert score_fleet(PAIR, lambda seen: seen[..., 0] + 1) == truth
    assert score_fleet(PAIR, lambda seen: seen[:, ::3] + 1, observation="features") == truth
    weight = torch.ones(1, requires_grad=True)
    assert score_fleet(PAIR, lambda seen: weight + torch.as_tensor(seen[..., 0])) == truth
    assert truth.interval == (truth.relative_gap,) * 2


def test_a_seed_fixes_the_score_of_a_policy_that_draws_from_global_generators():
    def sampled(seen):
        return torch.rand(seen.shape[:2]).numpy() + np.random.random(2)  # noqa: NPY002

    before = torch.get_rng_state()
    one, again, other = (score_fleet(PAIR, sampled, slots=50, seed=seed) for seed in (0, 0, 1))
    assert one == again != other
    assert torch.equal(before, torch.get_rng_state())


def gives_up(seen):
    return (seen[..., 0] + 1) * (seen[..., 0] < 10)


def test_a_scheduler_that_gives_up_on_late_sensors_loses_them_all():
    with pytest.warns(OptimumWarning, match="never got served again"):
        result = score_fleet(SIX, gives_up)
    assert (result.penalty, result.half_width) == (pytest.approx(1), math.inf)
    envs = gym.make_vec("AoIFleet-v0", 200, fleet=SIX)
    with pytest.warns(PlayWarning, match="never got served again"):
        played = score_env(envs, lambda seen: gives_up(seen.reshape(200, 6, 3)), steps=200_000)
    assert played.interval[1] == math.inf


def test_tables_show_a_trap_that_no_run_meets():
    fleet = Fleet([one_state(0.99, 20, 20, 1)] * 6, 6)
    table = np.ones((21, 2, 1))
    table[-1] = 0
    with pytest.warns(OptimumWarning, match="never got served again"):
        assert score_fleet(fleet, PriorityTables([table] * 6), slots=50).penalty == pytest.approx(1)


def test_runs_that_are_still_changing_say_so():
    clock = iter(range(10**6))

    def tiring(seen):
        return (seen[..., 0] + 1) * (seen[..., 0] >= next(clock) // 60)

    with pytest.warns(OptimumWarning, match="had not settled"):
        assert score_fleet(SIX, tiring, slots=400).half_width == math.inf


@pytest.mark.study
@pytest.mark.parametrize("name", ["lagrangian", "max-age"])
def test_the_interval_from_play_covers(name):
    truth, policy = score_fleet("fleet-3", name).relative_gap, fleet_baseline("fleet-3", name)
    envs, covered = gym.make_vec("AoIFleet-3-v0", 40), 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in range(150):
            low, high = score_env(
                envs, lambda s: policy(s.reshape(40, 3, 3)), steps=10_000, warmup=50, seed=40 * seed
            ).interval
            covered += low <= truth <= high
    assert covered >= 135


def test_a_fleet_is_never_blind():
    with pytest.raises(InputError, match="leave out hide_channel"):
        score_env(gym.make("AoIFleet-3-v0"), lambda _: np.ones(3), steps=9, hide_channel=True)
