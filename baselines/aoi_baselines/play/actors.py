"""From an agent, in any form that is taken, to a function that picks actions."""

import inspect
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_baselines.play.env_adapters import EnvAdapter
from aoi_baselines.play.normalizers import check_statistics
from aoi_gym.support.errors import InputError

# From an observation, and a flag for each copy whose episode has just begun, to the action.
Actor = Callable[[Any, Any], Any]


def as_actor(agent: Any, env: EnvAdapter, deterministic: bool | None) -> Actor:
    """Return the actor of a function, or of a model with Stable-Baselines3's `predict`."""
    owner: Any = getattr(agent, "__self__", None)
    if _predict_takes(owner) and agent == owner.predict:
        agent = owner
    if not (takes := _predict_takes(agent)):
        if not callable(agent):
            raise InputError(
                "agent must be a function from an observation to an action, such as "
                "`lambda observation: agent.predict(observation[None])[0]`, or an SB3 model, not a "
                f"{type(agent).__name__}"
            )
        if deterministic is not None:
            raise InputError("deterministic goes to a model's predict; leave it out for a function")
        function = env.for_function(agent)
        return lambda observation, _: function(observation)
    masked = "action_masks" in takes and env.has("action_masks")
    greedy = hasattr(agent, "replay_buffer") if deterministic is None else deterministic
    state, clock = None, itertools.count()

    def act(observation: Any, starts: Any) -> Any:
        nonlocal state
        if (slot := next(clock)) == 0:
            check_statistics(agent, env.env, observation)
        if getattr(agent, "use_sde", False) and slot % _noise_period(agent) == 0:
            agent.policy.reset_noise(env.copies)
        masks = {"action_masks": np.stack(env.call("action_masks"))} if masked else {}
        action, state = agent.predict(
            observation, state=state, episode_start=starts, deterministic=greedy, **masks
        )
        return action

    return env.for_model(act)


def _predict_takes(model: Any) -> list[str]:
    """Return the parameters of a `predict` that is like Stable-Baselines3's, or else none."""
    try:
        names = list(inspect.signature(model.predict).parameters)
    except (AttributeError, TypeError, ValueError):
        return []
    return names if "episode_start" in names else []


def _noise_period(model: Any) -> int:
    """Return for how many steps gSDE keeps its noise in training. `predict` never draws anew."""
    if model.sde_sample_freq > 0:
        return int(model.sde_sample_freq)
    return int(
        getattr(model, "n_steps", 0) if hasattr(model, "rollout_buffer") else model.train_freq[0]
    )
