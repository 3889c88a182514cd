"""Wrappers that fit the environment to other kinds of agent."""

import math
from functools import cached_property
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorObservationWrapper
from gymnasium.vector.utils import batch_space

from aoi_gym.envs.mdp_settings import MDPSettings
from aoi_gym.envs.settings import FleetSettings, Link, Settings
from aoi_gym.link.observations import decode, encode, observation_space
from aoi_gym.link.scenario import Axes, Scenario
from aoi_gym.support.checks import Floats, as_array
from aoi_gym.support.errors import InputError
from aoi_gym.support.hints import Env, Envs, Info, Step, VectorStep, Wrapper

__all__ = ["HideChannel", "HideChannelVector", "ProbabilityAction", "SafetyStep", "VectorReward"]


def _link(env: Any) -> Link:
    if not isinstance(env.unwrapped, Settings):
        raise InputError(
            f"{env} is not an aoi-gym environment; wrap one from gym.make, or give a sync or "
            "async make_vec the single wrapper in wrappers=[...]"
        )
    if not isinstance(env.unwrapped, Link):
        noun = env.unwrapped.problem.noun
        raise InputError(f"this wrapper is for one link, not {noun}; leave it out")
    return env.unwrapped


class _Blinding:
    """Turns a link's observations into those of its blind form."""

    def _hide(self, env: Any, space: gym.Space[Any]) -> gym.Space[Any]:
        self._link = link = _link(env)
        if space != observation_space(link.observation_mode, link.scenario.axes):
            raise InputError("the observations were already changed; hide the channel first")
        return observation_space(link.observation_mode, self._axes[1])

    @cached_property
    def _axes(self) -> tuple[Axes, Axes]:
        scenario = self._link.scenario
        return scenario.axes, scenario.blind().axes

    def _blind(self, observation: Any) -> Any:
        mode, (seen, blind) = self._link.observation_mode, self._axes
        factored = decode(mode, seen, observation)
        factored[..., 2] %= math.prod(blind[2:])
        return encode(mode, blind, factored)


