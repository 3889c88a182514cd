import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import parallel_to_aec

from aoi_baselines import PlayWarning, score_env, score_fleet, score_play
from aoi_gym import Fleet, InputError, Scenario, multiagent
from aoi_gym.multiagent import parallel_env
from support import THREE_STATES, one_state, python

with warnings.catch_warnings(action="ignore"):  # It imports games in a way that it deprecates.
    from pettingzoo.test import api_test, max_cycles_test, parallel_api_test, parallel_seed_test

CHARGED = Scenario(battery=2, harvest_rate=0.3, arrival_rate=0.6)
MIXED = Fleet([THREE_STATES, CHARGED, Scenario(penalty="age")], 1, [1, 2, 3], access="random")


@pytest.mark.parametrize("observation", ["factored", "index", "onehot", "features"])
@pytest.mark.parametrize("fleet", ["aloha-10", MIXED], ids=["aloha-10", "mixed"])
def test_it_passes_pettingzoos_tests(fleet, observation):
    parallel_api_test(parallel_env(fleet, observation=observation), 50)
    parallel_seed_test(lambda: parallel_env(fleet, observation=observation, max_cycles=30))
    env = parallel_env(fleet, observation=observation)
    seen, _ = env.reset(seed=0)
    assert all(seen[name] in env.observation_space(name) for name in env.agents)
    assert env.state() in env.state_space


@pytest.mark.filterwarnings("ignore::UserWarning")  # Its advice on spaces, such as to use a Box.
def test_it_converts_to_turns():
    api_test(parallel_to_aec(parallel_env("aloha-3", max_cycles=20)), 100)


def test_all_three_forms_play_one_path_and_a_pickle_goes_on_along_it():
    env, own = parallel_env(MIXED), parallel_env(MIXED, reward="own")
    single, vector = (
        gym.make("AoIFleet-v0", fleet=MIXED),
        gym.make_vec("AoIFleet-v0", 1, fleet=MIXED),
    )
    for one in (env, own, single, vector):
        one.reset(seed=4)
    for slot, sends in enumerate(np.random.default_rng(0).integers(2, size=(200, 3))):
        env = pickle.loads(pickle.dumps(env)) if slot == 100 else env
        actions = dict(zip(env.agents, sends, strict=True))
        seen, rewards, _, _, infos = env.step(actions)
        observation, reward, _, _, info = single.step(sends)
        assert np.concatenate([*seen.values()]).tolist() == observation.tolist()
        assert env.state().tolist() == vector.step([sends])[0][0].tolist() == observation.tolist()
        assert [*rewards.values()] == [reward] * 3
        assert np.mean([*own.step(actions)[1].values()]) == pytest.approx(reward)
        assert [one["delivered"] for one in infos.values()] == info["delivered"].tolist()


def test_too_many_transmissions_all_fail_and_one_that_cannot_happen_harms_none():
    sure = one_state(1, 3, 3, 1)
    flat = Scenario(channel=sure.channel, battery=1, harvest_rate=1e-9)
    env = gym.make("AoIFleet-v0", fleet=Fleet([sure, sure, flat], 2, access="random"))
    env.reset(seed=0)
    infos = [env.step(np.ones(3))[4] for _ in range(2)]
    assert [one["sent"].tolist() for one in infos] == [[1, 1, 1], [1, 1, 0]]
    assert [one["delivered"].tolist() for one in infos] == [[0, 0, 0], [1, 1, 0]]


def test_it_renders_and_ends():
    env = parallel_env("aloha-3", render_mode="ansi", max_cycles=1)
    env.reset(seed=0)
    assert all(env.step(dict.fromkeys(env.agents, 1))[3].values())
    assert (env.agents, env.render().count("x  age")) == ([], 3)
    with pytest.raises(gym.error.ResetNeeded):
        env.step({})


