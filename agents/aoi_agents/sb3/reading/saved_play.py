"""Estimate a saved model by playing it, in the environment that it or the user describes."""

import importlib
import warnings
from collections.abc import Callable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize, unwrap_vec_normalize

from aoi_agents.sb3.reading import records
from aoi_agents.sb3.reading.archives import Archive, load_normalizer, loading
from aoi_agents.sb3.reading.readers import played_problem
from aoi_agents.sb3.reading.setups import hides_channel
from aoi_agents.sb3.trials.side_effects import contained
from aoi_agents.sb3.vec_env import HIDDEN_MARK
from aoi_baselines import score_play
from aoi_baselines.play.env_rollouts import record_env
from aoi_gym import InputError
from aoi_gym.problem import Problem, as_problem

# A network answers for this many copies in hardly more time than for one.
_COPIES, _WARMUP = 16, 500
# An algorithm that plays each class of policy. Those that share a class also share `predict`.
_ALGORITHMS = {
    "RecurrentActorCriticPolicy": "sb3_contrib.RecurrentPPO",
    "MaskableActorCriticPolicy": "sb3_contrib.MaskablePPO",
    "TQCPolicy": "sb3_contrib.TQC",
    "CrossQPolicy": "sb3_contrib.CrossQ",
    "QRDQNPolicy": "sb3_contrib.QRDQN",
    "ARSPolicy": "sb3_contrib.ARS",
    "ActorCriticPolicy": "stable_baselines3.PPO",
    "DQNPolicy": "stable_baselines3.DQN",
    "SACPolicy": "stable_baselines3.SAC",
    "TD3Policy": "stable_baselines3.TD3",
}
_UNUSED: dict[str, Any] = {"buffer_size": 1, "lr_schedule": None, "exploration_schedule": None}
_UNUSED |= {"learning_rate": 0.0, "clip_range": 0.0, "clip_range_vf": None, "delta_std": 0.0}
_GIVE_ENV = "give --env module:function, for a function that makes the environment it trained in"
_IN_PYTHON = "load it in Python, and use aoi_baselines.score_env(env, model)"


def estimate_archive(
    archive: Archive,
    where: Problem | Callable[[], Any],
    *,
    statistics: Path | None,
    deterministic: bool | None,
    steps: int,
    seed: int,
) -> tuple[Problem, Any]:
    """Play a saved model on a problem under its own wrappers, or in what a function makes."""
    model = _load_model(archive)
    # The wrappers of a finished run must not write to its logs again.
    is_zoo = not callable(where) and archive.zoo is not None and archive.zoo.is_ours
    if callable(where):
        envs = _users_envs(archive, where, statistics)
    elif is_zoo:
        envs = _zoo_envs(archive, where, statistics)
    else:
        envs = _recorded_envs(archive, where, statistics)
    with contained() if is_zoo else nullcontext(), closing(envs):
        for name in ("observation", "action"):
            own = getattr(model, f"{name}_space")
            given = getattr(envs, "single_" * isinstance(envs, VectorEnv) + f"{name}_space")
            if own != given:
                raise InputError(
                    f"the model's {name}s are {records.brief(own)}, but the environment's are "
                    f"{records.brief(given)}; name the scenario that it was trained on, or "
                    f"{_GIVE_ENV}"
                )
        hidden = hides_channel(envs) or bool(archive.attributes[HIDDEN_MARK])
        plays = record_env(envs, model, steps, _WARMUP, seed, deterministic)
    archive.note_exploration(deterministic)
    problem = as_problem(next(one.problem for one in plays if one.problem), hide_channel=hidden)
    return problem, score_play(plays, hide_channel=hidden)