class HideChannel(gym.ObservationWrapper[Any, Any, Any], _Blinding, RecordConstructorArgs):
    """Show the link as if its channel had a single state. The packet and the charge stay.

    Without those, a policy has shape (age cap, 2, 1). Score it with `hide_channel=True`.

    >>> HideChannel(gym.make("AoI-v0")).observation_space
    MultiDiscrete([11  2  1])
    """

    def __init__(self, env: Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.observation_space = self._hide(env, env.observation_space)

    def observation(self, observation: Any) -> Any:
        """Drop the channel."""
        return self._blind(observation)


class HideChannelVector(VectorObservationWrapper, _Blinding):
    """`HideChannel` for the native vector environment, in every autoreset mode."""

    def __init__(self, env: Envs) -> None:
        # The parent's own constructor refuses same-step autoreset, which `step` here supports.
        gym.vector.VectorWrapper.__init__(self, env)
        self.single_observation_space = self._hide(env, env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def observations(self, observations: Any) -> Any:
        """Drop the channel."""
        return self._blind(observations)

    def step(self, actions: Any) -> VectorStep:
        """Play one slot in every copy."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for i in np.flatnonzero(info.get("_final_obs", False)):
            info["final_obs"][i] = self.observations(info["final_obs"][i])
        return self.observations(observations), rewards, terminated, truncated, info


class ProbabilityAction(Wrapper, RecordConstructorArgs):
    """Take probabilities as a `Box(0, 1)` action, for continuous-control agents.

    With two actions it has one entry, the probability of action 1, which on a link transmits. With
    A actions it has A - 1 entries. Entry k is then the probability of going past action k, given
    that the earlier ones were passed: (0.5, 0.2) takes three actions with 0.5, 0.4 and 0.1. So
    every point of the box is a distribution, and every distribution is a point.

    Values outside [0, 1] are clipped, as such agents expect. The coin has its own stream, so a
    seed still fixes the channel's path.
    """

    def __init__(self, env: Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if isinstance(env.unwrapped, FleetSettings):
            raise InputError("a fleet's action is a Box already; leave out ProbabilityAction")
        if (actions := getattr(env.unwrapped.action_space, "n", 2)) < 2:
            raise InputError("ProbabilityAction needs a choice of actions; leave it out")
        self.action_space = probability_space(actions)
        self._coin = np.random.default_rng()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode. A seed also fixes the coin."""
        result = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._coin = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
        return result

    def step(self, action: Any) -> Step:
        """Play an action that is drawn with these probabilities."""
        given, (size,) = as_array(action), self.action_space.shape or (1,)
        if given.size != size or given.dtype.kind not in "biuf" or np.isnan(given).any():
            wanted = "one transmit probability" if size == 1 else f"{size} probabilities"
            raise InputError(f"action must be {wanted}, not {action!r}")
        chosen = 0
        while chosen < size and self._coin.random() < given.item(chosen):
            chosen += 1
        return self.env.step(chosen)


def probability_space(actions: int) -> gym.spaces.Box:
    """Return the action space of `ProbabilityAction` for so many actions."""
    return gym.spaces.Box(0.0, 1.0, (int(actions) - 1,), np.float32)


def action_probabilities(passes: Floats) -> Floats:
    """Return each action's probability, shape (B, A), for actions of `ProbabilityAction`.

    It is linear in each entry, so for entries that are drawn independently their means will do.
    """
    ones = np.ones((len(passes), 1))
    return np.asarray(np.hstack([ones, passes]).cumprod(axis=1) * np.hstack([1 - passes, ones]))


class SafetyStep(Wrapper, RecordConstructorArgs):
    """Step like Safety-Gymnasium: (observation, reward, cost, terminated, truncated, info).

    Put it outermost, since Gymnasium's wrappers expect five values.

    Attributes:
        cost_limit: The budget as a limit on an episode's total cost, by the shortest time limit.

    >>> SafetyStep(gym.make("AoI-v0")).cost_limit
    400.0
    """

    def __init__(self, env: Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        # A spec shows only the outermost time limit, but the shortest one ends the episodes.
        limits, layer = [], env
        while isinstance(layer, gym.Wrapper):
            if limit := vars(layer).get("_max_episode_steps"):  # RL Zoo swaps the class itself.
                limits.append(limit)
            layer = layer.env
        if not limits:
            raise InputError("a cost limit needs an episode length; make the env with gym.make")
        inner = env.unwrapped
        budgets = (
            inner.mdp.budgets if isinstance(inner, MDPSettings) else [_link(env).scenario.budget]
        )
        if len(budgets) > 1:
            raise InputError('SafetyStep has one cost, and this MDP has more; read info["costs"]')
        self.cost_limit = budgets[0] * min(limits)
        if isinstance(inner, MDPSettings) and inner.mdp.criterion:
            if inner.mdp.horizon is None or inner.mdp.discount is not None:
                raise InputError(
                    f"an MDP with {inner.mdp.criterion} has no limit on an episode's plain total "
                    'cost; read info["cost"] without SafetyStep'
                )
            self.cost_limit = budgets[0]

    def step(  # type: ignore[override]
        self, action: Any
    ) -> tuple[Any, SupportsFloat, float, bool, bool, Info]:
        """Play one slot."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, info["cost"], terminated, truncated, info


class VectorReward(Wrapper, RecordConstructorArgs):
    """Reward minus (age violation, dispersion violation, transmission), for MO-Gymnasium.

    `AoIMultiObjective-v0` is this wrapper on `AoI-v0`.
    """

    def __init__(self, env: Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._scenario = _link(env).scenario
        self._violated = (False, False)
        _describe_reward(self, env)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Start an episode."""
        self._violated = (False, False)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        """Play one slot."""
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = 0 - np.array([*self._violated, info["cost"]], np.float32)
        self._violated = _exceeded(self._scenario, info)
        return observation, reward, terminated, truncated, info


class VectorRewardVector(gym.vector.VectorWrapper):
    """`VectorReward` for the native vector environment. Rewards have shape (num_envs, 3)."""

    def __init__(self, env: Envs) -> None:
        super().__init__(env)
        self._scenario = _link(env).scenario
        self._violated = np.zeros((2, env.num_envs), bool)
        _describe_reward(self, env)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, Info]:
        """Start new episodes."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._violated[:, info["_age"]] = False
        return observations, info

    def step(self, actions: Any) -> VectorStep:
        """Play one slot in every copy."""
        observations, _, terminated, truncated, info = self.env.step(actions)
        slot = info.get("final_info", info)
        costs = np.array([*(self._violated & slot["played"]), slot["cost"]], np.float32)
        self._violated = np.array(_exceeded(self._scenario, info))
        return observations, 0 - costs.T, terminated, truncated, info


def make_vector_reward_envs(**options: Any) -> VectorRewardVector:
    """The vector entry point of `AoIMultiObjective-v0`."""
    from aoi_gym.envs.vector import AoIVectorEnv  # It loads numba.

    return VectorRewardVector(AoIVectorEnv(**options))


def _describe_reward(wrapper: object, env: Any) -> None:
    if _link(env).scenario.penalty != "violation":
        raise InputError(
            "the vector reward is made of the two violations, so it takes no other penalty; leave "
            "out `penalty`, or use AoILagrangian-v0"
        )
    # MO-Gymnasium's wrappers look for these two on the innermost environment.
    for holder in (wrapper, env.unwrapped):
        vars(holder).update(reward_dim=3, reward_space=gym.spaces.Box(-1.0, 0.0, (3,), np.float32))


def _exceeded(scenario: Scenario, info: Info) -> tuple[Any, Any]:
    return info["age"] > scenario.age_threshold, info["dispersion"] > scenario.dispersion_threshold
