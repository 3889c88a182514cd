"""Other libraries' own environments, as `rollout_env` and `score_env` take or refuse them."""

import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from aoi_baselines import PlayWarning, rollout_env, score, score_env
from aoi_gym import InputError

pytestmark = [pytest.mark.integration, pytest.mark.slow, pytest.mark.filterwarnings("default")]

SHORT = {"steps": 1500, "warmup": 20}
# Transmit from age 4 on, whatever the channel.
EXACT = score("paper", lambda seen: seen[0] >= 3)


def untrained_gap(env, agent, steps):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlayWarning)  # A random network may drop some sensors.
        return score_env(env, agent, steps=steps).relative_gap


def torchrl_env(kind):
    from torchrl import envs

    options = {"max_episode_steps": 50, "categorical_action_encoding": True}
    single = partial(envs.GymEnv, "aoi_gym:AoI-v0", **options)

    def vector(mode):
        inner = gym.make_vec("AoI-v0", 3, max_episode_steps=50, autoreset_mode=mode)
        return envs.GymWrapper(inner, categorical_action_encoding=True)

    return {
        "single": single,
        "wrapper": lambda: envs.GymWrapper(gym.make("AoI-v0"), categorical_action_encoding=True),
        "transformed": lambda: envs.TransformedEnv(single(), envs.StepCounter(30)),
        "serial": lambda: envs.SerialEnv(3, single),
        "parallel": lambda: envs.ParallelEnv(2, single, mp_start_method="fork"),
        "same-step": lambda: vector("SameStep"),
        "disabled": lambda: vector("Disabled"),
    }[kind]()


def torchrl_policy(tensordict):
    return tensordict.set("action", (tensordict["observation"][..., 0] >= 3).long())


@pytest.mark.parametrize(
    "kind", ["single", "wrapper", "transformed", "serial", "parallel", "same-step", "disabled"]
)
def test_torchrl_environments_are_played_and_seeded(kind):
    env = torchrl_env(kind)
    try:
        first, again, other = (
            rollout_env(env, torchrl_policy, steps=300, warmup=5, seed=seed) for seed in (1, 1, 2)
        )
        assert first == again != other
        result = score_env(env, torchrl_policy, steps=1500)
        assert result.metrics.rate == pytest.approx(EXACT.metrics.rate, abs=0.01)
    finally:
        env.close()


def test_torchrl_transforms_apply_and_their_statistics_stay():
    import torch
    from torchrl import envs

    def alternate(tensordict):
        return tensordict.set("action", tensordict["step_count"][0] % 2)

    inner = envs.GymEnv("AoI-v0", observation="features", categorical_action_encoding=True)
    normalizer = envs.VecNormV2(in_keys=["observation"])
    env = envs.TransformedEnv(inner, envs.Compose(envs.StepCounter(), normalizer))
    env.rollout(50)
    before = normalizer.loc["observation"].clone()
    assert rollout_env(env, alternate, steps=400, warmup=0).metrics.rate == 0.5
    assert torch.equal(normalizer.loc["observation"], before)
    assert not normalizer.frozen


def test_a_torchrl_module_with_gradients_schedules_a_fleet():
    import torch
    from tensordict.nn import TensorDictModule
    from torchrl.envs import GymEnv

    env = GymEnv("AoIFleet-v0", observation="features")
    shape = env.observation_spec["observation"].shape
    network = torch.nn.Sequential(
        torch.nn.Flatten(0), torch.nn.Linear(shape.numel(), *env.action_spec.shape), torch.nn.Tanh()
    )
    policy = TensorDictModule(network, in_keys=["observation"], out_keys=["action"])
    assert untrained_gap(env, policy, 500) > 0


@pytest.mark.parametrize("env_id", ["AoI-v0", "AoIFleet-v0"])
def test_torchrl_reads_the_cost(env_id):
    import torch
    from torchrl.data import Unbounded
    from torchrl.envs import GymEnv, check_env_specs, default_info_dict_reader

    env = GymEnv(env_id, categorical_action_encoding=True)
    spec = Unbounded((), dtype=torch.float64)
    env.set_info_dict_reader(default_info_dict_reader(["cost"], [spec]))
    check_env_specs(env)
    played = env.rollout(40)
    assert played["next", "cost"].sum() > 0
    if env_id == "AoI-v0":
        assert played["next", "cost"].tolist() == played["action"].tolist()


