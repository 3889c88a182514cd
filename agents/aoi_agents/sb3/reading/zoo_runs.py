"""What RL Zoo wrote beside a model: its scenario, its wrappers and its statistics."""

import importlib
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import yaml
from gymnasium.wrappers import RescaleAction
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack

from aoi_agents.sb3.reading.setups import Setup, may_rescale, read_setup
from aoi_agents.sb3.trials.layers import is_trusted, onlooker_base
from aoi_agents.sb3.trials.side_effects import contained
from aoi_baselines.kind import KINDS, kind_of
from aoi_gym import InputError
from aoi_gym.envs.settings import Settings
from aoi_gym.problem import Problem
from aoi_gym.support.files import read_text


def zoo_run(model: Path) -> "ZooRun | None":
    """Return the run of `model`, if the Zoo named it and left an `args.yml` beside it."""
    found = [path.parent for path in model.parent.glob("*/args.yml")]
    is_checkpoint = re.fullmatch(r"best_model|rl_model_\d+_steps", model.stem)
    if len(found) == 1 and (is_checkpoint or model.stem == found[0].name):
        return ZooRun(found[0])
    return None


class _NotBuiltError(Exception):
    """Says which wrapper could not be made again, and why."""


class ZooRun:
    """The settings in a run's folder.

    Attributes:
        is_ours: Whether its id is one of ours, so that its environment can be made again.
        normalizes: Whether it trained under `VecNormalize`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        arguments, self._config = _read(folder / "args.yml"), _read(folder / "config.yml")
        self._id = str(arguments.get("env")).rpartition(":")[2]
        spec = gym.registry.get(self._id)
        entry = str(spec and spec.entry_point)
        self.is_ours = entry.startswith("aoi_gym.")
        own = (key for key, one in KINDS.items() if entry.endswith(f":{one.env_class.__name__}"))
        self._key = next(own, "scenario")
        given = arguments.get("env_kwargs") or self._config.get("env_kwargs") or {}
        self._options: dict[str, Any] = (spec.kwargs if spec else {}) | given
        self.normalizes = bool(self._config.get("normalize"))

    def problem(self) -> Problem:
        """Return the problem of a run on one of our ids."""
        try:
            env = KINDS[self._key].env_class(self._options.get(self._key))
            return cast(Settings, env).problem
        except InputError as error:  # A file's path is relative to where the Zoo ran.
            raise InputError(f"{self.folder / 'args.yml'}: {error}, or name the scenario") from None

    def setup(self, problem: Problem) -> Setup | None:
        """Return the run's setup, with its wrappers tried on `problem` if its own is not known.

        For an id of the user's own, only an obstacle can be known.
        """
        if not self.is_ours:
            return self._obstacle_on(problem)
        try:
            own: Problem | None = self.problem()
        except InputError:
            own = None
        return replace(_setup_of(self.envs(own or problem, 1)), scenario=own)

    def envs(
        self, problem: Problem, copies: int, normalize: Callable[[VecEnv], VecEnv] = lambda one: one
    ) -> VecEnv | str:
        """Return the run's environments on `problem`, or else why they cannot be made."""
        if problem.key != self._key:
            raise InputError(f"the model was trained on a {self._key}; give that, or leave it out")
        return self._wrapped(self._id, self._options | {self._key: problem}, copies, normalize)

    def _obstacle_on(self, problem: Problem) -> Setup | None:
        """The observation mode is not known, so the wrappers may pass in any."""
        kind, obstacles = kind_of(problem), []
        for mode in kind.modes:
            options = {problem.key: problem, "observation": mode}
            envs = self._wrapped(kind.env_id, options, 1, lambda one: one)
            if (obstacle := _setup_of(envs).obstacle) is None:
                return None
            obstacles.append((isinstance(envs, str), obstacle))
        return Setup(obstacle=min(obstacles)[1])

    def _wrapped(
        self,
        env_id: str,
        options: dict[str, Any],
        copies: int,
        normalize: Callable[[VecEnv], VecEnv],
    ) -> VecEnv | str:
        def make() -> Any:
            return _wrap(Monitor(gym.make(env_id, **options)), self._config.get("env_wrapper"))

        try:
            with contained():  # A wrapper's constructor would empty the log that it wrote then.
                envs: VecEnv = _wrap(
                    DummyVecEnv([make] * copies), self._config.get("vec_env_wrapper")
                )
        except _NotBuiltError as error:
            return str(error)
        envs, frames = normalize(envs), self._config.get("frame_stack")
        if frames is not None and not isinstance(envs.observation_space, gym.spaces.Box):
            return "VecFrameStack cannot stack these observations"
        return envs if frames is None else VecFrameStack(envs, frames)


def _setup_of(envs: VecEnv | str) -> Setup:
    return Setup(obstacle=envs) if isinstance(envs, str) else read_setup(envs)


def _wrap(env: Any, entries: Any) -> Any:
    """The Zoo names a wrapper by its path, with its arguments or without, or lists several."""
    for entry in entries if isinstance(entries, list) else filter(None, [entries]):
        for path, options in entry.items() if isinstance(entry, dict) else [(entry, {})]:
            wrapper = None
            try:
                wrapper = _imported(path)
                if not (_is_harmless(wrapper) and onlooker_base(wrapper)):
                    env = wrapper(env, **_resolved(options or {}))
            except Exception as error:
                # Its bounds may be arrays, which are not read back. The model's space has them.
                rescales = wrapper is RescaleAction and may_rescale(env)
                if not (rescales or _is_harmless(wrapper)):
                    name = str(path).rpartition(".")[2]
                    message = f"{name} could not be made from RL Zoo's config ({error!r})"
                    raise _NotBuiltError(message) from error
    return env


def _is_harmless(wrapper: Any) -> bool:
    return isinstance(wrapper, type) and is_trusted(wrapper)


def _imported(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


class _Name(str):
    """The path of a class or a function that a config held."""


def _resolved(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _resolved(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_resolved(one) for one in value]
    return _imported(value) if isinstance(value, _Name) else value


class _PlainLoader(yaml.SafeLoader):
    """Reads the Python objects in the Zoo's files as plain data, and builds none of them."""


def _plain(loader: Any, tag: str, node: Any) -> Any:
    if isinstance(node, yaml.MappingNode):
        return loader.construct_mapping(node, deep=True)
    if isinstance(node, yaml.SequenceNode):
        items = loader.construct_sequence(node, deep=True)
        return dict(*items) if tag.endswith("OrderedDict") else items
    return _Name(tag.partition("name:")[2])


_PlainLoader.add_multi_constructor("tag:yaml.org,2002:python/", _plain)


def _read(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        return dict(yaml.load(read_text(path), _PlainLoader))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not as RL Zoo writes it ({error}); move it away") from None
