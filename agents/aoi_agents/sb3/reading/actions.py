"""The probability of each action of a Stable-Baselines3 policy, for a batch of observations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from aoi_agents.gaussian_actions import mean_clipped, mean_squashed
from aoi_agents.sb3.reading.setups import Setup, no_table
from aoi_gym import InputError
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.wrappers import action_probabilities

# The classes whose way of choosing an action is known, by what they do when asked to sample.
_KINDS = {
    "ActorCriticPolicy": "distribution",
    "StateMlpPolicy": "distribution",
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
# Networks see a batch as one-hot rows, so this bounds their memory.
BATCH_ENTRIES = 4_000_000
_CHOOSING = {"predict", "_predict", "get_distribution"}


def policy_kind(policy_class: type) -> str:
    """Return how a policy picks its actions, or refuse a class for which that is not known."""
    for ancestor in policy_class.__mro__:
        name = ancestor.__name__
        if ancestor.__module__.startswith(("stable_baselines3.", "sb3_contrib.", "aoi_agents.")):
            if name in _KINDS:
                return _KINDS[name]
            if name in _CAUSES:
                raise no_table(_CAUSES[name])
        if _CHOOSING & vars(ancestor).keys():
            break
    raise no_table(f"{policy_class.__name__} picks its actions in a way of its own")


class Playing(NamedTuple):
    """A network, and how it plays. `exploration` is the share of a DQN's random actions."""

    network: Any
    setup: Setup
    normalizer: Any
    sample: bool
    exploration: float

    @property
    def is_masked(self) -> bool:
        """Whether the network is shown which actions are allowed."""
        return policy_kind(type(self.network)) == "masked"

    def check_masks(self, are_likely_ours: bool = False) -> None:
        """Refuse a masked network, unless its masks are the environment's own."""
        if self.is_masked and not (self.setup.plain_masks or are_likely_ours):
            raise no_table(
                "a masked policy plays by a wrapper's mask, which may depend on the past"
            )

    def probabilities(self, observations: Any, masks: Flags | None = None) -> Floats:
        """Return each action's probability, with a row for each observation."""
        own = {"action_masks": masks} if self.is_masked else {}
        policy, kind = self.network, policy_kind(type(self.network))
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        space, is_sure = policy.action_space, not self.sample or kind in ("greedy", "fixed")
        policy.set_training_mode(False)
        with torch.no_grad():
            batch = policy.obs_to_tensor(observations)[0]
            actions = (
                policy.predict(observations, deterministic=True, **own)[0] if is_sure else None
            )
            if isinstance(space, spaces.Discrete):
                if actions is None:
                    return _floats(policy.get_distribution(batch, **own).distribution.probs)
                chosen = actions.reshape(-1, 1) == np.arange(space.n)
                return np.asarray((1 - self.exploration) * chosen + self.exploration / space.n)
            # The entries of a Box are independent of each other, so their means are enough.
            low, width = space.low.astype(float), space.high.astype(float) - space.low
            if actions is not None:
                passes = np.clip((actions.reshape(-1, len(low)) - low) / width, 0, 1)
            elif kind == "squashed":
                mean, log_spread, _ = policy.actor.get_action_dist_params(batch)
                passes = mean_squashed(_floats(mean), _floats(log_spread.exp()))
            else:
                normal = policy.get_distribution(batch).distribution
                passes = mean_clipped(
                    (_floats(normal.mean) - low) / width, _floats(normal.stddev) / width
                )
        return action_probabilities(passes)


def ask_in_batches(ask: Callable[[Integers], Floats], size: int) -> Floats:
    """Ask a network about each of so many states, and check that it answers the same again."""
    batches = np.array_split(np.arange(size), min(size, size**2 // BATCH_ENTRIES + 1))
    table = np.concatenate([ask(batch) for batch in batches])
    # A network of the user's own may have noise or a state inside, or mix the rows of a batch.
    again = batches[0][::-2]
    if np.isnan(table).any():
        raise InputError("the model's outputs are NaN; its training has diverged")
    if not np.allclose(ask(again), table[again], atol=1e-3):
        raise no_table("the network gave two answers for one observation")
    return table


def refuse_sde(policy: Any, sample: bool) -> None:
    """Refuse a policy that samples with state-dependent exploration."""
    if sample and getattr(getattr(policy, "actor", policy), "use_sde", False):
        raise no_table(
            "gSDE keeps its noise from slot to slot, so only its deterministic action is a table "
            "(ask for that with deterministic=True, or --deterministic)"
        )


def _floats(tensor: torch.Tensor) -> Floats:
    return np.asarray(tensor.cpu().numpy(), np.float64)