def test_torchrl_refusals_say_what_to_pass():
    from torchrl import envs

    with pytest.raises(InputError, match="TensorDictModule"):
        score_env(torchrl_env("single"), lambda tensordict: 1)
    for foreign in (envs.PendulumEnv(), envs.GymEnv("CartPole-v1")):
        with pytest.raises(InputError, match="must be an aoi-gym environment"):
            score_env(foreign, torchrl_policy)
    for make, buffers in ((partial(envs.GymEnv, "AoI-v0"), False), (envs.PendulumEnv, True)):
        env = envs.ParallelEnv(2, make, use_buffers=buffers, mp_start_method="fork")
        with pytest.raises(InputError, match="SerialEnv"):
            score_env(env, torchrl_policy)
        env.rollout(2)  # The refusal has left the workers alive.
        env.close()


def skrl_env(mode, env_id="AoI-v0", **options):
    from skrl.envs.wrappers.torch import wrap_env

    if mode is None:
        return wrap_env(gym.make(env_id, max_episode_steps=50, **options))
    return wrap_env(gym.make_vec(env_id, 3, max_episode_steps=50, autoreset_mode=mode, **options))


@pytest.mark.parametrize("mode", [None, "NextStep", "SameStep"])
def test_skrl_plays_exactly_as_the_environment_inside(mode):
    env = skrl_env(mode)
    for seed in (1, 2, 1):
        inside = rollout_env(env._env, lambda seen: (seen[..., 0] >= 3) * 1, seed=seed, **SHORT)
        assert rollout_env(env, lambda seen: (seen[:, :1] >= 3) * 1, seed=seed, **SHORT) == inside
    result = score_env(env, lambda seen: (seen[:, :1] >= 3) * 1, steps=3000)
    assert result.metrics.rate == pytest.approx(EXACT.metrics.rate, abs=0.01)


@pytest.mark.parametrize("mode", [None, "SameStep"])
def test_skrl_wraps_a_fleet_and_its_actions_may_have_gradients(mode):
    import torch

    env = skrl_env(mode, "AoIFleet-v0", observation="features")
    network = torch.nn.Linear(np.prod(env.observation_space.shape), *env.action_space.shape)
    assert untrained_gap(env, lambda seen: network(seen).tanh(), 1500) > 0


def test_skrl_wraps_the_vector_reward():
    import torch

    env = skrl_env("SameStep", "AoIMultiObjective-v0")
    env.reset()
    assert env.step(torch.ones(3, 1))[1].tolist() == [[0, 0, -1]] * 3
    assert rollout_env(env, lambda seen: torch.ones(3, 1), **SHORT).metrics.rate == 1


def test_skrl_for_jax_is_played_too():
    pytest.importorskip("jax")
    from skrl.envs.wrappers.jax import wrap_env

    env = wrap_env(gym.make("AoI-v0", max_episode_steps=50))
    inside = rollout_env(env._env, lambda seen: int(seen[0] >= 3), steps=200, warmup=0)
    assert rollout_env(env, lambda seen: (seen[:, :1] >= 3) * 1, steps=200, warmup=0) == inside


def test_skrl_refusals_say_what_to_pass():
    with pytest.raises(InputError, match="SameStep"):
        score_env(skrl_env("Disabled"), lambda seen: seen[:, :1] * 0)
    with pytest.raises(InputError, match="only item"):
        score_env(skrl_env(None), lambda seen: (seen[:, :1] * 0, {}))


def test_other_holders_of_an_environment_say_what_to_pass():
    from stable_baselines3 import PPO
    from tianshou.env import DummyVectorEnv

    with pytest.raises(InputError, match="policy.compute_action"):
        score_env(DummyVectorEnv([lambda: gym.make("AoI-v0")]), lambda seen: 1)
    with pytest.raises(InputError, match="model.get_env"):
        score_env(PPO("MlpPolicy", "AoI-v0"), lambda seen: 1)
