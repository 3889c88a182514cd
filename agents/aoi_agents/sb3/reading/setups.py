"""What stands between a model and the link, read from the model's environment.

An exact score needs the model's action to depend on the link's state alone. A wrapper is accepted
only if it is known to keep that true, or passes a trial. Any other is an *obstacle*, and a refusal
names it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
from gymnasium import spaces
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecNormalize,
)

from aoi_agents.sb3.trials.layers import is_patched, origin, stack_of
from aoi_agents.sb3.trials.replicas import Spare
from aoi_agents.sb3.trials.verdicts import fault_of
from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_baselines.kind import kind_of
from aoi_gym import InputError
from aoi_gym.envs.settings import Settings
from aoi_gym.mdp.toy_text import changing_wrappers, is_toy_text
from aoi_gym.problem import Problem
from aoi_gym.wrappers import HideChannel, HideChannelVector, ProbabilityAction

WAY_OUT = (
    "estimate its score in your own environment with aoi_baselines.score_env(env, model), or its "
    "metrics alone with rollout_env"
)

# The observation of an environment with a table `P`: the state's number there, without any time.
TOY_TEXT = "toy text"

# These change the observation in a fixed way. A model's own action space shows what the two action
# wrappers did: its lower end never transmits, and its upper end always does.
_EFFECTS: dict[tuple[str, str], dict[str, Any]] = {
    ("aoi_gym", "HideChannel"): {"hide_channel": True},
    ("aoi_gym", "HideChannelVector"): {"hide_channel": True},
    ("aoi_agents", "IndexObservation"): {"observation": "index"},
    ("gymnasium", "FlattenObservation"): {"flattened": True},
    ("aoi_gym", "ProbabilityAction"): {},
    ("gymnasium", "RescaleAction"): {},
}
_MEMORY = "shows the model past observations, so its policy has memory"
# What these do has a better name than a trial would give it.
_CAUSES = {
    ("gymnasium", "FrameStackObservation"): _MEMORY,
    ("stable_baselines3", "VecFrameStack"): _MEMORY,
    ("rl_zoo3", "HistoryWrapper"): _MEMORY,
    ("gymnasium", "TimeAwareObservation"): (
        "shows the model the time, so its policy changes within an episode"
    ),
    ("gymnasium", "NormalizeObservation"): (
        "rescales observations by running statistics that keep changing"
    ),
}

# The layers that have had a thorough trial, by their place in a stack and their class's name.
Tried = set[tuple[int, str]]


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How a model meets the link.

    Attributes:
        scenario: The problem. None if that is not known, or if the copies differ in it.
        observation, hide_channel, flattened: What the model is shown.
        normalized: Whether `VecNormalize` then rescales that. None if it cannot be told.
        plain_masks: Whether `action_masks` is known to be the environment's own.
        obstacle: Why the model's play is not a table over the link's states, if it may not be.
    """

    scenario: Problem | None = None
    observation: str = "factored"
    hide_channel: bool = False
    flattened: bool = False
    normalized: bool | None = False
    plain_masks: bool = False
    obstacle: str | None = None

    def under(self, layers: Iterable[Any], tried: Tried, spare: Spare | None = None) -> "Setup":
        """Return the setup with these layers, innermost first, around it. Add them to `tried`."""
        setup = self
        for place, layer in enumerate(layers):
            kind = type(layer)
            if _replaces_masks(layer):
                setup = replace(setup, plain_masks=False)
            effect = None if is_patched(layer) else _EFFECTS.get(origin(kind))
            if effect or (effect is not None and may_rescale(layer)):
                setup = replace(setup, **effect)
            elif setup.obstacle is None:
                key = place, f"{kind.__module__}.{kind.__qualname__}"
                if cause := _CAUSES.get(origin(kind)) or fault_of(layer, key not in tried, spare):
                    setup = replace(setup, obstacle=f"{kind.__name__} {cause}")
                tried.add(key)
        return setup

    def envs(self, problem: Problem, action_space: Any, copies: int) -> VecEnv:
        """Return fresh environments of `problem` in this setup, but for `VecNormalize`."""
        is_box = isinstance(action_space, spaces.Box)
        options: dict[str, Any] = {problem.key: problem, "observation": self.observation}

        def make() -> gym.Env[Any, Any]:
            env = gym.make(env_id := kind_of(problem).env_id, **options)
            if isinstance(env.action_space, spaces.Box) != is_box:
                env = (
                    ProbabilityAction(env)
                    if is_box
                    else gym.make(env_id, action="discrete", **options)
                )
            if is_box and action_space != env.action_space:
                env = gym.wrappers.RescaleAction(env, action_space.low, action_space.high)
            env = HideChannel(env) if self.hide_channel else env
            return Monitor(gym.wrappers.FlattenObservation(env) if self.flattened else env)

        return DummyVecEnv([make] * copies)


