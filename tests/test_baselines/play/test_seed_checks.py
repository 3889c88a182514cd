import math
import pickle

import gymnasium as gym
import numpy as np
import pytest

from aoi_baselines import PlayWarning, fleet_baseline, score_play
from aoi_baselines.play.seed_checks import seed_faults


def played(env, act, seeds, steps):
    for seed in seeds:
        seen, _ = env.reset(seed=seed)
        for _ in range(steps):
            seen, _, _, ended, _ = env.step(act(seen))
            if ended is True:
                seen, _ = env.reset()
    return env.unwrapped.take_play()


def coin(seed, chance=0.4, skip=0):
    rng = np.random.default_rng(seed)
    rng.random(skip)
    return lambda _: int(rng.random() < chance)


def test_episodes_with_one_seed_get_no_interval():
    policy = fleet_baseline("fleet-3", "max-age")
    env = gym.make("AoIFleet-3-v0", record=True)
    play = played(env, lambda seen: policy(seen.reshape(1, 3, 3))[0], [0] * 20, 100)
    with pytest.warns(PlayWarning) as caught:
        assert score_play(pickle.loads(pickle.dumps(play))).half_width == math.inf
    assert "each draw was played 20 times" in str(caught[0].message)


@pytest.mark.parametrize("name", ["AoI-v0", "AoIMDP-v0"])
def test_the_copies_of_neighbouring_seeds_overlap(name):
    envs = gym.make_vec(name, 8, record=True)
    plays = {seed: played(envs, lambda _: np.ones(8, int), [seed], 50) for seed in (0, 1, 8)}
    assert "repeats a seed" in seed_faults(plays[0] + plays[1])[0]
    assert not seed_faults(plays[0] + plays[8])


def test_the_parts_of_one_run_and_a_short_trial_of_its_seed_are_no_repeat():
    env = gym.make("AoI-v0", record=True, max_episode_steps=-1)
    first = played(env, coin(1), [0], 3) + played(env, coin(1), [0], 500)
    for _ in range(500):
        env.step(1)
    assert not seed_faults(first + env.unwrapped.take_play())


@pytest.mark.parametrize(
    "scenario", ["memoryless", "paper", "hidden", {"csi_delay": 2}, "retries", "battery"]
)
@pytest.mark.parametrize("skip", [0, 40])
def test_an_agent_with_the_environments_seed_is_noticed(scenario, skip):
    env = gym.make("AoI-v0", scenario=scenario, record=True)
    assert "share a seed" in seed_faults(played(env, coin(7, skip=skip), [7], 5000))[0]
    assert not seed_faults(played(env, coin(8, skip=skip), [7], 5000))


def test_later_plays_of_that_run_are_warned_of_too():
    env, act = gym.make("AoI-v0", record=True, max_episode_steps=-1), coin(0)
    played(env, act, [0], 3000)
    for _ in range(2000):
        env.step(act(None))
    with pytest.warns(PlayWarning, match="share a seed"):
        assert score_play(env.unwrapped.take_play()).interval[1] == math.inf


@pytest.mark.parametrize("name", ["AoIFleet-10-v0", "AoIFleet-3-v0"])
@pytest.mark.parametrize("seed", [42, 43])
def test_an_action_space_with_the_environments_seed_is_noticed(name, seed):
    env = gym.make(name, record=True)
    env.action_space.seed(seed)
    play = played(env, lambda _: env.action_space.sample(), [42], 1500)
    assert bool(seed_faults(play)) == (seed == 42)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_copies_with_generators_of_their_own_seeds_are_noticed(mode):
    envs = gym.make_vec("AoI-v0", 2, record=True, max_episode_steps=50, autoreset_mode=mode)
    coins = coin(5), coin(6)
    assert seed_faults(played(envs, lambda _: [one(None) for one in coins], [5], 3000))


def test_short_episodes_that_each_share_their_seed_add_up():
    env = gym.make("AoI-v0", record=True)
    for seed in range(100):
        act, _ = coin(seed), env.reset(seed=seed)
        for _ in range(30):
            env.step(act(None))
    assert seed_faults(env.unwrapped.take_play())


def test_an_agent_that_only_follows_what_it_sees_is_not_accused():
    sticky = gym.wrappers.StickyAction(gym.make("AoI-v0", record=True), 0.25)
    for env in (gym.make("AoI-v0", scenario="memoryless", record=True), sticky):
        assert not seed_faults(played(env, lambda seen: int(seen[2]), [0], 5000))


def test_seeds_that_are_closer_than_the_number_of_copies_overlap():
    envs = gym.make_vec("AoI-v0", 1000, record=True)
    play = sum(played(envs, lambda _: np.ones(1000, int), [seed], 5) for seed in (0, 500))
    assert "played 1.5 times" in seed_faults(play)[0]
    envs.reset(seed=[500] * 1000, options={"reset_mask": np.arange(1000) == 999})
    envs.step(np.ones(1000, int))
    assert not seed_faults(envs.unwrapped.take_play())
