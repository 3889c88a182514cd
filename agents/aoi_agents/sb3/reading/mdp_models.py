"""From a Stable-Baselines3 model of a constrained MDP to its table."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from aoi_agents.sb3.reading import records
from aoi_agents.sb3.reading.actions import Playing, ask_in_batches
from aoi_agents.sb3.reading.fleet_models import statistics_fit as statistics_fit
from aoi_agents.sb3.reading.setups import TOY_TEXT, WAY_OUT, Setup
from aoi_gym import ConstrainedMDP, InputError
from aoi_gym.link.observations import MODES, flatten
from aoi_gym.mdp.observations import Observer
from aoi_gym.mdp.policies import mdp_table
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.wrappers import probability_space

OTHER_STATES = (
    "the model does not observe the states of this MDP; give the MDP that it was trained on, or if "
    f"a wrapper changed its observations, {WAY_OUT}"
)


def has_same_states(trained: ConstrainedMDP, mdp: ConstrainedMDP) -> bool:
    """Return whether a model for one MDP can play on another."""
    return (trained.states, trained.actions) == (mdp.states, mdp.actions)


def shown_space(setup: Setup, mdp: ConstrainedMDP) -> spaces.Space[Any]:
    """Return the observation space of a model in this setup."""
    if setup.observation == TOY_TEXT:
        return spaces.Discrete(int(_numbers(mdp).max()) + 1)
    space = Observer(mdp, setup.observation).space
    return spaces.flatten_space(space) if setup.flattened else space


def read_policy(play: Playing, mdp: ConstrainedMDP) -> Floats:
    """Return the table that the network plays."""
    allowed, show = mdp.allowed, _observer(play.setup, mdp)
    play.check_masks(is_guessed := play.setup.scenario is None)
    if is_guessed and play.is_masked:
        logging.getLogger(__name__).warning("It also assumes that the masks were the MDP's own.")
    if (
        isinstance(actions := play.network.action_space, spaces.Discrete)
        and actions.n != mdp.actions
    ):
        raise InputError(f"the model has {actions.n} actions, unlike this MDP; give its own")
    table = ask_in_batches(lambda own: play.probabilities(show(own), allowed[own]), len(allowed))
    return mdp_table(mdp, table)


def guess_setup(attributes: records.Attributes, mdp: ConstrainedMDP) -> Setup:
    """Return the one setup that a model's spaces and last observations fit."""
    actions, normalized = attributes["action_space"], records.was_normalized(attributes)
    if actions not in (spaces.Discrete(mdp.actions), probability_space(mdp.actions)):
        return Setup(obstacle=f"the model acts in {records.brief(actions)}, unlike this MDP")
    last = attributes.get("_last_original_obs" if normalized else "_last_obs")
    setups = [Setup(observation=one, normalized=normalized) for one in MODES]
    fitting = [
        setup
        for setup in (*setups, replace(setups[0], flattened=True))
        if attributes["observation_space"] == shown_space(setup, mdp)
        and (last is None or _are_shown(last, setup, mdp))
    ]
    if not fitting and attributes["observation_space"] == shown_space(
        toy := Setup(observation=TOY_TEXT), mdp
    ):
        return toy
    if not fitting:
        raise InputError(OTHER_STATES)
    first, *others = (_observer(one, mdp)(np.arange(min(mdp.shape[0], 100))) for one in fitting)
    if any(not np.array_equal(first, one) for one in others):
        return Setup(obstacle="the model's observations fit two forms of this MDP's states")
    return fitting[0]


def _observer(setup: Setup, mdp: ConstrainedMDP) -> Callable[[Integers], Any]:
    if setup.observation == TOY_TEXT:
        return _numbers(mdp).__getitem__
    if setup.flattened and setup.observation == "factored":
        factored = Observer(mdp, "factored")
        return lambda states: flatten(factored(states), factored.sizes)
    is_onehot = setup.flattened and setup.observation == "index"
    return Observer(mdp, "onehot" if is_onehot else setup.observation)


def _numbers(mdp: ConstrainedMDP) -> Integers:
    """Return each state's number in a toy-text table. An added terminal state counts as 0."""
    entries = mdp.tables.states.reshape(mdp.shape[0], -1)
    if entries.shape[1] != 1 + (mdp.horizon is not None) or (entries[~mdp.terminal] < 0).any():
        raise InputError(OTHER_STATES)
    return np.asarray(entries[:, 0].clip(0))


def _are_shown(rows: Any, setup: Setup, mdp: ConstrainedMDP) -> bool:
    """Return whether each row is the observation of some state."""
    rows = rows.reshape(len(rows), -1).astype(np.float32)
    if setup.observation == "onehot":
        return bool(np.isin(rows, (0, 1)).all() and (rows.sum(axis=1) == 1).all())
    own = _observer(setup, mdp)(np.arange(mdp.shape[0])).reshape(mdp.shape[0], -1)
    return {one.tobytes() for one in own.astype(np.float32)}.issuperset(
        map(np.ndarray.tobytes, rows)
    )
