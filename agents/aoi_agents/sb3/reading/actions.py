"""The chance that a Stable-Baselines3 policy transmits, for a batch of observations."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from aoi_agents.gaussian_actions import mean_clipped, mean_squashed
from aoi_agents.sb3.reading.setups import Setup, no_table
from aoi_gym import Fleet
from aoi_gym.fleet.fleet import Problem
from aoi_gym.support.checks import Floats

# The classes whose way of choosing an action is known, by what they do when asked to sample.
_KINDS = {
    "ActorCriticPolicy": "distribution",
    "MaskableActorCriticPolicy": "masked",
    "SACPolicy": "squashed",
    "TQCPolicy": "squashed",
    "CrossQPolicy": "squashed",
    "DQNPolicy": "greedy",
    "QRDQNPolicy": "greedy",
    "TD3Policy": "fixed",
    "ARSPolicy": "fixed",
}
_CAUSES = {
    "RecurrentActorCriticPolicy": "a recurrent policy has memory",
}
_CHOOSING = {"predict", "_predict", "get_distribution"}


def policy_kind(policy_class: type) -> str:
    """Return how a policy picks its actions, or refuse a class for which that is not known."""
    for ancestor in policy_class.__mro__:
        name = ancestor.__name__
        if ancestor.__module__.startswith(("stable_baselines3.", "sb3_contrib.")):
            if name in _KINDS:
                return _KINDS[name]
            if name in _CAUSES:
                raise no_table(_CAUSES[name])
        if _CHOOSING & vars(ancestor).keys():
            break
    raise no_table(f"{policy_class.__name__} picks its actions in a way of its own")


def check_masks(policy: Any, setup: Setup, problem: Problem) -> None:
    """Refuse a masked policy, unless its masks are the link's own.

    Those leave its choice alone where the sensor can send, and elsewhere nothing is sent anyway.
    """
    if policy_kind(type(policy)) != "masked":
        return
    if isinstance(problem, Fleet):
        raise no_table("a masked policy has an exact score only on one link")
    # Without a record, a link that never masks anything suggests that the user's wrapper did.
    if not (setup.plain_masks or (setup.scenario is None and not problem.can_send.all())):
        raise no_table("a masked policy plays by a wrapper's mask, which may depend on the past")


def transmit_probability(
    policy: Any, observations: Any, sample: bool, exploration: float
) -> Floats:
    """Return the chance of a transmission when `predict` is called with `deterministic=not sample`.

    `exploration` is the share of random actions of a DQN that samples.
    """
    kind, space = policy_kind(type(policy)), policy.action_space
    low, high = (space.low.item(), space.high.item()) if isinstance(space, spaces.Box) else (0, 1)
    if not sample or kind in ("greedy", "fixed"):
        actions = policy.predict(observations, deterministic=True)[0].ravel().astype(np.float64)
        noise = exploration if sample and kind == "greedy" else 0.0
        return np.asarray((1 - noise) * np.clip((actions - low) / (high - low), 0, 1) + noise / 2)
    refuse_sde(policy, sample)
    policy.set_training_mode(False)
    with torch.no_grad():
        batch = policy.obs_to_tensor(observations)[0]
        if kind == "squashed":
            mean, log_spread, _ = policy.actor.get_action_dist_params(batch)
            return mean_squashed(_floats(mean), _floats(log_spread.exp()))
        law = policy.get_distribution(batch).distribution
        if isinstance(space, spaces.Discrete):
            return _floats(law.probs[:, 1])
        width = high - low
        return mean_clipped((_floats(law.mean) - low) / width, _floats(law.stddev) / width)


def refuse_sde(policy: Any, sample: bool) -> None:
    """Refuse a policy that samples with state-dependent exploration."""
    if sample and getattr(getattr(policy, "actor", policy), "use_sde", False):
        raise no_table(
            "gSDE keeps its noise from slot to slot, so only its deterministic action is a table "
            "(ask for that with deterministic=True, or --deterministic)"
        )


def _floats(tensor: torch.Tensor) -> Floats:
    return np.asarray(tensor.cpu().numpy(), np.float64).ravel()
