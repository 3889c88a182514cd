import copy
import os
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from aoi_gym import InputError
from aoi_gym.envs.vector import AoIVectorEnv
from support import ROOT, THREE_STATES, python

COPIES = 5


def assert_same(ours, theirs):
    *our_arrays, our_info = ours
    *their_arrays, their_info = theirs
    assert data_equivalence(tuple(our_arrays), tuple(their_arrays), exact=True)
    assert_same_info(our_info, their_info)


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in (key for key in theirs if not key.startswith("_")):
        mask = theirs[f"_{key}"]
        assert np.array_equal(ours[f"_{key}"], mask)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            assert ours[key].dtype == theirs[key].dtype
            assert np.array_equal(list(ours[key][mask]), list(theirs[key][mask]))


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("observation", ["factored", "index", "onehot"])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_equals_single_environments_across_episodes(mode, observation, delay):
    options = {
        "scenario": replace(THREE_STATES, csi_delay=delay),
        "observation": observation,
        "max_episode_steps": 13,
        "render_mode": "ansi",
    }
    native = gym.make_vec("AoILagrangian-v0", COPIES, autoreset_mode=mode, **options)
    single = gym.make_vec("AoILagrangian-v0", COPIES, "sync", {"autoreset_mode": mode}, **options)
    assert isinstance(native, AoIVectorEnv)
    assert native.observation_space == single.observation_space

    def reset(seed=None, mask=None):
        def one(envs):
            return envs.reset(seed=seed, options=None if mask is None else {"reset_mask": mask})

        assert_same(one(native), one(single))

    reset(seed=7)
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(120, COPIES))):
        expected = single.step(actions)
        assert_same(native.step(actions), expected)
        assert native.render() == single.render()
        if mode is AutoresetMode.DISABLED and expected[3].any():
            reset(mask=expected[3])
        if step % 31 == 4:  # Puts the copies out of step with each other.
            reset(seed=[None, 3, None, 2**70, 5], mask=np.arange(COPIES) % 2 == step % 2)


@pytest.mark.parametrize("bad", [[0, 2], [0, -1], [0.5, 1], [np.nan, 0], [0, 1, 0], ["a", "b"]])
def test_bad_actions_are_refused_and_change_nothing(bad):
    envs = gym.make_vec("AoI-v0", 2)
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(InputError, match="action"):
        envs.step(bad)
    for _ in range(20):
        assert_same(envs.step([True, False]), twin.step(np.array([[1.0], [0.0]])))


def test_results_belong_to_the_caller():
    envs = gym.make_vec("AoI-v0", 3, max_episode_steps=4)
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    for _ in range(12):
        result = envs.step([1, 1, 0])
        assert_same(result, twin.step([1, 1, 0]))
        for array in (*result[:4], *result[4].values()):
            array[:] = 0


def test_without_autoreset_a_finished_copy_must_be_reset():
    envs = gym.make_vec("AoI-v0", 2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset()
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])


def test_it_runs_where_numba_can_write_no_cache(tmp_path):
    # A file in the place of each cache folder blocks it even for root.
    shutil.copytree(ROOT / "aoi_gym", tmp_path / "aoi_gym", ignore=lambda *_: ["__pycache__"])
    blocked = tmp_path / "aoi_gym" / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    code = """import aoi_gym, gymnasium
envs = gymnasium.make_vec("AoI-v0", 2); envs.reset()
print(aoi_gym.__file__, envs.step([1, 1])[4]["cost"].sum())"""
    printed = python(code, cwd=tmp_path, env=os.environ | places)
    assert printed == f"{tmp_path / 'aoi_gym' / '__init__.py'} 2.0"


def test_a_spec_with_an_enum_and_a_numpy_number_survives_json():
    options = {"autoreset_mode": AutoresetMode.SAME_STEP, "multiplier": np.float32(0.25)}
    envs = gym.make_vec(EnvSpec.from_json(gym.make_vec("AoI-v0", 2, **options).spec.to_json()))
    assert (envs.autoreset_mode, envs.multiplier) == (AutoresetMode.SAME_STEP, 0.25)


@pytest.mark.parametrize(("steps", "truncates"), [(None, True), (-1, False)])
def test_a_single_spec_keeps_its_episode_length(steps, truncates):
    envs = gym.make_vec(gym.make("AoI-v0", max_episode_steps=steps).spec)
    envs.reset(seed=0)
    assert any(envs.step([0])[3][0] for _ in range(1001)) == truncates


def test_call_answers_for_each_copy_as_gymnasiums_own_vector_does():
    ours, theirs = (
        gym.make_vec("AoI-Battery-v0", 2, mode, record=True).unwrapped
        for mode in ("vector_entry_point", "sync")
    )
    for envs in (ours, theirs):
        envs.reset(seed=0)
        envs.step([1, 0])
        assert envs.call("render") == (None, None)
        assert sum(envs.call("take_play")).slots == 2
    assert ours.call("scenario") == theirs.call("scenario")
    assert np.array_equal(ours.call("action_masks"), theirs.call("action_masks"))
