"""From a trained Stable-Baselines3 model to the policy table that it plays."""

import logging
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from aoi_agents.sb3.reading import features, records
from aoi_agents.sb3.reading.actions import check_masks, policy_kind, transmit_probability
from aoi_agents.sb3.reading.fleet_models import guess_fleet_setup, priorities_of
from aoi_agents.sb3.reading.setups import Setup, no_table
from aoi_gym import Fleet, InputError, Scenario
from aoi_gym.fleet.fleet import FleetLike, Problem, as_problem
from aoi_gym.link.observations import encode, factor, flatten, shape_of
from aoi_gym.link.scenario import Axes, ScenarioLike
from aoi_gym.support.checks import Floats

# Networks see a batch as one-hot rows, so this bounds the memory that a large scenario takes.
_BATCH_ENTRIES = 4_000_000


class Played(NamedTuple):
    """A link and its table, or a fleet and its function."""

    problem: Problem
    policy: Any

    @property
    def hide_channel(self) -> bool:
        """Whether the problem is a blind link."""
        return getattr(self.problem, "hide_channel", False)


def policy_from_model(
    model: Any,
    scenario: ScenarioLike | FleetLike = None,
    *,
    vec_normalize: VecNormalize | None = None,
    hide_channel: bool | None = None,
    deterministic: bool | None = None,
) -> Any:
    """Return a model's transmit probability in every state, ready for `score`.

    For a model of a fleet it is the function that `score_fleet` takes. Either is a copy, which
    further training leaves as it is.

    The wrappers are read from the model's environment, or else from what the model remembers. If
    one of them, or the model itself, may make its play something other than a table, it is
    refused: `aoi_baselines.score_env` estimates such a model.

    Args:
        model: A Stable-Baselines3 model.
        scenario: Defaults to the one that the model plays in, or else to `Scenario()`.
        vec_normalize: Defaults to the one around the model's environment. A model loaded without
            its environment has none, so pass the one that you saved.
        hide_channel: The model was trained under `HideChannel`. Only a model that has neither an
            environment nor a record needs to be told, and with features it may need False too.
        deterministic: As in `model.predict`. By default PPO and other on-policy models sample,
            and DQN, SAC and other off-policy models play without their exploration.
    """
    return read_model(model, scenario, vec_normalize, hide_channel, deterministic).policy


def read_model(
    model: Any,
    scenario: ScenarioLike | FleetLike,
    normalizer: VecNormalize | None,
    hide_channel: bool | None,
    deterministic: bool | None,
) -> Played:
    """`policy_from_model`, with the problem as the model sees it."""
    if not all(hasattr(model, name) for name in ("policy", "get_env", "start_time")):
        raise InputError(
            f"a {type(model).__name__} is not a Stable-Baselines3 model; give `score` a function "
            "from an observation to the transmit probability, or use "
            "aoi_baselines.score_env(env, model) or rollout_env"
        )
    policy_kind(type(model.policy))
    if not isinstance(normalizer, VecNormalize | None):
        raise InputError("vec_normalize must be a VecNormalize, such as VecNormalize.load gives")
    if obstacle := records.own_predict(model):
        raise no_table(obstacle)
    attributes, link = vars(model), None if scenario is None else as_problem(scenario)
    setup, normalized = records.recorded_setup(attributes), records.was_normalized(attributes)
    envs = model.get_env()
    own = model.get_vec_normalize_env()
    normalizer = normalizer or own
    if envs is not None and not getattr(envs.unwrapped, "closed", False):
        setup = records.record_setup(model)
        if not (setup.obstacle or link or setup.scenario):
            raise InputError(
                "the environment's copies have different scenarios; give the one to use"
            )
    if setup is None:
        earlier = records.earlier_scenario(attributes) or records.first_scenario(attributes)
        shows_features = features.is_features(attributes["observation_space"])
        if shows_features and not (link or earlier):
            warnings.warn(
                "the model does not record its scenario, and its features do not show it, so the "
                "default (paper) was assumed; if it was trained on another, give that",
                stacklevel=3,
            )
        link = link or earlier or Scenario()
        setup = guess_setup(
            attributes, link, hide_channel if shows_features else bool(hide_channel)
        )
        if not setup.obstacle:
            logging.getLogger(__name__).warning(records.GUESSED)
    link = link or setup.scenario or Scenario()
    # In its environment a model plays with that environment's statistics, whatever it trained on.
    if not (setup.obstacle or (normalizer is own and own and own.norm_obs)):
        records.check_statistics(attributes, normalized, normalizer, link)
    return played_by(model.policy, attributes, setup, link, hide_channel, normalizer, deterministic)


def guess_setup(attributes: records.Attributes, problem: Problem, hidden: bool | None) -> Setup:
    """Return the setup that the clues in a model without a record point to."""
    if isinstance(problem, Fleet):
        return guess_fleet_setup(attributes, problem)
    return records.guess_link_setup(attributes, problem, hidden)


def played_by(
    policy: Any,
    attributes: records.Attributes,
    setup: Setup,
    scenario: Problem,
    hide_channel: bool | None,
    normalizer: Any,
    deterministic: bool | None,
) -> Played:
    """Return what the network `policy` plays in `setup`, for use on `scenario`."""
    if setup.obstacle:
        raise no_table(setup.obstacle)
    scenario = records.played_problem(setup, scenario, hide_channel)
    check_masks(policy, setup, scenario)
    if isinstance(scenario, Fleet):
        function = priorities_of(policy, attributes, setup, scenario, normalizer, deterministic)
        return Played(scenario, function)
    axes = scenario.axes
    if policy.observation_space != records.shown_space(setup, axes):
        raise records.other_states(scenario)
    sample = records.samples(attributes, deterministic)
    exploration = attributes.get("exploration_rate", 0.0)

    def ask(states: Any) -> Floats:
        observations = _shown(setup, axes, states)
        if normalizer is not None:
            observations = normalizer.normalize_obs(observations)
        return transmit_probability(policy, observations, sample, exploration)

    size = math.prod(axes)
    batches = np.array_split(np.arange(size), min(size, size**2 // _BATCH_ENTRIES + 1))
    table = np.concatenate([ask(batch) for batch in batches])
    # A network of the user's own may have noise or a state inside, or mix the rows of a batch.
    again = batches[0][::-2]
    if np.isnan(table).any():
        raise InputError("the model's outputs are NaN; its training has diverged")
    if not np.allclose(ask(again), table[again], atol=1e-3):
        raise no_table("the network gave two answers for one observation")
    return Played(scenario, table.reshape(scenario.shape) * scenario.can_send)


def _shown(setup: Setup, axes: Axes, states: Any) -> Any:
    factored = factor(axes, states)
    if setup.flattened and setup.observation == "factored":
        return flatten(factored, shape_of(axes))
    is_onehot = setup.flattened and setup.observation == "index"
    return encode("onehot" if is_onehot else setup.observation, axes, factored)
