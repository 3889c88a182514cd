"""From a Stable-Baselines3 model of a fleet to the function that `score_fleet` takes."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from aoi_agents.sb3.reading import records
from aoi_agents.sb3.reading.actions import refuse_sde
from aoi_agents.sb3.reading.setups import Setup, no_table
from aoi_baselines.fleets.priorities import FleetPolicy
from aoi_gym import Fleet, InputError
from aoi_gym.fleet.observations import MODES, as_priorities, encode, observation_space
from aoi_gym.link.observations import flatten
from aoi_gym.support.checks import Integers

# Networks see a batch as one-hot rows, so this bounds their memory.
_BATCH_ENTRIES = 4_000_000


def guess_fleet_setup(attributes: records.Attributes, fleet: Fleet) -> Setup:
    """Return the setup that a model's spaces and last observations point to."""
    last, action = attributes.get("_last_obs"), attributes["action_space"]
    is_odd = last is not None and (last.min() < 0 or last.max() > 1)
    for setup in (
        Setup(observation=mode, flattened=flat) for flat in (False, True) for mode in MODES
    ):
        if attributes["observation_space"] == _shown_space(setup, fleet):
            if isinstance(action, spaces.Box) and (abs(action.low) != action.high).any():
                return Setup(obstacle="a wrapper changed the model's actions")
            is_box = isinstance(attributes["observation_space"], spaces.Box)
            if is_box and is_odd and attributes.get("_last_original_obs") is None:
                return Setup(obstacle="the model's last observations are not the fleet's own")
            return replace(setup, normalized=records.was_normalized(attributes))
    raise _another_fleet()


def priorities_of(
    policy: Any,
    attributes: records.Attributes,
    setup: Setup,
    fleet: Fleet,
    normalizer: Any,
    deterministic: bool | None,
) -> FleetPolicy:
    """Return what the network `policy` plays in `setup`, as a function for `score_fleet`."""
    if setup.obstacle:
        raise no_table(setup.obstacle)
    trained = setup.scenario
    fits = trained is None or (
        isinstance(trained, Fleet) and np.array_equal(trained.shapes, fleet.shapes)
    )
    if not fits or policy.observation_space != _shown_space(setup, fleet):
        raise _another_fleet()
    sample = records.samples(attributes, deterministic)
    refuse_sde(policy, sample)
    exploration = attributes.get("exploration_rate", 0.0) * sample
    rng, rows = np.random.default_rng(0), max(1, _BATCH_ENTRIES // int(fleet.shapes.sum()))

    def act(factored: Integers) -> Any:
        observations = encode(setup.observation, fleet, factored)
        if setup.flattened and setup.observation == "factored":
            observations = flatten(observations, fleet.shapes.ravel())
        if normalizer is not None:
            observations = normalizer.normalize_obs(observations)
        with torch.random.fork_rng(devices=[]):
            if sample:
                torch.default_generator.manual_seed(int(rng.integers(2**63)))
            actions = policy.predict(observations, deterministic=not sample)[0]
        if not isinstance(policy.action_space, spaces.Discrete):
            return actions
        if exploration:
            random = rng.integers(fleet.size + 1, size=len(actions))
            actions = np.where(rng.random(len(actions)) < exploration, random, actions)
        return as_priorities(actions, fleet.size)

    return lambda seen: np.concatenate([act(seen[i : i + rows]) for i in range(0, len(seen), rows)])


def _shown_space(setup: Setup, fleet: Fleet) -> spaces.Space[Any]:
    space = observation_space(setup.observation, fleet)
    return spaces.flatten_space(space) if setup.flattened else space


def _another_fleet() -> InputError:
    return InputError(
        "the model does not observe the states of this fleet; give the fleet that it was trained "
        "on, or if a wrapper changed its observations, use aoi_baselines.rollout_env(env, model)"
    )
