import copy
import pickle
import random
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv

from aoi_gym import AoIEnv, InputError, Scenario
from support import THREE_STATES, python

IDS = [name for name in gym.registry if name.startswith(("AoI-", "AoILagrangian"))]
MODES = ["factored", "index", "onehot"]
ACTIONS = np.random.default_rng(0).integers(2, size=600).tolist()


def started(seed=0, **options):
    env = gym.make("AoI-v0", **options)
    env.reset(seed=seed)
    return env


def play(env, actions=ACTIONS):
    return [env.step(action) for action in actions]


def same(one, other):
    return data_equivalence(tuple(one), tuple(other), exact=True)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_warnings(env_id, mode):
    check_env(gym.make(env_id, observation=mode).unwrapped)
    sb3_check_env(gym.make(env_id, observation=mode))


def test_the_capped_state_agrees_with_timestamps():
    env = started(scenario=THREE_STATES, multiplier=0.25)
    stamps, violated = [-2, -1], False
    for slot, action in enumerate(np.random.default_rng(1).random(900) < 0.4):
        observation, reward, terminated, _, info = env.step(action)
        assert (reward, info["violation"], info["cost"]) == (
            -violated - action / 4,
            violated,
            action,
        )
        assert action or not info["delivered"]
        if info["delivered"]:
            stamps.append(slot)
        age, dispersion = slot + 1 - stamps[-1], stamps[-1] - stamps[-2]
        assert (info["age"], info["dispersion"]) == (age, dispersion)
        assert tuple(observation[:2]) == (min(age, 6) - 1, dispersion > 5)
        assert terminated is False
        violated = age > 4 or dispersion > 5
    assert max(np.diff(stamps)) > 6


def test_the_modes_show_the_same_state():
    runs = [play(started(scenario=THREE_STATES, observation=mode)) for mode in MODES]
    for factored, index, onehot in zip(*runs, strict=True):
        assert np.ravel_multi_index(factored[0], THREE_STATES.shape) == index[0]
        assert onehot[0].dtype == np.float32
        assert np.flatnonzero(onehot[0]).tolist() == [index[0]]


def test_a_reset_draws_from_the_stationary_law():
    env = started(scenario=THREE_STATES)
    starts = np.array([env.reset()[0] for _ in range(20_000)])
    assert not starts[:, :2].any()
    shares = np.bincount(starts[:, 2]) / len(starts)
    assert shares == pytest.approx(THREE_STATES.channel.stationary, abs=0.015)


def test_episodes_are_truncated_and_never_terminated():
    flags = [step[2:4] for step in play(started(), [0] * 1000)]
    assert flags == [(False, False)] * 999 + [(False, True)]


@pytest.mark.parametrize(
    "kind", [bool, np.int8, np.int64, np.bool_, np.array, lambda a: np.array([a])]
)
def test_every_form_of_an_action_plays_alike(kind):
    assert same(play(started(), map(kind, ACTIONS)), play(started()))


@pytest.mark.parametrize(
    "bad", [-1, 2, 0.5, float("nan"), "1", None, np.array([0, 1]), np.array([2])]
)
def test_a_bad_action_is_refused_and_changes_nothing(bad):
    env = started(max_episode_steps=len(ACTIONS))
    with pytest.raises(InputError, match="action must be 0"):
        env.step(bad)
    assert same(play(env), play(started(max_episode_steps=len(ACTIONS))))


@pytest.mark.parametrize("mode", ["factored", "onehot"])
def test_observations_belong_to_the_caller(mode):
    env, kept = started(observation=mode), []
    for action in ACTIONS:
        observation = env.step(action)[0]
        kept.append(observation.copy())
        observation[:] = 7
    assert np.array_equal(kept, [step[0] for step in play(started(observation=mode))])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_identically(clone):
    env = started(scenario=replace(THREE_STATES, csi_delay=2), render_mode="ansi")
    play(env, ACTIONS[:37])
    twin = clone(env)
    assert same(play(env), play(twin))
    assert env.render() == twin.render()
    assert same(env.reset(), twin.reset())


