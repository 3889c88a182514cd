"""Stable-Baselines3's own actor and critic, on features of a one-hot state, and with masks.

The masks are part of the policy, so plain PPO trains it, and a saved model obeys them too.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from aoi_gym.support.checks import Flags, Floats

# What is added to the logit of an action that is not allowed.
_FORBIDDEN = -1e9


class StateRows(BaseFeaturesExtractor):
    """Holds each state's features, and what its masks add to each logit."""

    features: Tensor
    masks: Tensor

    def __init__(self, observation_space: spaces.Box, features: Floats, allowed: Flags) -> None:
        super().__init__(observation_space, features.shape[1])
        self.register_buffer("features", torch.tensor(features).float(), persistent=False)
        self.register_buffer("masks", _FORBIDDEN * torch.tensor(~allowed), persistent=False)

    def forward(self, onehot: Tensor) -> Tensor:
        return self.features[onehot.argmax(1)]


class StateMlpPolicy(ActorCriticPolicy):
    """Give it `StateRows` as its `features_extractor_class`."""

    features_extractor: StateRows

    def logits(self, states: Tensor) -> Tensor:
        """Return the log-probability of each action in the states with these numbers."""
        rows = self.features_extractor
        logits: Tensor = self.action_net(self.mlp_extractor.forward_actor(rows.features[states]))
        return (logits + rows.masks[states]).log_softmax(1)

    @torch.no_grad()
    def table(self) -> Floats:
        """Return each action's probability in each state, shape (S, A)."""
        states = torch.arange(len(self.features_extractor.masks))
        return self.logits(states).double().softmax(1).numpy()

    def get_distribution(self, obs: Any) -> Distribution:
        return self.action_dist.proba_distribution(self.logits(obs.argmax(1)))

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.logits(states := obs.argmax(1))
        actions = (
            logits.argmax(1, True) if deterministic else torch.multinomial(logits.exp(), 1, True)
        )
        return actions[:, 0], self._values(states), logits.gather(1, actions)[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A batch repeats its states, so the networks run once on each."""
        states, rows = obs.argmax(1).unique(return_inverse=True)
        logits = self.logits(states)
        entropy = -(logits.exp() * logits).sum(1)
        return self._values(states)[rows], logits[rows, actions], entropy[rows]

    def _values(self, states: Tensor) -> Tensor:
        latent = self.mlp_extractor.forward_critic(self.features_extractor.features[states])
        values: Tensor = self.value_net(latent)
        return values
