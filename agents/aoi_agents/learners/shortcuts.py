"""Cheaper ways to compute what Stable-Baselines3 computes, for the length of one training.

With networks this small, its time goes to overhead: one-hot rows, distribution objects and their
checks, and an optimiser that visits each tensor in Python. The results here are the same to
rounding, from the same random numbers. All is undone at the end, so the model that the user gets,
and saves, is a plain one.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch
from gymnasium.spaces import Discrete
from torch import Tensor
from torch.distributions import Distribution


@contextmanager
def shortcuts(model: Any) -> Iterator[None]:
    """Speed up a DQN without hidden layers on states' indices, or any "MlpPolicy" of PPO or A2C."""
    policy = model.policy
    with ExitStack() as undo:

        def shadow(owner: Any, method: str, function: Any) -> None:
            setattr(owner, method, function)
            undo.callback(delattr, owner, method)

        undo.callback(Distribution.set_default_validate_args, Distribution._validate_args)
        Distribution.set_default_validate_args(False)
        if isinstance(policy.optimizer, torch.optim.Adam) and torch.__version__ >= "2.4":
            for group in policy.optimizer.param_groups:
                undo.callback(group.update, fused=group["fused"])
                group["fused"] = True
        if hasattr(policy, "q_net"):
            for network in (policy.q_net, policy.q_net_target):
                shadow(network, "forward", partial(_apply, [*network.q_net]))
            shadow(policy, "predict", partial(_greedy, policy.q_net.q_net[0]))
        elif isinstance(model.action_space, Discrete):
            actor = [*policy.mlp_extractor.policy_net, policy.action_net]
            critic = [*policy.mlp_extractor.value_net, policy.value_net]
            shadow(policy, "forward", partial(_sample, actor, critic))
            shadow(policy, "evaluate_actions", partial(_evaluate, actor, critic))
        yield


def _apply(layers: list[Any], inputs: Tensor) -> Any:
    """Run the layers on rows of floats, or on the one-hot rows of indices."""
    if layers[0].in_features == 1:  # There is one state.
        inputs = torch.ones(len(inputs), 1)
    elif inputs.numel() == len(inputs):  # Some releases keep indices as floats.
        first, *layers = layers
        inputs = first.weight.index_select(1, inputs.long().reshape(-1)).T + first.bias
    for layer in layers:
        inputs = layer.forward(inputs)
    return inputs


def _greedy(layer: Any, states: Any, *_: object) -> tuple[Any, None]:
    values = layer.weight.detach().numpy().T[states] + layer.bias.detach().numpy()
    return values.argmax(axis=1), None


def _sample(actor: list[Any], critic: list[Any], inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    logs = _apply(actor, inputs).contiguous().log_softmax(1)
    actions = torch.multinomial(logs.exp(), 1, True)
    return actions[:, 0], _apply(critic, inputs), logs.gather(1, actions)[:, 0]


def _evaluate(
    actor: list[Any], critic: list[Any], inputs: Tensor, actions: Tensor
) -> tuple[Tensor, Tensor, None]:
    """The learners have no entropy bonus, so the entropy is left out."""
    logs = _apply(actor, inputs).T.log_softmax(0)
    return _apply(critic, inputs), logs.gather(0, actions.long()[None])[0], None
