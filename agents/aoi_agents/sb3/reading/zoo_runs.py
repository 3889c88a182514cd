"""What RL Zoo wrote beside a model: its scenario, its wrappers and its statistics."""

import importlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import yaml
from stable_baselines3.common.vec_env import VecFrameStack

from aoi_agents.sb3.reading.setups import Setup
from aoi_gym import InputError, as_fleet, as_scenario
from aoi_gym.support.files import read_text


def zoo_folder(model: Path) -> Path | None:
    """Return the folder with the `args.yml` of `model`, if it has a name that the Zoo gives."""
    found = [path.parent for path in model.parent.glob("*/args.yml")]
    is_checkpoint = re.fullmatch(r"best_model|rl_model_\d+_steps", model.stem)
    if len(found) == 1 and (is_checkpoint or model.stem == found[0].name):
        return found[0]
    return None


def zoo_setup(folder: Path, needs_scenario: bool) -> Setup | None:
    """Return the setup that the Zoo's settings describe, or None for an id of the user's own."""
    arguments, config = _read(folder / "args.yml"), _read(folder / "config.yml")
    env_id = str(arguments.get("env")).rpartition(":")[2]
    layers = _classes(config.get("env_wrapper")) + _classes(config.get("vec_env_wrapper"))
    layers += [VecFrameStack] * (config.get("frame_stack") is not None)
    spec = gym.registry.get(env_id)
    if spec is None or not str(spec.entry_point).startswith("aoi_gym."):
        wrapped = Setup().under(layers)
        return wrapped if wrapped.obstacle else None
    options = spec.kwargs | (arguments.get("env_kwargs") or config.get("env_kwargs") or {})
    setup = Setup(observation=options.get("observation", "factored"))
    try:
        setup = replace(
            setup,
            scenario=as_fleet(options.get("fleet"))
            if "Fleet" in str(spec.entry_point)
            else as_scenario(options.get("scenario")),
        )
    except InputError as error:  # A file's path is relative to where the Zoo ran.
        if needs_scenario:
            raise InputError(f"{folder / 'args.yml'}: {error}, or name the scenario") from None
    return setup.under(layers)


def _classes(entry: Any) -> list[type]:
    """The Zoo names a wrapper by its path, with its arguments or without, or lists several."""
    if not isinstance(entry, str):
        return [one for item in entry or () for one in _classes(item)]
    module, _, name = entry.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError):
        found = None
    return [found if isinstance(found, type) else type(name, (), {})]


class _PlainLoader(yaml.SafeLoader):
    """Reads the Python objects in the Zoo's files as plain data, and builds none of them."""


def _plain(loader: Any, tag: str, node: Any) -> Any:
    if isinstance(node, yaml.MappingNode):
        return loader.construct_mapping(node, deep=True)
    if isinstance(node, yaml.SequenceNode):
        items = loader.construct_sequence(node, deep=True)
        return dict(*items) if tag.endswith("OrderedDict") else items
    return tag.partition("name:")[2]


_PlainLoader.add_multi_constructor("tag:yaml.org,2002:python/", _plain)


def _read(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        return dict(yaml.load(read_text(path), _PlainLoader))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not as RL Zoo writes it ({error}); move it away") from None
