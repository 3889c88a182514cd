import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import SubprocVecEnv

from aoi_baselines import rollout_env, score_env, score_play
from aoi_gym import InputError, Play
from aoi_gym.envs.play import DELIVERIES, PENALTY, layout_of, merge, read_keys

IDS = [name for name in gym.registry if name.startswith("AoI")]


def contents(play):
    whole = merge(play.batches)
    return whole.keys.tolist(), whole.counts.tolist(), whole.totals.round(6).tolist()


@pytest.mark.parametrize("env_id", IDS)
def test_every_id_records_and_a_vector_records_what_its_copies_would(env_id):
    envs = gym.make_vec(env_id, 3, record=True, max_episode_steps=40)
    envs.action_space.seed(0)
    envs.reset(seed=5)
    singles = [gym.make(env_id, record=True, disable_env_checker=True).unwrapped for _ in range(3)]
    for i, env in enumerate(singles):
        env.reset(seed=5 + i)
    slots = 0
    for _ in range(150):
        played = envs.step(actions := envs.action_space.sample())[4]["played"]
        slots += played.sum()
        for env, action, plays in zip(singles, actions, played, strict=True):
            env.step(action) if plays else env.reset()
    play = envs.unwrapped.take_play()
    assert contents(play) == contents(sum(env.take_play() for env in singles))
    assert (play.slots, envs.unwrapped.take_play().slots) == (slots, 0)
    assert slots == 3 * 147 or "SafeLake" in env_id


def test_the_counts_are_by_true_age_and_true_context():
    hidden = gym.make("AoI-v0", -1, scenario={"hide_channel": True, "retries": 1}, record=True)
    twin, rng = gym.make("AoI-v0", -1, scenario={"retries": 1}), np.random.default_rng(0)
    hidden.reset(seed=0)
    (seen, info), expected, totals = twin.reset(seed=0), Counter(), np.zeros(2)
    for _ in range(9000):
        action = int(rng.random() < 0.1)
        expected[info["age"] - 1, *seen[1:], action] += 1
        hidden.step(action)
        seen, _, _, _, info = twin.step(action)
        totals += info["delivered"], info["penalty"]
    play = hidden.unwrapped.take_play()
    whole = merge(play.batches)
    states = zip(*read_keys(layout_of(play.problem), whole.keys)[1:], strict=True)
    assert dict(zip(states, whole.counts, strict=True)) == expected
    assert whole.totals[[DELIVERIES, PENALTY]].tolist() == totals.tolist()
    assert 32 <= len(play.batches) <= 64


def test_plays_add_up_and_pickle_and_stay_small():
    env, plays = gym.make("AoI-v0", -1, record=True), []
    env.reset(seed=0)
    for slot in range(3000):
        env.step(slot % 2)
        if slot % 10 == 9:
            plays.append(pickle.loads(pickle.dumps(env.unwrapped.take_play())))
    whole = sum(plays)
    assert (whole.slots, len(whole.batches) <= 128) == (3000, True)
    assert score_play(plays) == score_play(whole + Play())
    with pytest.raises(InputError, match="different scenarios"):
        whole + gym.make("AoI-Rare-v0", record=True).unwrapped.take_play()
    with pytest.raises(InputError, match="record=True"):
        gym.make("AoI-v0").unwrapped.take_play()


def test_scoring_in_an_environment_leaves_its_own_record_alone():
    env = gym.make("AoI-v0", record=True)
    env.reset(seed=0)
    env.step(0)
    assert score_env(env, lambda _: 1, steps=3000).slots == 3000
    rollout_env(env, lambda _: 1, steps=100)
    assert pickle.loads(pickle.dumps(env)).unwrapped.take_play().slots == 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_plays_come_back_from_worker_processes():
    def make():
        return gym.wrappers.FrameStackObservation(gym.make("aoi_gym:AoI-v0", record=True), 2)

    ours, theirs = gym.vector.AsyncVectorEnv([make] * 2), SubprocVecEnv([make] * 2, "fork")
    for envs, call in ((ours, ours.call), (theirs, theirs.env_method)):
        try:
            envs.reset()
            envs.step(np.ones(2, int))
            result = score_env(envs, lambda _: np.ones(2, int), steps=1800, warmup=0)
            assert (sum(call("take_play")).slots, result.slots, result.plain.rate) == (2, 1800, 1)
        finally:
            envs.close()
