"""A witness of what a layer asks of the environment inside it, and of what it gets back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from aoi_agents.sb3.trials import layers
from aoi_agents.sb3.trials.replicas import beneath
from aoi_gym.envs.settings import Settings


class Spy:
    """Listens inside a replica: on its inner layer, or for a subclass of ours, on its base class.

    Attributes:
        actions, steps, resets: Since `clear`: each action, each (observation, ended) that came
            back, and each first observation. All are copies, so that a change in place shows.
        moved: Whether the link's state was changed between two steps.
        drew: Whether numbers were drawn from the link's own generator between two steps.
    """

    def __init__(self, layer: Any) -> None:
        self._links = [one for one in layers.stack_of(layer) if isinstance(one, Settings)]
        self.actions: list[Any] = []
        self.steps: list[tuple[Any, Any]] = []
        self.resets: list[Any] = []
        self.moved = self.drew = False
        self.settle()
        hooks: dict[str, Callable[..., Any]] = {"reset": self._reset, "step": self._step}
        if isinstance(layer, VecEnv):
            hooks = {"reset": self._reset, "step_async": self._ask, "step_wait": self._answer}
        if inner := layers.inside(layer):
            for name, hook in hooks.items():
                setattr(inner[0], name, partial(hook, getattr(inner[0], name)))
        else:
            base = layers.library_base(type(layer))
            methods = {
                name: staticmethod(partial(hook, partial(getattr(base, name), layer)))
                for name, hook in hooks.items()
            }
            layer.__class__ = beneath(type(layer), base, methods)

    def clear(self) -> None:
        """Forget the calls so far."""
        self.actions, self.steps, self.resets = [], [], []

    def settle(self) -> None:
        """Take the links as they are now for the way that the last slot left them."""
        self._states, self._stream = self._look()

    def take_slots(self) -> int:
        """Return the slots that the innermost environments played since the last call."""
        for link in self._links:
            link.start_recording("trial", batches=1)
        return sum(link.take_play("trial").slots for link in self._links)

    def _look(self) -> tuple[list[Any], Any]:
        generator = vars(self._links[0]).get("_np_random")
        return [_state(link) for link in self._links], generator and generator.bit_generator.state

    def _reset(self, method: Any, *arguments: Any, **options: Any) -> Any:
        result = method(*arguments, **options)
        self.resets.append(np.array(result[0] if isinstance(result, tuple) else result))
        return result

    def _step(self, method: Any, action: Any) -> Any:
        return self._answer(lambda: self._ask(method, action))

    def _ask(self, method: Any, action: Any) -> Any:
        states, stream = self._look()
        self.moved |= states != self._states
        self.drew |= stream != self._stream
        self.actions.append(np.array(action))
        return method(action)

    def _answer(self, method: Any) -> Any:
        result = method()
        self.steps.append((np.array(result[0]), ended(result)))
        self.settle()
        return result


def ended(result: tuple[Any, ...]) -> Any:
    """Return which episodes ended, from the four values of a `VecEnv` or Gymnasium's five."""
    return np.array(result[2]) if len(result) == 4 else result[2] | result[3]


def _state(link: Any) -> Any:
    attributes = vars(vars(link).get("_copy", link))  # A single fleet holds a vector of one.
    return attributes["_states"].tobytes() if "_states" in attributes else attributes["_state"]
