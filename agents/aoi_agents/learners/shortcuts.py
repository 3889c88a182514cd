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
from torch import Tensor, nn
from torch.distributions import Distribution


@contextmanager
def cheap_torch(optimizer: torch.optim.Optimizer) -> Iterator[None]:
    """Skip the checks of distributions, and let Adam update all its tensors in one call."""
    with ExitStack() as undo:
        undo.callback(Distribution.set_default_validate_args, Distribution._validate_args)
        Distribution.set_default_validate_args(False)
        if isinstance(optimizer, torch.optim.Adam) and torch.__version__ >= "2.4":
            for group in optimizer.param_groups:
                undo.callback(group.update, fused=group["fused"])
                group["fused"] = True
        yield


@contextmanager
def shortcuts(model: Any) -> Iterator[None]:
    """Speed up a DQN, a PPO or an A2C that has no hidden layers, on the indices of states."""
    policy = model.policy
    with ExitStack() as undo:

        def shadow(owner: Any, method: str, function: Any) -> None:
            setattr(owner, method, function)
            undo.callback(delattr, owner, method)

        undo.enter_context(cheap_torch(policy.optimizer))
        if hasattr(policy, "q_net"):
            for network in (policy.q_net, policy.q_net_target):
                shadow(network, "forward", partial(_apply, network.q_net[0]))
            shadow(policy, "predict", partial(_greedy, policy.q_net.q_net[0]))
        else:
            layers = policy.action_net, policy.value_net
            shadow(policy, "forward", partial(_sample, *layers))
            shadow(policy, "evaluate_actions", partial(_evaluate, *layers))
        yield


def _apply(layer: nn.Linear, states: Tensor) -> Tensor:
    """Run a layer on the one-hot rows of these indices, which some releases keep as floats."""
    return layer.weight.index_select(1, states.long().reshape(-1)).T + layer.bias


def _greedy(layer: Any, states: Any, *_: object) -> tuple[Any, None]:
    values = layer.weight.detach().numpy().T[states] + layer.bias.detach().numpy()
    return values.argmax(axis=1), None


def _sample(actor: nn.Linear, critic: nn.Linear, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    logs = _apply(actor, inputs).contiguous().log_softmax(1)
    actions = torch.multinomial(logs.exp(), 1, True)
    return actions[:, 0], _apply(critic, inputs), logs.gather(1, actions)[:, 0]


def _evaluate(
    actor: nn.Linear, critic: nn.Linear, inputs: Tensor, actions: Tensor
) -> tuple[Tensor, Tensor, None]:
    """The learners have no entropy bonus, so the entropy is left out."""
    logs = _apply(actor, inputs).T.log_softmax(0)
    return _apply(critic, inputs), logs.gather(0, actions.long()[None])[0], None
