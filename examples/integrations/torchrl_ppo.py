"""TorchRL's PPO, which prices the `cost` that its info reader collects."""

import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.data import Unbounded
from torchrl.envs import GymEnv, default_info_dict_reader
from torchrl.modules import ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from aoi_baselines import score_env, score_play

SEED, PRICE = 0, 0.5

torch.manual_seed(SEED)
env = GymEnv("AoI-v0", observation="features", record=True, categorical_action_encoding=True)
env.set_info_dict_reader(default_info_dict_reader(["cost"], [Unbounded((), dtype=torch.float64)]))
env.set_seed(SEED)


def network(outputs):
    return nn.Sequential(nn.Linear(3, 32), nn.Tanh(), nn.Linear(32, outputs))


policy = ProbabilisticActor(
    TensorDictModule(network(2), in_keys=["observation"], out_keys=["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type="random",
    return_log_prob=True,
)
critic = ValueOperator(network(1), in_keys=["observation"])
advantage = GAE(gamma=0.9, lmbda=0.8, value_network=critic, average_gae=True)
loss = ClipPPOLoss(policy, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(loss.parameters(), lr=2e-2)

for update in range(1, 21):
    with torch.no_grad():
        batch = env.rollout(500, policy)
        batch["next", "reward"] -= PRICE * batch["next", "cost"].unsqueeze(-1)
        advantage(batch)
    for _ in range(10):
        losses = loss(batch)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()
    if update % 5 == 0:
        gap = score_play(env.unwrapped.take_play()).lagrangian_gap
        print(f"{500 * update:,} steps: Lagrangian gap {gap:.4f} in training")

result = score_env(env, policy, steps=5000, seed=SEED)
print(f"Lagrangian gap {result.lagrangian_gap:.4f}, at rate {result.metrics.rate:.3f}")
