import math
import warnings

import gymnasium as gym
import numpy as np
import pytest

from aoi_baselines import PlayWarning, fleet_baseline, score_env, score_fleet, score_play
from aoi_gym.fleet.fleet import as_fleet

CAP = as_fleet("aloha-10").shapes[0, 0]
AGES = np.arange(1, CAP + 1)
TURNS = np.select([AGES == 10, AGES > 10], [1, 0.02])
JAM = np.where(AGES < 40, 0.1, 1.0)
ALOHA = np.full(CAP, 0.1)


def play_table(chances, copies, steps, limit=-1, seed=0):
    envs = gym.make_vec("AoIAloha-10-v0", copies, max_episode_steps=limit, record=True)
    rng, (seen, _), total = np.random.default_rng([seed, 1]), envs.reset(seed=1000 * seed), []
    for _ in range(steps):
        seen, _, _, _, info = envs.step(rng.random((copies, 10)) < chances[seen[:, ::3]])
        total += info["penalty"][info["played"]].tolist()
    return envs.unwrapped.take_play(), np.mean(total)


@pytest.mark.parametrize(
    ("chances", "copies", "steps", "limit"),
    [
        pytest.param(TURNS, 50, 2000, -1, marks=pytest.mark.long),
        pytest.param(TURNS, 4, 5000, 1000, marks=pytest.mark.long),
        (JAM, 50, 1000, -1),
        (JAM, 1, 5000, -1),
        (JAM, 20, 1000, 100),
        (ALOHA, 20, 500, 1),
        (ALOHA, 20, 500, 30),
    ],
)
def test_a_crowd_that_has_not_settled_gets_the_average_of_its_play(chances, copies, steps, limit):
    play, average = play_table(chances, copies, steps, limit)
    with pytest.warns(PlayWarning, match="average of what was played"):
        result = score_play(play)
    assert (result.penalty, result.half_width) == (pytest.approx(average), math.inf)


def test_sensors_that_take_turns_by_a_clock_have_settled():
    clock, env = iter(range(10**6)), gym.make("AoIAloha-10-v0")
    result = score_env(env, lambda _: np.arange(10) == next(clock) % 10, steps=3000)
    assert (result.penalty, result.half_width) == pytest.approx((5.5, 0), abs=0.05)


@pytest.mark.study
def test_the_interval_covers_aloha_in_episodes():
    truth = 1 / (0.1 * 0.9**9)
    results = [score_play(play_table(ALOHA, 16, 1000, 1000, seed)[0]) for seed in range(20)]
    assert sum(abs(one.penalty - truth) <= one.half_width < 0.15 * truth for one in results) >= 18


@pytest.mark.study
@pytest.mark.parametrize("limit", [5, 20, 100, 1000])
def test_episodes_of_any_length_cover_or_say_that_they_cannot(limit):
    truth, policy = score_fleet("fleet-3", "max-age").penalty, fleet_baseline("fleet-3", "max-age")
    envs, results = gym.make_vec("AoIFleet-3-v0", 40, max_episode_steps=limit), []
    for seed in range(30):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(
                score_env(
                    envs, lambda s: policy(s.reshape(40, 3, 3)), steps=40_000, warmup=0, seed=seed
                )
            )
        assert bool(caught) == (results[-1].half_width == math.inf)
    assert sum(abs(one.penalty - truth) <= one.half_width for one in results) >= 27
    assert limit < 100 or sum(one.half_width < 0.05 * truth for one in results) >= 27


def test_copies_that_restart_at_different_times_are_all_counted():
    envs = gym.make_vec("AoIFleet-3-v0", 4, record=True, max_episode_steps=50)
    envs.reset(seed=0)
    played = 0
    for step in range(300):
        played += envs.step(np.ones((4, 3)))[4]["played"].sum()
        if step < 30 and step % 10 == 0:
            envs.reset(options={"reset_mask": np.arange(4) == step // 10})
    play = envs.unwrapped.take_play()
    assert 3 * play.slots == 3 * played == sum(batch.counts.sum() for batch in play.batches)