@pytest.mark.parametrize("form", ["all", "one"])
def test_its_play_is_scored(form):
    env, rng = parallel_env("aloha-3", max_cycles=None, record=True), np.random.default_rng(0)
    agents = {
        "all": lambda seen: {name: rng.random() < 0.3 for name in seen.keys()},  # noqa: SIM118
        "one": lambda seen: seen[0] >= 0 and rng.random() < 0.3,
    }
    result = score_env(env, agents[form], steps=10_000)
    assert (result.reference, result.optimum) == ("bound", None)
    assert (
        abs(result.penalty - score_fleet("aloha-3", lambda _: 0.3).penalty)
        < 2 * result.half_width
        < 0.06
    )
    env.reset(seed=0)
    for _ in range(300):
        env.step(dict.fromkeys(env.agents, 0))
    with pytest.warns(PlayWarning, match="never got served again"):
        assert score_play(env.unwrapped.take_play()).penalty == 1


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"sensor_0": 1, "sensor_2": 1}, "the action of sensor_1 is missing"),
        ({"sensor_0": 1, "sensor_1": 1, "sensor_3": 1}, "unknown agent 'sensor_3'"),
        ({"sensor_0": 1, "sensor_1": 0.5, "sensor_2": 1}, "sensor_1: action must be 0"),
        ([1, 1, 1], "must be a dict"),
    ],
)
def test_bad_actions_are_named(actions, message):
    env = parallel_env("aloha-3")
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(actions)


def test_what_random_access_does_not_take_is_named(tmp_path):
    for keys in ({"retries": 1}, {"csi_delay": 1}):
        with pytest.raises(InputError, match=f"takes no {next(iter(keys))}"):
            Fleet([keys] * 2, 1, access="random")
    with pytest.raises(InputError, match='access="random"'):
        parallel_env("fleet-3")
    MIXED.save(tmp_path / "fleet.toml")
    assert Fleet.load(tmp_path / "fleet.toml") == MIXED != MIXED.scheduled
    code = """import sys
sys.modules["pettingzoo"] = None
try:
    import aoi_gym.multiagent
except ImportError as error:
    print(error)"""
    assert 'needs the "pettingzoo" extra' in python(code)


@pytest.mark.long
def test_short_episodes_do_not_pass_for_the_long_run():
    rng, truth = np.random.default_rng(0), 1 / (0.1 * 0.9**9)
    env = gym.make("AoIAloha-10-v0", max_episode_steps=150)
    with pytest.warns(PlayWarning, match="average of what was played.*longer episodes"):
        result = score_env(env, lambda _: rng.random(10) - 0.9, steps=10_000)
    assert 1.1 * result.penalty < truth < result.penalty + result.half_width


def test_an_agents_coin_may_have_the_same_seed():
    rng, env = np.random.default_rng(0), gym.make("AoIAloha-3-v0", max_episode_steps=-1)
    seen = []
    score_env(env, lambda now: seen.append(now[2]) or rng.random(3) - 0.7, steps=300, seed=0)
    rng, own = np.random.default_rng(0), [env.reset(seed=0)[0][2]]
    own += [env.step(rng.random(3) - 0.7)[0][2] for _ in seen[1:]]
    assert seen != own


def test_copies_that_are_reset_anew_have_their_own_paths_and_others_play_on():
    def path(env):
        return [env.step(dict.fromkeys(env.agents, 0))[0]["sensor_0"][2] for _ in range(300)]

    env = parallel_env("aloha-3")
    env.reset(seed=0)
    first, second, third = (pickle.loads(pickle.dumps(env)) for _ in range(3))
    first.reset(), second.reset()
    assert path(first) != path(second)
    assert path(third) == path(env)


def test_it_has_what_pettingzoo_and_supersuit_look_for():
    max_cycles_test(multiagent)
    env, draws = parallel_env("aloha-3"), []
    for _ in range(2):
        env.reset(seed=1)
        draws.append(env.unwrapped.np_random.random())
    assert draws[0] == draws[1] != np.random.default_rng(1).random()


def test_a_function_of_one_sensor_may_fail_on_the_whole_dict():
    weights, env = np.array([1, 0, 0]), parallel_env("aloha-3")
    with warnings.catch_warnings(action="ignore"):
        result = score_env(env, lambda seen: seen @ weights == 4, steps=300)
        assert result == score_env(env, lambda seen: seen[0] == 4, steps=300)
