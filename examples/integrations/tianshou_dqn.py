"""Tianshou's DQN, scored exactly through a function from observation to action."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from aoi_baselines import score_lagrangian

torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou explores with the global generator)
envs = DummyVectorEnv([lambda: gym.make("AoILagrangian-v0", observation="onehot")] * 16)
envs.seed(0)
network = Net(state_shape=envs.observation_space[0].shape, action_shape=2, hidden_sizes=[32])
policy = DiscreteQLearningPolicy(model=network, action_space=envs.action_space[0], eps_training=0.3)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=3e-3), gamma=0.9, target_update_freq=20)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(
            dqn, envs, VectorReplayBuffer(50_000, 16), exploration_noise=True
        ),
        max_epochs=1,
        epoch_num_steps=48_000,
        collection_step_num_env_steps=160,
        update_step_num_gradient_steps_per_sample=0.025,
        batch_size=512,
        verbose=False,
        show_progress=False,
    )
)

result = score_lagrangian("paper", policy.compute_action, observation="onehot")
print(f"DQN's gap on its reward: {result.relative_gap:.1%}")
