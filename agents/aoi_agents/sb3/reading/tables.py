"""From a trained Stable-Baselines3 model to the policy table that it plays."""

import logging
import warnings
from typing import Any

from stable_baselines3.common.vec_env import VecNormalize

from aoi_agents.sb3.reading import features, records
from aoi_agents.sb3.reading.actions import policy_kind
from aoi_agents.sb3.reading.readers import Played, check_statistics, played_by, reader_of
from aoi_agents.sb3.reading.setups import TOY_TEXT, no_table
from aoi_gym import ConstrainedMDP, InputError, Scenario
from aoi_gym.problem import ProblemLike, as_problem


def policy_from_model(
    model: Any,
    scenario: ProblemLike = None,
    *,
    vec_normalize: VecNormalize | None = None,
    hide_channel: bool | None = None,
    deterministic: bool | None = None,
) -> Any:
    """Return a model's transmit probability in every state, ready for `score`.

    For a model of an MDP it is each action's probability, and for one of a fleet the function that
    `score` takes there. Each is a copy, which further training leaves as it is.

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
    scenario: ProblemLike,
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
    attributes = records.clues(vars(model), hide_channel)
    link = None if scenario is None else as_problem(scenario)
    setup, normalized = records.recorded_setup(attributes), records.was_normalized(attributes)
    envs = model.get_env()
    own = model.get_vec_normalize_env()
    normalizer = normalizer or own
    if envs is not None and not getattr(envs.unwrapped, "closed", False):
        setup = records.record_setup(model)
        if not (setup.obstacle or link or setup.scenario or setup.observation == TOY_TEXT):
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
        said = hide_channel if shows_features else bool(hide_channel)
        setup = reader_of(link).guess_setup(records.clues(attributes, said), link)
        if not setup.obstacle:
            logging.getLogger(__name__).warning(records.GUESSED)
    if setup.observation == TOY_TEXT and not isinstance(link, ConstrainedMDP):
        raise InputError(
            "the model was trained on a toy-text environment; give its MDP too, from "
            "ConstrainedMDP.from_toy_text"
        )
    link = link or setup.scenario or Scenario()
    # In its environment a model plays with that environment's statistics, whatever it trained on.
    if not (setup.obstacle or (normalizer is own and own and own.norm_obs)):
        check_statistics(attributes, normalized, normalizer, link)
    return played_by(model.policy, attributes, setup, link, normalizer, deterministic)
