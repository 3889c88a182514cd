"""A copy of a layer with all that lies inside it, which can be played without a trace."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv, VecEnvWrapper

from aoi_agents.sb3.trials import layers
from aoi_agents.sb3.trials.side_effects import shared_variables
from aoi_agents.sb3.trials.stand_ins import stand_in
from aoi_gym.support.snapshots import snapshot

# Makes what takes the place of environments that live in other processes.
Spare = Callable[[], VecEnv]

_LIBRARIES = ("aoi_gym", "aoi_agents", "gymnasium", "stable_baselines3", "typing", "abc")


@contextmanager
def replica(layer: Any, spare: Spare | None) -> Iterator[tuple[Any, list[object]]]:
    """Yield the copy, and copies of its classes' shared variables, which are in force meanwhile.

    Each layer is rebuilt from its attributes, since several refuse to be pickled whole.
    """
    stack = layers.stack_of(layer)
    local = [one for one in stack if not isinstance(one, SubprocVecEnv)]
    replaced: dict[int, Any] = {id(one): object.__new__(_harmless(type(one))) for one in local}
    if spare and len(local) < len(stack):
        replaced[id(stack[-1])] = spare()
    for one in local:
        if layers.onlooker_base(type(one)) is type(one):  # Its frames are large, and stay unused.
            replaced = {id(part): part for part in vars(one).values()} | replaced
    classes = {kind: None for one in local for kind in layers.own_classes(type(one))}
    variables = shared_variables(one for one in classes if layers.origin(one)[0] not in _LIBRARIES)
    alive = []  # An id is unique only while its object lives.

    def replace(part: object) -> object:
        if id(part) not in replaced and (other := stand_in(part)) is not None:
            alive.append(part)
            replaced[id(part)] = other
        return replaced.get(id(part))

    originals = [vars(one) for one in local], [one.value for one in variables]
    states, values = snapshot(originals, replace)
    for one, state in zip(local, states, strict=True):
        vars(replaced[id(one)]).update(state)
        if isinstance(one, Monitor):
            replaced[id(one)].allow_early_resets = True
    # A time limit may end episodes. What else a subclass of it does is the question.
    if isinstance(layer, gym.Wrapper) and "TimeLimit" in layers.library_base(type(layer)).__name__:
        replaced[id(layer)]._max_episode_steps = sys.maxsize
    try:
        for variable, value in zip(variables, values, strict=True):
            variable.assign(value)
        yield replaced[id(layer)], values
    finally:
        for variable in variables:
            variable.assign(variable.value)


def beneath(kind: type, base: type, methods: dict[str, Any]) -> type:
    """Return a subclass of `kind` in which `methods` take the place of those of its `base`."""
    between = type(base.__name__, (base,), methods)
    return between if kind is base else type(kind.__name__, (kind, between), {})


def _harmless(kind: type) -> type:
    """Return the class without its videos and datasets, and with nothing to do when it is freed."""
    if base := layers.onlooker_base(kind):
        names = ("reset", "step_wait") if issubclass(base, VecEnvWrapper) else ("reset", "step")
        kind = beneath(kind, base, {name: _handed_on(name) for name in names})
    if hasattr(kind, "__del__"):
        kind = type(kind.__name__, (kind,), {"__del__": lambda self: None})
    return kind


def _handed_on(name: str) -> Any:
    def method(self: Any, *arguments: Any, **options: Any) -> Any:
        return getattr(layers.inside(self)[0], name)(*arguments, **options)

    return method
