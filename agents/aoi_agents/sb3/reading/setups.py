"""What stands between a model and the link, read from the model's environment.

An exact score needs the model's action to depend on the link's state alone. A wrapper is accepted
only if it is known to keep that true. Any other is an *obstacle*, and a refusal names it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecNormalize,
)

from aoi_agents.sb3.reading.passthrough import passes_through
from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_gym import Fleet, InputError
from aoi_gym.envs.settings import Settings
from aoi_gym.fleet.fleet import Problem

WAY_OUT = "estimate its metrics in your own environment with aoi_baselines.rollout_env(env, model)"

# These leave observations and actions alone. So does a subclass whose own methods among `_PLAYING`
# provably pass them through.
_HARMLESS = {
    "aoi_gym": "AoIEnv AoIVectorEnv AoIFleetEnv AoIFleetVectorEnv VectorReward VectorRewardVector",
    "aoi_agents": "Counted CountedVector",
    "gymnasium": "Wrapper RewardWrapper VectorWrapper VectorRewardWrapper NormalizeReward "
    "TimeLimit OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo "
    "RenderCollection HumanRendering Autoreset",
    "stable_baselines3": "Monitor VecMonitor VecCheckNan VecVideoRecorder VecNormalize",
    "mo_gymnasium": "LinearReward MONormalizeReward MORecordEpisodeStatistics",
    "minari": "DataCollector",
    "rl_zoo3": "DelayedRewardWrapper PatchedTimeLimit",
}
_PLAYING = {"step", "reset", "step_async", "step_wait", "observation", "action"}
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
_CAUSES = {
    "FrameStackObservation": _MEMORY,
    "VecFrameStack": _MEMORY,
    "HistoryWrapper": _MEMORY,
    "TimeAwareObservation": "shows the model the time, so its policy changes within an episode",
    "NormalizeObservation": "rescales observations by running statistics that keep changing",
}


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How a model meets the link.

    Attributes:
        scenario: The link or the fleet. None if that is not known, or if the copies differ in it.
        observation, hide_channel, flattened: What the model is shown.
        normalized: Whether `VecNormalize` then rescales that. None if it cannot be told.
        obstacle: Why the model's play is not a table over the link's states, if it may not be.
    """

    scenario: Problem | None = None
    observation: str = "factored"
    hide_channel: bool = False
    flattened: bool = False
    normalized: bool | None = False
    obstacle: str | None = None

    def under(self, layers: Iterable[type]) -> "Setup":
        """Return the setup once these classes, innermost first, stand around it."""
        setup = self
        for layer in layers:
            effect = _EFFECTS.get(_origin(layer))
            # A fleet's priorities count by their sign, which rescaling moves.
            if effect or (effect is not None and not isinstance(self.scenario, Fleet)):
                setup = replace(setup, **effect)
            elif setup.obstacle is None and not _is_harmless(layer):
                name = layer.__name__
                cause = _CAUSES.get(name, "may change observations or actions in unknown ways")
                setup = replace(setup, obstacle=f"{name} {cause}")
        return setup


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
    if any(copy.scenario != first.scenario for copy in others):
        first, *others = copies = [replace(copy, scenario=None) for copy in copies]
    if any(copy != first for copy in others):
        obstacles = filter(None, (copy.obstacle for copy in copies))
        first = replace(first, obstacle=next(obstacles, "the copies have different wrappers"))
    normalizers = [one for one in outer if isinstance(one, VecNormalize) and one.norm_obs]
    if len(normalizers) > 1:
        first = replace(first, obstacle="VecNormalize rescales the observations twice")
    return replace(first, normalized=bool(normalizers)).under(map(type, outer))


def _read_copies(envs: VecEnv) -> list[Setup]:
    if type(envs) is NativeVecEnv:
        return [_read_stack(envs.envs)]
    if type(envs) is DummyVecEnv:
        return [_read_stack(env) for env in envs.envs]
    if type(envs) is SubprocVecEnv:
        return [
            envs.get_attr("_setup", i)[0] if seen else _read_stack(envs.get_attr("unwrapped", i)[0])
            for i, seen in enumerate(envs.env_is_wrapped(_Visitor))  # type: ignore[arg-type]
        ]
    return [Setup(obstacle=f"{type(envs).__name__} does not show what it does to its copies")]


def _read_stack(env: Any) -> Setup:
    link = env.unwrapped
    if not isinstance(link, Settings):
        return Setup(obstacle=f"{type(link).__name__} does not unwrap to an aoi-gym environment")
    setup = Setup(scenario=link.problem, observation=link.observation_mode)
    return setup.under(reversed([type(layer) for layer in _layers(env)]))


def _layers(env: Any) -> Iterator[Any]:
    yield env
    if env is not env.unwrapped:
        yield from _layers(env.env)


class _Visiting(type):
    def __instancecheck__(cls, env: Any) -> bool:
        env._setup = _read_stack(env)
        return True


class _Visitor(metaclass=_Visiting):
    """Reads a stack inside a worker of `SubprocVecEnv`, and leaves the result on it.

    Wrappers that hold a file or a lambda cannot be sent back, and the worker's `isinstance` test
    is the only request that hands an object of ours the outermost wrapper.
    """


def _origin(layer: type) -> tuple[str, str]:
    return layer.__module__.partition(".")[0], layer.__name__


def _is_harmless(layer: type) -> bool:
    for ancestor in layer.__mro__:
        package, name = _origin(ancestor)
        if name in _HARMLESS.get(package, "").split():
            return True
        if not all(
            passes_through(one, vars(ancestor)[one]) for one in _PLAYING & vars(ancestor).keys()
        ):
            return False
    return False
