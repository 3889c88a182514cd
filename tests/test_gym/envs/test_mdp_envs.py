import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings

from aoi_gym import ConstrainedMDP, InputError, as_mdp
from aoi_gym.link.observations import MODES
from aoi_gym.mdp.mdp import MDP_PRESETS
from mdp_support import dense, mdps

WIDE = ConstrainedMDP.from_step(lambda s, a, rng: (k := rng.binomial(60, 0.4 + a / 9), k, a), 0, 2)


@pytest.mark.parametrize("name", MDP_PRESETS)
def test_each_preset_has_an_id_that_passes_the_checker(name):
    for mode in MODES:
        env = gym.make(MDP_PRESETS[name].env_id, observation=mode)
        check_env(env.unwrapped, skip_render_check=mode != "index")
    spec = gym.envs.registration.EnvSpec.from_json(env.spec.to_json())
    assert gym.make(spec).unwrapped.mdp == as_mdp(name)


@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("mdp", "mode"), [*zip(["power", "harq", "remote-estimation", WIDE], MODES, strict=True)]
)
def test_the_vector_environment_equals_the_single_one(mdp, mode, autoreset):
    keys = {"mdp": mdp, "observation": mode, "multiplier": 0.3, "max_episode_steps": 25}
    keys |= {"record": True, "render_mode": "ansi"}
    ours = gym.make_vec("AoIMDP-v0", 3, autoreset_mode=autoreset, **keys)
    theirs = gym.make_vec("AoIMDP-v0", 3, "sync", {"autoreset_mode": autoreset}, **keys)
    assert np.array_equal(ours.reset(seed=4)[0], theirs.reset(seed=4)[0])
    for actions in np.random.default_rng(0).integers(ours.single_action_space.n, size=(80, 3)):
        (*mine, info), (*other, expected) = ours.step(actions), theirs.step(actions)
        for left, right in zip(mine, other, strict=True):
            assert left.dtype == right.dtype
            assert np.array_equal(left, right)
        assert info.keys() == expected.keys()
        for key in ("penalty", "cost", "costs", "played"):
            assert np.array_equal(info[key], expected[key])
        assert np.array_equal(ours.action_masks(), theirs.call("action_masks"))
        assert ours.render() == theirs.render()


@settings(max_examples=8)
@given(mdps())
def test_the_environment_draws_from_the_tables(mdp):
    envs = gym.make_vec("AoIMDP-v0", 2000, mdp=mdp, observation="index", multiplier=2)
    (moves, signals), first = dense(mdp), envs.reset(seed=0)[0]
    asked = np.random.default_rng(0).integers(mdp.actions, size=len(first))
    played = np.where(mdp.allowed[first, asked], asked, mdp.allowed.argmax(axis=1)[first])
    second, rewards, _, _, info = envs.step(asked)
    for seen, law in ((first, mdp.tables.start), (second, moves[first, played].mean(axis=0))):
        assert np.bincount(seen, minlength=len(law)) / len(seen) == pytest.approx(law, abs=0.045)
    assert moves[first, played, second].all()
    assert np.allclose(info["costs"], signals[first, played, 1:])
    assert np.allclose(rewards, -signals[first, played, 0] - 2 * info["costs"].sum(axis=1))


def test_an_agent_with_the_same_seed_draws_other_numbers():
    coin = ConstrainedMDP.from_step(lambda s, a, rng: (0, rng.random() < 0.5, 0), 0, 1)
    env, own = gym.make("AoIMDP-v0", mdp=coin), np.random.default_rng(3).random(402) < 0.5
    env.reset(seed=3)
    drawn = [env.step(0)[4]["penalty"] for _ in range(400)]
    assert all(0.4 < np.mean(drawn == own[lag:][:400]) < 0.6 for lag in range(3))


def test_a_pickled_environment_plays_on_alike():
    keys = {"mdp": WIDE, "record": True}
    for env, action in (
        (gym.make("AoIMDP-v0", **keys), 1),
        (gym.make_vec("AoIMDP-v0", 2, **keys), [0, 1]),
    ):
        env.reset(seed=0)
        env.step(action)
        copy = pickle.loads(pickle.dumps(env))
        assert all(np.array_equal(env.step(action)[0], copy.step(action)[0]) for _ in range(9))


def test_the_rendering_names_the_states_and_the_action_that_was_played():
    env = gym.make("AoIMDP-HARQ-v0", render_mode="ansi")
    env.reset(seed=0)
    assert env.unwrapped.action_masks().tolist() == [True, True, False]
    assert env.step(2)[0].tolist() == [1, 0]
    assert env.render().splitlines() == [
        "slot 0: State(age=1, failures=0), action idle, penalty 1, cost 0",
        "slot 1: State(age=2, failures=0)",
    ]


@pytest.mark.parametrize("action", [3, -1, 0.5, None, "1"])
def test_an_action_outside_the_space_is_refused(action):
    env, envs = gym.make("AoIMDP-v0").unwrapped, gym.make_vec("AoIMDP-v0", 2)
    for one, given_action in ((env, action), (envs, [0, action])):
        one.reset(seed=0)
        with pytest.raises(InputError, match="from 0 to 2"):
            one.step(given_action)


def test_an_environment_refuses_another_kind_of_problem():
    with pytest.raises(InputError, match="from_scenario"):
        gym.make("AoIMDP-v0", mdp="paper")
    with pytest.raises(InputError, match="not an MDP"):
        gym.make("AoI-v0", scenario="harq")


@pytest.mark.parametrize("env_id", ["AoIMDP-HARQ-v0", "AoIMDP-v0", "AoI-Battery-v0"])
def test_the_mask_in_the_info_suits_the_action_space(env_id):
    env, envs = gym.make(env_id), gym.make_vec(env_id, 3, max_episode_steps=20)
    info, infos = env.reset(seed=0)[1], envs.reset(seed=0)[1]
    for _ in range(100):
        assert np.array_equal(info["action_mask"], env.unwrapped.action_masks())
        assert np.array_equal(infos["action_mask"], envs.action_masks())
        info = env.step(env.action_space.sample(mask=info["action_mask"]))[4]
        infos = envs.step(envs.action_space.sample(mask=tuple(infos["action_mask"])))[4]


def test_a_frame_has_pixels_and_the_spec_takes_an_array_of_prices():
    env = gym.make("AoIMDP-v0", render_mode="rgb_array", multiplier=np.array([0.5, 0.25]))
    env.reset(seed=0)
    first = env.render()
    env.step(1)
    assert first.shape == (400, 640, 3)
    assert (env.render() != first).any()
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).spec == env.spec


@pytest.mark.parametrize("env_id", ["AoIMDP-v0", "AoI-v0", "AoIFleet-3-v0"])
def test_one_vector_environment_does_not_set_anothers_autoreset_mode(env_id):
    modes = gym.vector.AutoresetMode
    first = gym.vector.SyncVectorEnv([lambda: gym.make(env_id)], autoreset_mode=modes.DISABLED)
    gym.vector.SyncVectorEnv([lambda: gym.make(env_id)], autoreset_mode=modes.SAME_STEP)
    assert first.metadata["autoreset_mode"] is modes.DISABLED
    assert gym.make_vec(env_id, 2).metadata["autoreset_mode"] is modes.NEXT_STEP
