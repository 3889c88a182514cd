"""A wrapper is judged by what it does, and its trial leaves no trace."""

import copy
import logging
import multiprocessing
import random
import re
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.vector import VectorWrapper
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecMonitor,
    VecNormalize,
)

from aoi_agents.sb3 import make_vec_env
from aoi_agents.sb3.reading.setups import read_setup
from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_baselines import score
from aoi_gym.envs.single import AoIEnv
from aoi_gym.wrappers import ProbabilityAction

SEEN = []


def link(**options):
    return gym.make("aoi_gym:AoI-v0", **options)


def fleet(**options):
    return gym.make("AoIFleet-v0", fleet="fleet-3", **options)


def obstacle(*envs):
    return read_setup(DummyVecEnv([lambda env=env: env for env in envs])).obstacle


class Own(gym.Wrapper):
    """Steps by a function of itself and the action."""

    def __init__(self, env, how):
        super().__init__(env)
        self.how, self.count, self.rng = how, 0, np.random.default_rng(0)

    def step(self, action):
        self.count += 1
        return self.how(self, action)


class Helped(gym.Wrapper):
    def step(self, action):
        self._rest()
        return self.env.step(action)

    def _rest(self):
        self.env.step(0)


class SteppingReward(gym.RewardWrapper):
    def reward(self, reward):
        return reward + self.unwrapped.step(0)[1]


class WarmStart(gym.Wrapper):
    def reset(self, **options):
        result = self.env.reset(**options)
        self.unwrapped.step(0)
        return result


def priced(self, action):
    result = list(self.env.step(action))
    result[1] -= result[4]["cost"]
    return tuple(result)


def rescue(self, action):
    result = self.env.step(1 if getattr(self, "age", 0) > 700 else action)
    self.age = result[4]["age"]
    return result


def restart(self, action):
    result = self.env.step(action)
    if self.count % 50 == 0:
        self.unwrapped.reset()
    return result


def in_place(self, action):
    result = self.env.step(action)
    result[0][1] *= not result[3]
    return result


def negated(self, action):
    action *= -1
    return self.env.step(action)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Helped(link()), "Helped plays 2 slots in one step"),
        (lambda: SteppingReward(link()), "plays slots of its own"),
        (lambda: WarmStart(link()), "plays slots of its own"),
        (lambda: Own(link(), rescue), "changes actions"),
        (lambda: Own(link(), restart), "sets the link's state"),
        (lambda: Own(fleet(), restart), "sets the link's state"),
        (lambda: Own(link(), in_place), "changes observations"),
        (lambda: Own(fleet(), negated), "changes actions"),
        (lambda: Own(ProbabilityAction(link()), lambda w, a: w.env.step(a.round())), "actions"),
        (lambda: Own(link(), lambda w, a: w.env.step(a ^ (w.rng.random() < 1e-4))), "actions"),
        (lambda: Own(link(), lambda w, a: w.env.step(a ^ (random.random() < 1e-4))), "actions"),
        (lambda: Own(link(), lambda w, a: 1 / 0), "could not be tried.*ZeroDivisionError"),
    ],
)
def test_a_fault_is_found_and_named(make, cause):
    assert re.search(cause, obstacle(make()))


@pytest.mark.parametrize(
    "inner",
    [
        lambda: link(observation="index"),
        lambda: ProbabilityAction(link(observation="features")),
        lambda: Monitor(link(max_episode_steps=7), allow_early_resets=False),
        lambda: fleet(action="discrete"),
    ],
)
def test_a_wrapper_that_changes_only_rewards_passes_however_it_is_written(inner):
    assert obstacle(Own(inner(), priced)) is None


def test_each_copy_and_each_patched_object_is_tried():
    assert obstacle(Own(link(), priced), Own(link(), lambda w, a: w.env.step(1))) is not None
    patched = Monitor(link())
    patched.step = lambda action: patched.env.step(0)
    assert obstacle(patched) == "Monitor changes actions"


