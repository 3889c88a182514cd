"""From a trained Stable-Baselines3 model to a policy table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize, unwrap_vec_wrapper

from aoi_gym import InputError, as_scenario
from aoi_gym.link.observations import MODES, encode, factor, observation_space
from aoi_gym.link.policy import policy_shape
from aoi_gym.link.scenario import ScenarioLike, Shape
from aoi_gym.support.checks import Floats

# Networks see a batch as one-hot rows, so this bounds the memory that a large scenario takes.
_BATCH_ENTRIES = 4_000_000


def policy_from_model(
    model: Any,
    scenario: ScenarioLike = None,
    *,
    vec_normalize: VecNormalize | None = None,
    hide_channel: bool = False,
) -> Floats:
    """Return a model's transmit probability in every state, ready for `score`.

    PPO and A2C give their action probabilities, not the argmax. DQN gives its greedy action. A
    model trained under `ProbabilityAction`, such as SAC, gives its deterministic action. The
    observation mode is read from the model.

    Args:
        model: A Stable-Baselines3 model.
        scenario: Defaults to that of the model's environment, or else to `Scenario()`.
        vec_normalize: Defaults to the one around the model's environment. A model loaded without
            its environment has none, so pass the one that you saved.
        hide_channel: The model was trained under `HideChannel`.
    """
    if scenario is None and model.get_env() is not None:
        scenario = model.get_env().get_attr("scenario", 0)[0]
    if unwrap_vec_wrapper(model.get_env(), VecFrameStack):
        raise InputError("stacked frames make a policy with memory; use aoi_baselines.rollout")
    shape = policy_shape(as_scenario(scenario), hide_channel)
    vec_normalize = vec_normalize or model.get_vec_normalize_env()
    if vec_normalize is None and was_normalized(vars(model)):
        raise InputError("the model was trained under VecNormalize; pass it as vec_normalize=")
    return table_of(model.policy, shape, vec_normalize)


def was_normalized(attributes: Mapping[str, Any]) -> bool:
    """Return whether a model with these attributes was shown normalised observations."""
    # VecNormalize rescales a Box alone, and ours holds nothing but zeros and ones.
    if not isinstance(attributes["observation_space"], spaces.Box):
        return False
    if (last := attributes.get("_last_obs")) is not None:
        return not np.isin(last, (0, 1)).all()
    # Giving a model a new environment clears `_last_obs`. Only VecNormalize sets this one.
    return attributes.get("_last_original_obs") is not None


def table_of(policy: Any, shape: Shape, vec_normalize: VecNormalize | None = None) -> Floats:
    """Return the table of a model's `policy`, for a caller that knows only the table's shape."""
    if hasattr(policy, "lstm_actor"):
        raise InputError("a recurrent policy has no table; score it with aoi_baselines.rollout")
    mode, states = observation_mode(policy.observation_space, shape), math.prod(shape)
    if mode is None:
        raise InputError(
            f"the model observes {policy.observation_space}, which fits no observation mode of a "
            f"scenario of shape {shape}; give the scenario that it was trained on"
        )
    parts = []
    for batch in np.array_split(np.arange(states), min(states, states**2 // _BATCH_ENTRIES + 1)):
        observations: Any = encode(mode, shape, factor(shape, batch))
        if vec_normalize is not None:
            observations = vec_normalize.normalize_obs(observations)
        parts.append(_transmit_probability(policy, observations))
    return np.concatenate(parts).astype(np.float64).reshape(shape)


def _transmit_probability(policy: Any, observations: Any) -> Any:
    if isinstance(policy, ActorCriticPolicy) and isinstance(policy.action_space, spaces.Discrete):
        policy.set_training_mode(False)
        with torch.no_grad():
            distribution: Any = policy.get_distribution(policy.obs_to_tensor(observations)[0])
        return distribution.distribution.probs[:, 1].cpu().numpy()
    return policy.predict(observations, deterministic=True)[0].ravel()


def observation_mode(space: spaces.Space[Any], shape: Shape) -> str | None:
    """Return the mode in which a policy of this shape has this observation space, if any."""
    if isinstance(space, spaces.Box):  # VecNormalize may have changed its bounds.
        return "onehot" if space.shape == (math.prod(shape),) else None
    return next((mode for mode in MODES if space == observation_space(mode, shape)), None)
