"""From a Stable-Baselines3 model of a fleet to the function that `score_fleet` takes."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from aoi_agents.sb3.reading import records
from aoi_agents.sb3.reading.actions import BATCH_ENTRIES, Playing
from aoi_agents.sb3.reading.setups import WAY_OUT, Setup, no_table
from aoi_baselines.fleets.priorities import FleetPolicy
from aoi_gym import Fleet, InputError
from aoi_gym.fleet.observations import MODES, as_priorities, encode, observation_space
from aoi_gym.link.observations import flatten
from aoi_gym.support.checks import Integers
from aoi_gym.support.snapshots import snapshot

OTHER_STATES = (
    "the model does not observe the states of this fleet; give the fleet that it was trained on, "
    f"or if a wrapper changed its observations, {WAY_OUT}"
)
_LIBRARIES = ("torch.", "stable_baselines3.", "sb3_contrib.")
_OF_THE_ENV = ("venv", "class_attributes", "returns", "old_obs", "old_reward")


def guess_setup(attributes: records.Attributes, fleet: Fleet) -> Setup:
    """Return the setup that a model's spaces and last observations point to."""
    last = attributes.get("_last_obs")
    is_odd = last is not None and (last.min() < 0 or last.max() > 1)
    for setup in (
        Setup(observation=mode, flattened=flat) for flat in (False, True) for mode in MODES
    ):
        if attributes["observation_space"] == shown_space(setup, fleet):
            if obstacle := _odd_action(attributes, fleet):
                return Setup(obstacle=obstacle)
            is_box = isinstance(attributes["observation_space"], spaces.Box)
            if is_box and is_odd and attributes.get("_last_original_obs") is None:
                return Setup(obstacle="the model's last observations are not the fleet's own")
            return replace(setup, normalized=records.was_normalized(attributes))
    raise InputError(OTHER_STATES)


def has_same_states(trained: Fleet, fleet: Fleet) -> bool:
    """Return whether a model for one fleet can play on another."""
    return np.array_equal(trained.features, fleet.features)


def read_policy(play: Playing, fleet: Fleet) -> FleetPolicy:
    """Return what the network plays, as a function for `score_fleet`."""
    if play.is_masked:
        raise no_table("a masked policy has no exact score on a fleet")
    return FrozenScheduler(play, fleet)


def statistics_fit(attributes: records.Attributes, normalizer: Any, _: Any, within: float) -> bool:
    """Features take many values, but the raw ones must lie within their space."""
    raw = normalizer.unnormalize_obs(attributes["_last_obs"])
    return within > 1e-3 and bool(((raw > -within) & (raw < 1 + within)).all())


class FrozenScheduler:
    """A model as it stood at one moment: from states, shape (B, N, 3), to priorities, (B, N).

    If it samples, it draws from torch's global generator.

    Attributes:
        memoryless: Tells `score_fleet` that it need not look for memory. A network with layers of
            the user's own makes no such promise.
    """

    def __init__(self, play: Playing, fleet: Fleet) -> None:
        policy, self._setup, normalizer, self._sample, self._exploration = play
        self._policy, self._fleet = snapshot(policy, _without_training_state), fleet
        # A `VecNormalize` that is apart from its environment cannot be pickled, but its parts can.
        self._statistics = None
        if normalizer is not None:
            parts = {name: one for name, one in vars(normalizer).items() if name not in _OF_THE_ENV}
            self._statistics = type(normalizer), snapshot(parts)
        modules = (type(one).__module__ for one in policy.modules())
        self.memoryless = all(name.startswith(_LIBRARIES) for name in modules)

    def __call__(self, states: Integers) -> Any:
        """Return the priorities."""
        rows = max(1, BATCH_ENTRIES // int(self._fleet.shapes.sum()))
        return np.concatenate(
            [self._act(states[i : i + rows]) for i in range(0, len(states), rows)]
        )

    def _act(self, states: Integers) -> Any:
        setup, fleet = self._setup, self._fleet
        observations = encode(setup.observation, fleet, states)
        if setup.flattened and setup.observation == "factored":
            observations = flatten(observations, fleet.shapes.ravel())
        if self._statistics is not None:
            normalizer: Any = object.__new__(self._statistics[0])
            vars(normalizer).update(self._statistics[1])
            observations = normalizer.normalize_obs(observations)
        actions = self._policy.predict(observations, deterministic=not self._sample)[0]
        if not isinstance(self._policy.action_space, spaces.Discrete):
            return actions
        if self._exploration:
            explores = torch.rand(len(actions)).numpy() < self._exploration
            drawn = torch.randint(fleet.size + 1, (len(actions),)).numpy()
            actions = np.where(explores, drawn, actions)
        return as_priorities(actions, fleet.size)


def _without_training_state(part: object) -> object:
    return () if isinstance(part, torch.optim.Optimizer) else None


def _odd_action(attributes: records.Attributes, fleet: Fleet) -> str | None:
    """Return why the model's actions are not the fleet's own, if they are not."""
    space, size = attributes["action_space"], fleet.size
    if isinstance(space, spaces.Box) and space.shape == (size,):
        # Only order and sign count, so one common scale changes nothing.
        if (space.high == space.high[0]).all() and (space.low == -space.high).all():
            return None
        return "a wrapper changed the model's actions"
    own = f"{size:,} priorities"
    known = records.earlier_scenario(attributes) or records.first_scenario(attributes)
    if any(getattr(one, "capacity", None) == 1 for one in (fleet, known)):
        if space == spaces.Discrete(size + 1):
            return None
        own += f" or Discrete({size + 1})"
    return (
        f"the model acts in {records.brief(space)}, but a fleet of {size:,} sensors with a "
        f"capacity of {fleet.capacity:,} takes {own}, and the wrapper that translates that is "
        "not known"
    )


def shown_space(setup: Setup, fleet: Fleet) -> spaces.Space[Any]:
    """Return the observation space of a model in this setup."""
    space = observation_space(setup.observation, fleet)
    return spaces.flatten_space(space) if setup.flattened else space