def _load_model(archive: Archive) -> Any:
    setup, kind = records.recorded_setup(archive.attributes), archive.attributes["policy_class"]
    if setup and setup.obstacle and setup.obstacle.endswith(records.OWN_PREDICT):
        raise InputError(f"{setup.obstacle}, which a .zip does not hold; {_IN_PYTHON}")
    names = [_ALGORITHMS[one.__name__] for one in kind.__mro__ if one.__name__ in _ALGORITHMS]
    if not names:
        raise InputError(f"no known algorithm plays a {kind.__name__}; {_IN_PYTHON}")
    module, _, name = names[0].partition(".")
    with loading(archive.path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Its advice is about training.
        algorithm = getattr(importlib.import_module(module), name)
        return algorithm.load(archive.path, device="cpu", custom_objects=_UNUSED)


def _recorded_envs(archive: Archive, problem: Problem, statistics: Path | None) -> VecEnv:
    setup, attributes = archive.setup(problem), archive.attributes
    if setup.obstacle:
        raise InputError(f"the model's wrappers cannot be rebuilt ({setup.obstacle}); {_GIVE_ENV}")
    is_masked = any(
        one.__name__.startswith("Maskable") for one in attributes["policy_class"].__mro__
    )
    if is_masked and not setup.plain_masks:
        raise InputError(f"the model does not record its action masks; {_GIVE_ENV}")
    problem = played_problem(attributes, setup, problem)
    envs = setup.envs(problem, attributes["action_space"], _COPIES)
    return _normalized(envs, archive.normalizer(problem, statistics))


def _zoo_envs(archive: Archive, problem: Problem, statistics: Path | None) -> VecEnv:
    assert archive.zoo is not None
    if statistics is None and archive.zoo.normalizes:
        statistics = archive.zoo.folder / "vecnormalize.pkl"
        if not statistics.exists():
            raise InputError(f"{statistics} is missing; give the statistics with --vec-normalize")
    normalizer = load_normalizer(statistics) if statistics else None
    envs = archive.zoo.envs(problem, _COPIES, lambda inner: _normalized(inner, normalizer))
    if isinstance(envs, str):
        raise InputError(f"{envs}; {_GIVE_ENV}")
    return envs


def _users_envs(archive: Archive, make: Callable[[], Any], statistics: Path | None) -> Any:
    envs = make()
    if isinstance(envs, gym.Env):
        copies = {id(one.unwrapped): one for one in (envs, *(make() for _ in range(_COPIES - 1)))}
        envs = DummyVecEnv([lambda one=one: one for one in copies.values()])  # type: ignore[misc]
    if not isinstance(envs, VecEnv | VectorEnv):
        raise InputError(
            f"the function of --env returned a {type(envs).__name__}; return a Gymnasium "
            "environment or a VecEnv"
        )
    own = unwrap_vec_normalize(envs) if isinstance(envs, VecEnv) else None
    if statistics is None:
        if own is None and records.was_normalized(archive.attributes):
            message = "the model was trained under VecNormalize; give --vec-normalize"
            # Other wrappers leave the same signs on an off-policy model.
            if not records.is_off_policy(archive.attributes):
                raise InputError(message)
            warnings.warn(f"it seems that {message}", stacklevel=2)
        # A new one has a count near zero, and would leave the observations almost as they are.
        if own and own.norm_obs and getattr(own.obs_rms, "count", 1) < 1:
            raise InputError("the VecNormalize of --env has no statistics; give --vec-normalize")
        return envs
    if isinstance(envs, VectorEnv):
        raise InputError("--vec-normalize needs a single environment or a VecEnv from --env")
    normalizer = load_normalizer(statistics)
    if own is None:
        return _normalized(envs, normalizer)
    _check_shape(own, normalizer)
    for name in ("norm_obs", "obs_rms", "clip_obs", "epsilon"):
        setattr(own, name, vars(normalizer).get(name))
    return envs


def _normalized(envs: VecEnv, normalizer: VecNormalize | None) -> VecEnv:
    if normalizer is None:
        return envs
    _check_shape(envs, normalizer)
    normalizer.set_venv(envs)
    return normalizer


def _check_shape(envs: VecEnv, normalizer: VecNormalize) -> None:
    if normalizer.observation_space != envs.observation_space:
        raise InputError(
            "the statistics are for other observations; give the model's own, or put VecNormalize "
            "where it belongs in the environment of --env"
        )
