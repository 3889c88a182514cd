"""What a model remembers of its setup once it is apart from its environment.

Stable-Baselines3 saves a model's attributes, so our code leaves a record there. A model without
one still has clues: its spaces, and the last observations that it was shown.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from aoi_agents.sb3.reading import features
from aoi_agents.sb3.reading.setups import Setup, read_setup
from aoi_agents.sb3.vec_env import HIDDEN_MARK, SCENARIO_MARK
from aoi_gym.problem import Problem, as_problem

GUESSED = (
    "The model does not record its wrappers. The score assumes that none changed its observations "
    "or actions."
)

OWN_PREDICT = "has a predict method of its own"

_RECORD = "aoi_gym_setup"

# A model's attributes, live or from its .zip.
Attributes = Mapping[str, Any]


def clues(attributes: Attributes, hide_channel: bool | None) -> dict[str, Any]:
    """Return a model's attributes, with what the user said of whether it was blind."""
    return {**attributes, HIDDEN_MARK: hide_channel}


def record_setup(model: Any) -> Setup:
    """Return the setup of the model's environment, and record it if the model trained there."""
    setup = read_setup(model.get_env())
    setup = replace(setup, obstacle=setup.obstacle or own_predict(model))
    # Giving a model another environment clears `_last_obs` until it trains again.
    if not _is_current(vars(model)) and (model._last_obs is not None or not model.num_timesteps):
        record = vars(setup) | {"scenario": setup.scenario and setup.scenario.to_dict()}
        setattr(model, _RECORD, {"setup": record, "start_time": model.start_time})
    return setup


def own_predict(model: Any) -> str | None:
    """Return the obstacle of a model whose class has its own way to pick actions."""
    if type(model).predict.__module__.startswith(("stable_baselines3.", "sb3_contrib.")):
        return None
    return f"{type(model).__name__} {OWN_PREDICT}"


def recorded_setup(attributes: Attributes) -> Setup | None:
    """Return the recorded setup, unless the model was trained again afterwards."""
    if not _is_current(attributes):
        return None
    record = attributes[_RECORD]["setup"]
    return Setup(**record | {"scenario": _scenario(record["scenario"])})


def earlier_scenario(attributes: Attributes) -> Problem | None:
    """Return the scenario in a record from before the model last trained."""
    return _scenario(attributes[_RECORD]["setup"]["scenario"]) if _RECORD in attributes else None


def first_scenario(attributes: Attributes) -> Problem | None:
    """Return the scenario that the model was built on, if our `make_vec_env` made it."""
    return _scenario(getattr(attributes["observation_space"], SCENARIO_MARK, None))


def was_normalized(attributes: Attributes) -> bool | None:
    """Return whether the model was shown normalised observations, or None if that is not sure."""
    if (setup := recorded_setup(attributes)) is not None:
        return setup.normalized
    # VecNormalize rescales a Box alone, and it always sets `_last_original_obs`.
    is_box = isinstance(attributes["observation_space"], spaces.Box)
    if not is_box or attributes.get("_last_original_obs") is None:
        return False if attributes.get("num_timesteps") or not is_box else None
    if (last := attributes.get("_last_obs")) is not None:
        if last.min() < 0 or last.max() > 1:
            return True
        if np.array_equal(last, attributes["_last_original_obs"]):
            return False
        if features.is_features(attributes["observation_space"]):
            return not features.has_raw_flags(last)
        rows = last.reshape(len(last), -1)
        return bool(
            (last % 1).any() and acts_like_link(attributes) and not features.are_stacked(rows)
        )
    # A new environment has cleared `_last_obs`. Off-policy models set the other one regardless.
    return None if is_off_policy(attributes) else True


def is_off_policy(attributes: Attributes) -> bool:
    """Return whether the model learns from a replay buffer, as DQN and SAC do."""
    return "buffer_size" in attributes


def samples(attributes: Attributes, deterministic: bool | None) -> bool:
    """Return whether the model is to sample. By default the on-policy ones do."""
    return not (is_off_policy(attributes) if deterministic is None else deterministic)


def acts_like_link(attributes: Attributes) -> bool:
    """Return whether the model's action is one choice of two, or one number."""
    action = attributes["action_space"]
    return bool(action.n <= 2 if isinstance(action, spaces.Discrete) else action.shape == (1,))


def _is_current(attributes: Attributes) -> bool:
    # Each call of `learn` sets a new start time.
    return _RECORD in attributes and attributes[_RECORD]["start_time"] == attributes["start_time"]


def _scenario(settings: Mapping[str, Any] | None) -> Problem | None:
    return None if settings is None else as_problem(settings)


def brief(space: spaces.Space[Any]) -> str:
    """Return a short name for a space."""
    if isinstance(space, spaces.Box):
        return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return str(space)
