"""From a Stable-Baselines3 model of one link to its table."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from aoi_agents.sb3.reading import features
from aoi_agents.sb3.reading.actions import Playing, ask_in_batches
from aoi_agents.sb3.reading.records import (
    Attributes,
    acts_like_link,
    brief,
    is_off_policy,
    was_normalized,
)
from aoi_agents.sb3.reading.setups import WAY_OUT, Setup
from aoi_agents.sb3.vec_env import HIDDEN_MARK
from aoi_gym import InputError, Scenario, as_scenario
from aoi_gym.link.observations import MODES, encode, factor, flatten, observation_space, shape_of
from aoi_gym.link.scenario import Axes, Shape
from aoi_gym.support.checks import Floats, Integers

_STACKED = "the model's observations are stacked frames, so its policy has memory"
OTHER_STATES = (
    "the model does not observe states of shape {0.shape} (capped age, dispersion flag, channel); "
    "give the scenario that it was trained on"
)


def has_same_states(trained: Scenario, scenario: Scenario) -> bool:
    """Return whether a model for one link can play on another."""
    return trained.axes == scenario.axes


def read_policy(play: Playing, scenario: Scenario) -> Floats:
    """Return the table that the network plays."""
    # Without a record, a link that never masks anything suggests that the user's wrapper did.
    play.check_masks(play.setup.scenario is None and not scenario.can_send.all())

    def ask(states: Integers) -> Floats:
        return play.probabilities(_shown(play.setup, scenario.axes, states))[:, 1]

    table = ask_in_batches(ask, math.prod(scenario.axes))
    return np.asarray(table.reshape(scenario.shape) * scenario.can_send)


def statistics_fit(attributes: Attributes, normalizer: Any, link: Scenario, within: float) -> bool:
    """Return whether the model's last observations are what `normalizer` makes of ours."""
    last = attributes["_last_obs"]
    if features.is_features(attributes["observation_space"]):
        raw = features.nearest_features(normalizer.unnormalize_obs(last), link.axes)
        # An entry that was clipped gives no value back, but it lies beyond the nearest one.
        is_clipped = (abs(last) >= normalizer.clip_obs) & (raw > 0) & (raw < 1)
        fits = np.isclose(last, normalizer.normalize_obs(raw), within, within / 10)
        return bool((fits | is_clipped).all())
    zero, one = (normalizer.normalize_obs(np.full(last.shape, value)) for value in (0.0, 1.0))
    return bool(np.isclose(last, [zero, one], within, within / 10).any(axis=0).all())


def guess_setup(attributes: Attributes, scenario: Scenario) -> Setup:
    """Return the setup that the clues point to."""
    space, hidden = attributes["observation_space"], attributes[HIDDEN_MARK]
    if features.is_features(space) and space.shape != (math.prod(scenario.shape),):
        return _guess_features_setup(attributes, scenario)
    candidates = [
        Setup(observation=mode, hide_channel=hide_channel, flattened=flattened)
        for hide_channel in ((False, True) if hidden is None else (hidden,))
        for flattened in (False, True)
        for mode in MODES
    ]
    for setup in candidates:
        link = as_scenario(scenario, hide_channel=setup.hide_channel)
        if space == shown_space(setup, link):
            obstacle = _odd_action(attributes) or _odd_observation(attributes, setup, link.shape)
            return replace(setup, normalized=was_normalized(attributes), obstacle=obstacle)
    if isinstance(space, spaces.Box) and (space.low.any() or np.any(space.high != 1)):
        return Setup(obstacle=f"the model observes {brief(space)}, so a wrapper changed that")
    if obstacle := _stacked(attributes):
        return Setup(obstacle=obstacle)
    if not acts_like_link(attributes):
        raise InputError("the model acts on a fleet or an MDP; give the one that it was trained on")
    raise InputError(
        f"the model observes {brief(space)}, which fits no observation mode of a scenario of "
        f"shape {link.shape if hidden else scenario.shape}; give the scenario that it was trained "
        f"on, or if a wrapper changed its observations, {WAY_OUT}"
    )


def _guess_features_setup(attributes: Attributes, scenario: Scenario) -> Setup:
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
    hidden = attributes[HIDDEN_MARK]
    if not features.on_grid(rows, scenario.blind()):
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


def _stacked(attributes: Attributes) -> str | None:
    """Stacked one-hot frames put a one in each of several equal stretches of a row."""
    for rows in _raw_observations(attributes):
        if acts_like_link(attributes) and (rows % 1).any() and features.are_stacked(rows):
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


def shown_space(setup: Setup, scenario: Scenario) -> spaces.Space[Any]:
    """Return the observation space of a model in this setup."""
    space = observation_space(setup.observation, scenario.axes)
    return spaces.flatten_space(space) if setup.flattened else space


def _shown(setup: Setup, axes: Axes, states: Any) -> Any:
    factored = factor(axes, states)
    if setup.flattened and setup.observation == "factored":
        return flatten(factored, shape_of(axes))
    is_onehot = setup.flattened and setup.observation == "index"
    return encode("onehot" if is_onehot else setup.observation, axes, factored)
