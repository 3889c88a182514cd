"""A plain torch loop: a policy gradient with a multiplier. Three lines give its curve of gaps."""

import gymnasium as gym
import torch

from aoi_baselines import score_play  # 1

torch.manual_seed(0)
envs = gym.make_vec(
    "aoi_gym:AoI-v0",
    num_envs=256,
    observation="onehot",
    max_episode_steps=-1,
    record=True,  # 2
)
network = torch.nn.Linear(envs.single_observation_space.shape[0], 1, bias=False)
optimiser = torch.optim.Adam(network.parameters(), lr=0.2, betas=(0.5, 0.99))
observations, _ = envs.reset(seed=0)
multiplier, curve = 0.0, []

for update in range(1, 81):
    log_chances, rewards = [], []
    for _ in range(40):
        choice = torch.distributions.Bernoulli(logits=network(torch.as_tensor(observations))[:, 0])
        action = choice.sample()
        observations, reward, _, _, info = envs.step(action)
        multiplier = max(0.0, multiplier + 0.01 * (info["cost"].mean() - 0.4))
        log_chances.append(choice.log_prob(action))
        rewards.append(torch.as_tensor(reward - multiplier * info["cost"]))
    returns, loss = 0.0, 0.0
    for log_chance, reward in zip(log_chances[::-1], rewards[::-1], strict=True):
        returns = reward + 0.95 * returns
        loss = loss - (log_chance * (returns - returns.mean())).mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    if update % 10 == 0:
        curve.append(score_play(envs.unwrapped.take_play()))  # 3

for point in curve:
    low, high = point.interval
    print(f"relative gap {point.relative_gap:.1%} ({low:.1%} to {high:.1%})")
