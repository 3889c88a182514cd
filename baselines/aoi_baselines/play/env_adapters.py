"""One way to reset, step and call the environments of several libraries."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from aoi_baselines.play.libraries import is_a, not_an_environment
from aoi_gym.envs.copies import Copies
from aoi_gym.support.errors import InputError

# Where wrappers and vectors keep what is inside them.
_INNER = "venv", "env", "_env", "envs", "vec_envs", "par_env"


class EnvAdapter:
    """A Gymnasium environment. `call` returns a result for each innermost environment."""

    copies = 1

    def __init__(self, env: Any) -> None:
        self.env = env

    def has(self, name: str) -> bool:
        return bool(self.env.has_wrapper_attr(name))

    def call(self, name: str, *arguments: Any) -> Any:
        return [self.env.get_wrapper_attr(name)(*arguments)]

    def reset(self, seed: int) -> Any:
        return self.env.reset(seed=seed)[0]

    def step(self, action: Any) -> tuple[Any, Any]:
        observation, *_, terminated, truncated, _ = self.env.step(action)  # Five values, or six.
        ended = terminated or truncated
        return self.env.reset()[0] if ended else observation, np.array([ended])

    def for_function(self, act: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Return a function that takes and gives what this environment does."""
        return act

    def for_model(self, act: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Likewise for a model, which takes a row for each copy or each agent."""
        return act


class _Vector(EnvAdapter):
    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, env.num_envs
        self._ended = np.zeros(self.copies, bool)

    def has(self, name: str) -> bool:
        # A failed call would end the workers of an async one.
        return bool(self._holder(name)) or (
            hasattr(inner := self.env.unwrapped, "call")
            and not isinstance(inner, Copies)
            and all(inner.call("has_wrapper_attr", name))
        )

    def call(self, name: str, *arguments: Any) -> Any:
        if holder := self._holder(name):
            return getattr(holder, name)(*arguments)
        return self.env.unwrapped.call(name, *arguments)

    def _holder(self, name: str) -> Any:
        """Return the outermost layer with this method. A vector wrapper passes none on."""
        layer = self.env
        while isinstance(layer, VectorWrapper) and not hasattr(layer, name):
            layer = layer.env
        return layer if hasattr(layer, name) else None

    def step(self, action: Any) -> tuple[Any, Any]:
        observation, _, terminated, truncated, _ = self.env.step(action)
        earlier, self._ended = self._ended, terminated | truncated
        mode = _autoreset_mode(self.env)
        if mode is AutoresetMode.DISABLED and self._ended.any():
            observation, _ = self.env.reset(options={"reset_mask": self._ended})
        return observation, earlier if mode is AutoresetMode.NEXT_STEP else self._ended


class _VecEnv(_Vector):
    def has(self, name: str) -> bool:
        return bool(self.env.has_attr(name))

    def call(self, name: str, *arguments: Any) -> Any:
        return self.env.env_method(name, *arguments)

    def reset(self, seed: int) -> Any:
        self.env.seed(seed)
        return self.env.reset()

    def step(self, action: Any) -> tuple[Any, Any]:
        observation, _, ended, _ = self.env.step(action)
        return observation, ended


class _Parallel(EnvAdapter):
    """A PettingZoo parallel environment. Observations and actions are dicts by agent."""

    def __init__(self, env: Any) -> None:
        self.env, self._inner = env, getattr(env.unwrapped, "fleet_env", None)

    def has(self, name: str) -> bool:
        return name != "action_masks" and hasattr(self._inner, name)

    def call(self, name: str, *arguments: Any) -> Any:
        return [getattr(self._inner, name)(*arguments)]

    def step(self, action: Any) -> tuple[Any, Any]:
        observations = self.env.step(action)[0]
        ended = not self.env.agents
        return self.env.reset()[0] if ended else observations, np.array([ended])

    def for_function(self, act: Callable[[Any], Any]) -> Callable[[Any], Any]:
        takes_all = None

        def for_each(observations: Any) -> Any:
            nonlocal takes_all
            if takes_all is None:  # It may be a function of one sensor's observation.
                with suppress(Exception):  # A real fault shows again below.
                    if takes_all := isinstance(actions := act(observations), Mapping):
                        return actions
                takes_all = False
            if takes_all:
                return act(observations)
            return {name: act(own) for name, own in observations.items()}

        return for_each

    def for_model(self, act: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        def as_rows(observations: Any, starts: Any) -> Any:
            actions = act(np.stack(list(observations.values())), starts.repeat(len(observations)))
            return dict(zip(observations, actions, strict=True))

        return as_rows


class _Skrl(EnvAdapter):
    """What skrl's `wrap_env` returns. Observations and actions have a row for each copy."""

    def __init__(self, env: Any) -> None:
        self.env, self.copies, self._inner = env, env.num_envs, adapt(env._env)
        self._mode = _autoreset_mode(env._env) if isinstance(env._env, VectorEnv) else None
        self._ended = np.zeros(self.copies, bool)
        if self._mode is AutoresetMode.DISABLED:
            raise InputError(
                "skrl never restarts the episodes of a vector environment; give make_vec "
                'autoreset_mode="SameStep"'
            )

    def has(self, name: str) -> bool:
        return self._inner.has(name)

    def call(self, name: str, *arguments: Any) -> Any:
        return self._inner.call(name, *arguments)

    def reset(self, seed: int) -> Any:
        # skrl's `reset` takes no seed, and resets a vector environment only the first time.
        self.env._seed, self.env._reset_once = seed, True
        return self.env.reset()[0]

    def step(self, action: Any) -> tuple[Any, Any]:
        if isinstance(action, tuple):
            raise InputError("the agent returned a tuple; of skrl's `act`, return only item [0]")
        if ".torch." in type(self.env).__module__:
            import torch

            action = torch.as_tensor(action).detach().reshape(self.copies, -1)
        observation, _, terminated, truncated, _ = self.env.step(action)
        earlier, self._ended = self._ended, np.ravel((terminated | truncated).tolist())
        if self._mode is None and self._ended.any():
            observation, _ = self.env.reset()
        return observation, earlier if self._mode is AutoresetMode.NEXT_STEP else self._ended


class _TorchRL(EnvAdapter):
    """A TorchRL environment. The agent is shown a tensordict, and returns one with the action."""

    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, env.batch_size.numel()
        self._inner = []
        for layer in torchrl_layers(env):
            if is_a(layer, "torchrl", "GymWrapper"):
                self._inner.append(adapt(layer._env))
            elif is_a(layer, "torchrl", "ParallelEnv"):
                self._inner.append(_Workers(layer))

    def has(self, name: str) -> bool:
        whole = sum(inner.copies for inner in self._inner) == self.copies
        return whole and all(inner.has(name) for inner in self._inner)

    def call(self, name: str, *arguments: Any) -> Any:
        return [one for inner in self._inner for one in as_list(inner.call(name, *arguments))]

    def reset(self, seed: int) -> Any:
        self.env.set_seed(seed)
        self._shown = self.env.reset()
        return self._shown

    def step(self, action: Any) -> tuple[Any, Any]:
        if not is_a(action, "tensordict", "TensorDictBase"):
            raise InputError(
                "in a TorchRL environment the agent must return a tensordict, not a "
                f"{type(action).__name__}; wrap it as TensorDictModule(agent, "
                'in_keys=["observation"], out_keys=["action"])'
            )
        # Left attached, a recurrent policy's state would keep the graph of a whole episode.
        played, self._shown = self.env.step_and_maybe_reset(self._shown.update(action).detach())
        return self._shown, played["next", "done"].reshape(self.copies, -1).any(1).cpu().numpy()


class _Workers(EnvAdapter):
    """The processes of TorchRL's `ParallelEnv`, which are only called through this."""

    def __init__(self, env: Any) -> None:
        self.env, self.copies = env, env.num_workers
        if env.is_closed:
            env.start()
        # A failed call would end the workers. Only those with buffers follow a dotted name.
        reachable = env._use_buffers and not env._metadata_from_workers
        if not (reachable and env.batch_size == (self.copies,) and "Gym" in env._dummy_env_str):
            raise InputError(
                "the workers of this ParallelEnv cannot be asked what they played; pass "
                'SerialEnv(n, make_env), where make_env returns a GymEnv such as GymEnv("AoI-v0")'
            )

    def has(self, name: str) -> bool:
        return all(self.env.has_wrapper_attr(name))

    def call(self, name: str, *arguments: Any) -> Any:
        return getattr(self.env.unwrapped, name)(*arguments)


def as_list(results: Any) -> list[Any]:
    """Return the results of a call as a list. A native vector environment gives only one."""
    return list(results) if isinstance(results, list | tuple) else [results]


def torchrl_layers(env: Any) -> Iterator[Any]:
    """Yield a TorchRL environment and those inside it, as far as they are in this process."""
    yield env
    if is_a(env, "torchrl", "TransformedEnv"):
        yield from torchrl_layers(env.base_env)
    elif is_a(env, "torchrl", "SerialEnv"):
        if env.is_closed:
            env.start()
        for inner in env._envs:
            yield from torchrl_layers(inner)


def _autoreset_mode(env: Any) -> AutoresetMode:
    mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    if env.metadata is env.unwrapped.metadata:  # Older Gymnasium shares it among environments.
        mode = getattr(env.unwrapped, "autoreset_mode", mode)
    return AutoresetMode(mode)


def adapt(env: Any) -> EnvAdapter:
    """Return the adapter for an aoi-gym environment under any wrappers, or refuse it."""
    adapter: EnvAdapter | None = None
    inner = env
    while "venv" in getattr(inner, "__dict__", ()):
        inner = inner.venv
    if type(inner).__module__.startswith("supersuit.vector"):
        raise not_an_environment(inner)
    if is_a(env, "pettingzoo", "ParallelEnv"):
        adapter = _Parallel(env)
    elif isinstance(env, gym.Env):
        adapter = EnvAdapter(env)
    elif isinstance(env, VectorEnv):
        adapter = _Vector(env)
    elif is_a(env, "torchrl", "EnvBase"):
        adapter = _TorchRL(env)
    elif is_a(env, "skrl", "GymnasiumWrapper"):
        adapter = _Skrl(env)
    elif hasattr(env, "env_method"):
        adapter = _VecEnv(env)
    if adapter is None or not adapter.has("take_play"):
        raise not_an_environment(env)
    return adapter


def layers_of(env: Any) -> Iterator[Any]:
    """Yield an environment and the layers inside it, as far as they are in this process."""
    yield env
    own = vars(env)
    inner = [own[name] for name in _INNER if own.get(name) is not None]
    for layer in inner[:1]:
        for one in as_list(layer):
            yield from layers_of(one)