def may_rescale(env: Any) -> bool:
    """Return whether the actions can be rescaled. Priorities count by their sign, so not those."""
    return isinstance(env.unwrapped.action_space, spaces.Discrete)


def _replaces_masks(layer: Any) -> bool:
    owners = (one for one in type(layer).__mro__ if "action_masks" in vars(one))
    return "action_masks" in vars(layer) or any(origin(one)[0] != "aoi_gym" for one in owners)


def no_table(cause: str) -> InputError:
    """Return the refusal of an exact score."""
    return InputError(f"no exact score: {cause}; {WAY_OUT}")


def read_setup(envs: VecEnv) -> Setup:
    """Return the setup of a model that plays in `envs`."""
    outer: list[VecEnv] = []
    while isinstance(envs, VecEnvWrapper):
        outer.insert(0, envs)
        envs = envs.venv
    first, *others = copies = _read_copies(envs)
    problem = first.scenario
    if any(copy.scenario != first.scenario for copy in others):
        first, *others = copies = [replace(copy, scenario=None) for copy in copies]
    if any(copy != first for copy in others):
        obstacles = filter(None, (copy.obstacle for copy in copies))
        first = replace(first, obstacle=next(obstacles, "the copies have different wrappers"))
    normalizers = [one for one in outer if isinstance(one, VecNormalize) and one.norm_obs]
    if len(normalizers) > 1:
        first = replace(first, obstacle="VecNormalize rescales the observations twice")

    def spare() -> VecEnv:
        if problem is None:
            raise no_table("a wrapper of the VecEnv can only be tried on an aoi-gym environment")
        return first.envs(problem, envs.action_space, envs.num_envs)

    return replace(first, normalized=bool(normalizers)).under(outer, set(), spare)


def hides_channel(envs: Any) -> bool:
    """Return whether one of our wrappers hides the channel, whatever else stands around it."""
    stack = stack_of(envs)
    if isinstance(stack[-1], SubprocVecEnv):
        return all(stack[-1].env_is_wrapped(HideChannel))
    return any(isinstance(layer, HideChannel | HideChannelVector) for layer in stack)


def _read_copies(envs: VecEnv) -> list[Setup]:
    tried: Tried = set()
    if type(envs) is NativeVecEnv:
        return [_read_stack(envs.envs, tried)]
    if type(envs) is DummyVecEnv:
        return [_read_stack(env, tried) for env in envs.envs]
    if type(envs) is not SubprocVecEnv:
        return [Setup(obstacle=f"{type(envs).__name__} does not show what it does to its copies")]
    copies = []
    for i in range(envs.num_envs):
        if envs.env_is_wrapped(_Visitor, i)[0]:  # type: ignore[arg-type]
            setup, tried = envs.env_method(_VISIT, tried, indices=i)[0]
        else:
            setup = _read_stack(envs.get_attr("unwrapped", i)[0], tried)
        copies.append(setup)
    return copies


def _read_stack(env: Any, tried: Tried) -> Setup:
    link = env.unwrapped
    if is_toy_text(link):
        others = ", ".join(changing_wrappers(env))
        return Setup(
            observation=TOY_TEXT, obstacle=f"{others} may change the task" if others else None
        )
    if not isinstance(link, Settings) or stack_of(env)[-1] is not link:
        return Setup(obstacle=f"{type(link).__name__} does not unwrap to an aoi-gym environment")
    setup = Setup(scenario=link.problem, observation=link.observation_mode, plain_masks=True)
    return setup.under(reversed(stack_of(env)), tried)


_VISIT = "_aoi_gym_visit"


class _Visiting(type):
    def __instancecheck__(cls, env: Any) -> bool:
        def visit(tried: Tried) -> tuple[Setup, Tried]:
            delattr(env, _VISIT)
            return _read_stack(env, tried), tried

        setattr(env, _VISIT, visit)
        return True


class _Visitor(metaclass=_Visiting):
    """Gives a stack inside a worker of `SubprocVecEnv` a method, for one call, that reads it.

    Wrappers that hold a file or a lambda cannot be sent back, and the worker's `isinstance` test
    is the only request that hands an object of ours the outermost wrapper.
    """
