"""What a model remembers of its setup once it is apart from its environment.

Stable-Baselines3 saves a model's attributes, so our code leaves a record there. A model without
one still has clues: its spaces, and the last observations that it was shown.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from aoi_agents.sb3.reading import features
from aoi_agents.sb3.reading.setups import WAY_OUT, Setup, read_setup
from aoi_agents.sb3.vec_env import HIDDEN_MARK, SCENARIO_MARK
from aoi_gym import Fleet, InputError, Scenario, as_scenario
from aoi_gym.fleet.fleet import Problem, as_problem
from aoi_gym.link.observations import MODES, observation_space
from aoi_gym.link.scenario import Axes, Shape

GUESSED = (
    "The model does not record its wrappers. The score assumes that none changed its observations "
    "or actions."
)

OWN_PREDICT = "has a predict method of its own"

_RECORD = "aoi_gym_setup"

# A model's attributes, live or from its .zip.
Attributes = Mapping[str, Any]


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


def guess_link_setup(attributes: Attributes, scenario: Scenario, hidden: bool | None) -> Setup:
    """Return the setup that the clues point to. `hidden` is None if that too must be guessed."""
    space = attributes["observation_space"]
    if features.is_features(space) and space.shape != (math.prod(scenario.shape),):
        return _guess_features_setup(attributes, scenario, hidden)
    candidates = [
        Setup(observation=mode, hide_channel=hide_channel, flattened=flattened)
        for hide_channel in ((False, True) if hidden is None else (hidden,))
        for flattened in (False, True)
        for mode in MODES
    ]
    for setup in candidates:
        link = as_scenario(scenario, hide_channel=setup.hide_channel)
        if space == shown_space(setup, link.axes):
            obstacle = _odd_action(attributes) or _odd_observation(attributes, setup, link.shape)
            return replace(setup, normalized=was_normalized(attributes), obstacle=obstacle)
    if isinstance(space, spaces.Box) and (space.low.any() or np.any(space.high != 1)):
        return Setup(obstacle=f"the model observes {brief(space)}, so a wrapper changed that")
    if obstacle := _stacked(attributes):
        return Setup(obstacle=obstacle)
    if is_fleet(attributes):
        raise InputError("the model acts on a fleet; give the fleet that it was trained on")
    raise InputError(
        f"the model observes {brief(space)}, which fits no observation mode of a scenario of "
        f"shape {link.shape if hidden else scenario.shape}; give the scenario that it was trained "
        f"on, or if a wrapper changed its observations, {WAY_OUT}"
    )


def _guess_features_setup(attributes: Attributes, scenario: Scenario, hidden: bool | None) -> Setup:
    """The space tells neither the scenario nor whether the channel was hidden."""
    space, seen = attributes["observation_space"], _raw_observations(attributes)
    if obstacle := _odd_action(attributes):
        return Setup(obstacle=obstacle)
    rows = np.concatenate([np.empty((0, *space.shape)), *seen])
    if not features.on_grid(rows, scenario):
        raise InputError(
            "the model's last observations are not features of this scenario; give the scenario "
            f"that it was trained on, or if a wrapper changed its observations, {WAY_OUT}"
        )
    if not features.on_grid(rows, as_scenario(scenario, hide_channel=True)):
        if hidden:
            raise InputError("the model was shown the channel; leave out hide_channel")
        hidden = False
    elif hidden is None:
        hidden = getattr(space, HIDDEN_MARK, False if scenario.axes[2] == 1 else None)
    if hidden is None:
        raise InputError(
            "the model does not record whether its channel was hidden, and its last observations "
            "fit both; say which with hide_channel=True or False (in aoi-gym score, --hide-channel "
            "or --no-hide-channel)"
        )
    return Setup(observation="features", hide_channel=hidden, normalized=was_normalized(attributes))


def played_problem(setup: Setup, problem: Problem, hide_channel: bool | None) -> Problem:
    """Return the problem as the model sees it. Refuse one with other states than it knows."""
    trained = setup.scenario and as_problem(setup.scenario, hide_channel=setup.hide_channel)
    if isinstance(problem, Fleet):
        if hide_channel:
            raise InputError("hide_channel is for one link, not a fleet; leave it out")
        fits = isinstance(trained, Fleet) and np.array_equal(trained.features, problem.features)
    elif isinstance(trained, Fleet):
        raise InputError("the model was trained on a fleet; give that, or leave the scenario out")
    else:
        is_blind = hide_channel or (trained or setup).hide_channel
        problem = as_scenario(problem, hide_channel=is_blind)
        fits = trained is not None and trained.axes == problem.axes
    if trained and not fits:
        raise other_states(problem)
    return problem


def other_states(problem: Problem) -> InputError:
    """Return the refusal of a model that was made for another link or fleet."""
    if isinstance(problem, Fleet):
        return InputError(
            "the model does not observe the states of this fleet; give the fleet that it was "
            f"trained on, or if a wrapper changed its observations, {WAY_OUT}"
        )
    return InputError(
        f"the model does not observe states of shape {problem.shape} (capped "
        "age, dispersion flag, channel); give the scenario that it was trained on"
    )


def shown_space(setup: Setup, axes: Axes) -> spaces.Space[Any]:
    """Return the observation space of a model in this setup."""
    space = observation_space(setup.observation, axes)
    return spaces.flatten_space(space) if setup.flattened else space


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
        if features.is_features(attributes["observation_space"]):
            return not features.has_raw_flags(last)
        rows = last.reshape(len(last), -1)
        return bool((last % 1).any() and not (is_fleet(attributes) or features.are_stacked(rows)))
    # A new environment has cleared `_last_obs`. Off-policy models set the other one regardless.
    return None if is_off_policy(attributes) else True


def is_off_policy(attributes: Attributes) -> bool:
    """Return whether the model learns from a replay buffer, as DQN and SAC do."""
    return "buffer_size" in attributes


def samples(attributes: Attributes, deterministic: bool | None) -> bool:
    """Return whether the model is to sample. By default the on-policy ones do."""
    return not (is_off_policy(attributes) if deterministic is None else deterministic)


def statistics_fit(
    attributes: Attributes, normalizer: Any, problem: Problem, within: float = 1e-4
) -> bool:
    """Return whether the last observations of a model are what `normalizer` makes of ours."""
    last = attributes.get("_last_obs")
    if last is None or _shape_of(normalizer) != last.shape[1:]:
        return False
    if isinstance(problem, Fleet):
        # A fleet's features take many values, but the raw ones must lie within their space.
        raw = normalizer.unnormalize_obs(last)
        return within > 1e-3 and bool(((raw > -within) & (raw < 1 + within)).all())
    if features.is_features(attributes["observation_space"]):
        raw = features.nearest_features(normalizer.unnormalize_obs(last), problem.axes)
        # An entry that was clipped gives no value back, but it lies beyond the nearest one.
        is_clipped = (abs(last) >= normalizer.clip_obs) & (raw > 0) & (raw < 1)
        fits = np.isclose(last, normalizer.normalize_obs(raw), within, within / 10)
        return bool((fits | is_clipped).all())
    zero, one = (normalizer.normalize_obs(np.full(last.shape, value)) for value in (0.0, 1.0))
    return bool(np.isclose(last, [zero, one], within, within / 10).any(axis=0).all())


def check_statistics(
    attributes: Attributes, normalized: bool | None, normalizer: Any, problem: Problem
) -> None:
    """Refuse statistics that the model cannot have been trained with, and warn of doubtful ones."""
    if normalizer is None:
        if normalized:
            raise InputError(
                "the model was trained under VecNormalize; pass that as vec_normalize=, or load "
                "the model into it"
            )
    elif not normalizer.norm_obs:
        if normalized and attributes.get("_last_obs") is not None:
            raise InputError("these statistics leave observations alone; give the model's own")
    elif normalized is False:
        raise InputError("the model's observations were never normalised; leave out the statistics")
    elif _shape_of(normalizer) != attributes["observation_space"].shape:
        raise InputError("the statistics are for other observations; give the model's own")
    # A checkpoint's statistics are one step ahead of its last observations.
    elif attributes.get("_last_obs") is not None and not statistics_fit(
        attributes, normalizer, problem, 0.05
    ):
        warnings.warn(
            "the statistics are not those that the model last trained with, so they are from "
            "another moment or another run; the score is that of the model playing with them",
            stacklevel=3,
        )


def is_fleet(attributes: Attributes) -> bool:
    """Return whether the model acts on a fleet of more than one sensor."""
    action = attributes["action_space"]
    return bool(action.n > 2 if isinstance(action, spaces.Discrete) else action.shape != (1,))


def _shape_of(normalizer: Any) -> tuple[int, ...] | None:
    return getattr(getattr(vars(normalizer).get("obs_rms"), "mean", None), "shape", None)


def _is_current(attributes: Attributes) -> bool:
    # Each call of `learn` sets a new start time.
    return _RECORD in attributes and attributes[_RECORD]["start_time"] == attributes["start_time"]


def _scenario(settings: Mapping[str, Any] | None) -> Problem | None:
    return None if settings is None else as_problem(settings)


def _odd_action(attributes: Attributes) -> str | None:
    space = attributes["action_space"]
    if space in (spaces.Discrete(2), spaces.Box(0.0, 1.0, (1,), np.float32)):
        return None
    return f"the model acts in {brief(space)}, and the wrapper that translates that is not known"


def _odd_observation(attributes: Attributes, setup: Setup, shape: Shape) -> str | None:
    """Look for signs that a Box with the right size held something other than our one-hot rows."""
    if not isinstance(attributes["observation_space"], spaces.Box):
        return None
    sizes = shape if setup.observation == "factored" else (np.prod(shape),)
    for rows in _raw_observations(attributes):
        parts = np.split(rows, np.cumsum(sizes)[:-1], axis=1)
        if rows.shape[1] != sum(sizes) or any((part.sum(axis=1) != 1).any() for part in parts):
            return _stacked(attributes) or "the model's last observations are not the link's own"
    # Just after a reset the older frames are zero, which looks like one state of a later age.
    last, starts = attributes.get("_last_obs"), attributes.get("_last_episode_starts")
    if last is not None and starts is not None and not is_off_policy(attributes):
        youngest = 1 if setup.observation == "factored" else shape[2]
        fresh = last[starts.astype(bool)]
        if (fresh.argmax(axis=1) >= youngest).any() and np.isin(fresh, (0, 1)).all():
            return _STACKED
    return None


_STACKED = "the model's observations are stacked frames, so its policy has memory"


def _stacked(attributes: Attributes) -> str | None:
    """Stacked one-hot frames put a one in each of several equal stretches of a row."""
    for rows in _raw_observations(attributes):
        if not is_fleet(attributes) and (rows % 1).any() and features.are_stacked(rows):
            return _STACKED
        frames = int(rows.sum(axis=1).max())
        if frames > 1 and rows.shape[1] % frames == 0 and np.isin(rows, (0, 1)).all():
            stretches = rows.reshape(len(rows), frames, -1).sum(axis=2)
            if stretches.max() == 1:
                return _STACKED
    return None


def _raw_observations(attributes: Attributes) -> list[Any]:
    names = ["_last_original_obs"] + ["_last_obs"] * (not was_normalized(attributes))
    found = (attributes.get(name) for name in names)
    is_box = isinstance(attributes["observation_space"], spaces.Box)
    return [rows.reshape(len(rows), -1) for rows in found if is_box and rows is not None]


def brief(space: spaces.Space[Any]) -> str:
    """Return a short name for a space."""
    if isinstance(space, spaces.Box):
        return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return str(space)