def test_subclasses_of_environments_and_time_limits():
    class Shaped(AoIEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, 2 * reward, *rest

    class Lazy(AoIEnv):
        def step(self, action):
            return super().step(action and self._state[0] > 2)

    class Blurred(AoIEnv):
        def _encode(self, seen):
            return seen // 2

    class Limit(wrappers.TimeLimit):
        def step(self, action):
            return super().step(action)

    assert obstacle(Limit(Shaped(), 10)) is None
    assert obstacle(Lazy()) == "Lazy changes actions"
    assert obstacle(Blurred()) == "Blurred replaces the environment's own _encode"


def test_a_trial_leaves_no_trace(tmp_path, capsys, caplog):
    enclosed = []

    class Busy(gym.Wrapper):
        steps = 0

        def __init__(self, env, file):
            super().__init__(env)
            self.file, self.lock = file, threading.Lock()
            self.prices, self.scale = (i for i in range(10)), multiprocessing.Value("d", 2.0)

        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            Busy.steps += 1
            SEEN.append(reward)
            enclosed.append(reward)
            with self.lock:
                self.file.write("step")
            if rest[1]:
                (tmp_path / "episodes").write_text("ended")
                print("ended")
                logging.getLogger("busy").warning("ended")
            return observation, self.scale.value * reward - next(self.prices), *rest

    def streams():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    with (tmp_path / "steps").open("w") as file:
        env = Busy(Monitor(link(record=True), str(tmp_path / "log")), file)
        env.reset(seed=0)
        twin, before = copy.deepcopy(env.unwrapped), streams()
        assert obstacle(env) is None
        assert streams() == before
        env.close()
    assert (Busy.steps, SEEN, enclosed, next(env.prices)) == (0, [], [], 0)
    assert (capsys.readouterr().out, caplog.text, env.unwrapped.take_play().slots) == ("", "", 0)
    lines = {path.name: len(path.read_text().splitlines()) for path in tmp_path.iterdir()}
    assert lines == {"steps": 0, "log.monitor.csv": 2}
    assert all(env.unwrapped.step(1)[4] == twin.step(1)[4] for _ in range(300))


def test_a_trial_draws_no_frames():
    env = Own(wrappers.RenderCollection(link(render_mode="rgb_array")), priced)
    assert obstacle(env) is None
    assert env.env.frame_list == []


class Scaled(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, ends, infos = self.venv.step_wait()
        return observations, rewards - [info["cost"] for info in infos], ends, infos


class Silenced(Scaled):
    def step_async(self, actions):
        actions[-1] = 0
        self.venv.step_async(actions)


def test_vector_wrappers_are_tried():
    class Twice(VectorWrapper):
        def step(self, actions):
            self.env.step(actions)
            return self.env.step(actions)

    native = make_vec_env(n_envs=3, observation="features")
    assert read_setup(Scaled(VecNormalize(VecMonitor(native)))).obstacle is None
    assert read_setup(Silenced(DummyVecEnv([link] * 2))).obstacle == "Silenced changes actions"
    assert read_setup(NativeVecEnv(Twice(native.envs))).obstacle.startswith("Twice plays 2 slots")


def test_wrappers_are_tried_inside_and_around_worker_processes():
    fine = SubprocVecEnv([lambda: Own(link(), priced)] * 2, start_method="fork")
    faulty = SubprocVecEnv([link, lambda: Helped(link())], start_method="fork")
    try:
        assert read_setup(Scaled(fine)).obstacle is None
        assert read_setup(Silenced(fine)).obstacle == "Silenced changes actions"
        assert read_setup(faulty).obstacle.startswith("Helped plays 2 slots")
        assert fine.get_attr("count") == [0, 0]
    finally:
        fine.close()
        faulty.close()


class Limited(gym.Wrapper):
    def __init__(self, env, ends, place=3):
        super().__init__(env)
        self.ends, self.place = ends, place

    def reset(self, **options):
        self.elapsed = 0
        return self.env.reset(**options)

    def step(self, action):
        self.elapsed, result = self.elapsed + 1, list(self.env.step(action))
        result[self.place] |= self.ends(self.elapsed, result[4])
        return tuple(result)


@pytest.mark.parametrize(("limit", "place"), [(1, 3), (200, 3), (200, 2), (1000, 3)])
def test_a_time_limit_written_by_hand_is_harmless(limit, place):
    assert obstacle(Limited(link(), lambda elapsed, _: elapsed >= limit, place)) is None


@pytest.mark.parametrize("age", [5, 50, 900])
def test_an_end_that_depends_on_the_state_is_no_time_limit(age):
    assert "ends episodes" in obstacle(Limited(link(), lambda _, info: info["age"] > age))


@pytest.mark.parametrize(
    ("observation", "dtype"),
    [
        ("onehot", np.float64),
        ("onehot", np.uint8),
        ("features", np.float64),
        ("factored", np.int32),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # In Gymnasium's Box.
def test_another_type_of_number_is_harmless(observation, dtype, cli):
    from stable_baselines3 import PPO

    from aoi_agents.sb3 import ExactScoreCallback, policy_from_model

    env = wrappers.DtypeObservation(link(observation=observation), dtype)
    model, plain = (PPO("MlpPolicy", one, n_steps=64, seed=0) for one in (env, env.env))
    assert np.array_equal(policy_from_model(model), policy_from_model(plain))
    model.learn(64, callback=ExactScoreCallback()).save("model.zip")
    exact = score("paper", policy_from_model(model))
    assert cli("score", "model.zip", "--json").json["gap"] == pytest.approx(exact.gap)


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_a_type_that_rounds_the_observation_is_not():
    env = wrappers.DtypeObservation(link(observation="features"), np.float16)
    assert "changes observations" in obstacle(env)