def test_a_seed_fixes_the_run_and_leaves_global_state_alone():
    before = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    env = started(seed=9)
    play(env, ACTIONS[:5])
    env.reset(seed=3)
    assert same(play(env), play(started(seed=3)))
    assert not same(play(started(seed=3)), play(started(seed=4)))
    assert before == (random.getstate(), pickle.dumps(np.random.get_state()))  # noqa: NPY002


def test_two_policies_meet_the_same_channel():
    eager, mixed = play(started(), [1] * len(ACTIONS)), play(started())
    assert [step[0][2] for step in eager] == [step[0][2] for step in mixed]
    for action, one, other in zip(ACTIONS, eager, mixed, strict=True):
        assert other[4]["delivered"] == (action and one[4]["delivered"])


def test_a_late_sensor_sees_the_old_channel_and_its_own_outcomes():
    # On this channel an ACK tells the state, so the late view can be checked against the ACKs.
    scenario = {"channel": {"correlation": 0.2, "success": [1, 0]}, "csi_delay": 3}
    steps = play(started(scenario=scenario))
    outcomes = [int(info["cost"] + info["delivered"]) for *_, info in steps]
    for slot in range(2, len(steps)):
        state, *since = np.unravel_index(steps[slot][0][2], (2, 3, 3))
        assert since == outcomes[slot - 1 : slot + 1]
        assert outcomes[slot - 2] in (0, 2 - state)


def test_episode_totals_reach_the_monitor():
    env = Monitor(gym.make("AoI-v0"), info_keywords=("episode_cost", "episode_violations"))
    for _ in range(2):
        env.reset()
        episode = play(env, [1, 0, 0, 0] * 250)[-1][4]["episode"]
        assert (episode["episode_cost"], episode["episode_violations"]) == (250, -episode["r"])


def test_the_multiplier_is_set_through_env_method():
    envs = make_vec_env(lambda: gym.make("AoILagrangian-v0"), n_envs=2)

    def price():
        envs.reset()
        return -envs.step(np.ones(2, int))[1]

    envs.set_attr("multiplier", 4.0)
    assert price().tolist() == [0.5, 0.5]
    envs.env_method("set_multiplier", 2.0)
    assert price().tolist() == [2, 2]
    with pytest.raises(InputError, match="multiplier"):
        envs.env_method("set_multiplier", float("nan"))


def test_the_spec_survives_json_with_any_scenario(tmp_path):
    THREE_STATES.save(tmp_path / "link.toml")
    for given in (THREE_STATES, tmp_path / "link.toml", {"channel": THREE_STATES.channel}):
        env = gym.make("AoI-v0", scenario=given)
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert again.unwrapped.scenario == env.unwrapped.scenario != Scenario()


def test_the_prefixed_id_needs_no_import_and_loads_nothing_heavy():
    code = """import sys, gymnasium
env = gymnasium.make("aoi_gym:AoI-v0"); env.reset(); env.step(1)
print(sorted({"torch", "numba", "matplotlib", "scipy"} & set(sys.modules)))"""
    assert python(code) == "[]"


def test_the_prefixed_id_works_in_spawned_workers():
    options = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    envs = make_vec_env("aoi_gym:AoI-v0", n_envs=1, seed=0, **options)
    try:
        envs.reset()
        assert envs.step(np.ones(1, int))[3][0]["cost"] == 1
    finally:
        envs.close()


def test_rendering_shows_the_paths():
    text, picture = started(render_mode="ansi"), started(render_mode="rgb_array")
    first = picture.render()
    play(text, [0] * 11)
    play(picture, [0] * 11)
    assert "!!  12 (threshold 10)" in text.render()
    assert (first.shape, first.dtype) == ((400, 640, 3), np.uint8)
    assert not np.array_equal(first, picture.render())


def test_misuse_is_explained():
    with pytest.raises(gym.error.ResetNeeded):
        AoIEnv().step(0)
    with pytest.raises(InputError, match="did you mean 'onehot'"):
        AoIEnv(observation="one-hot")


def test_a_new_generator_takes_effect_at_once():
    def future(seed):
        env = gym.make("AoI-v0")
        env.reset(seed=0)
        env.np_random = np.random.default_rng(seed)
        return [env.step(1)[4]["delivered"] for _ in range(100)]

    assert future(1) == future(1) != future(2)
