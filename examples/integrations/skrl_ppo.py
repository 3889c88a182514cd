"""skrl's PPO on the native vector environment."""

import gymnasium as gym
from skrl.agents.torch.ppo import PPO
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

from aoi_baselines import score_env, score_play

SEED = 0

set_seed(SEED)
# skrl learns from every step, so it must not be shown the steps that only reset.
envs = gym.make_vec(
    "AoILagrangian-v0", 64, observation="onehot", record=True, autoreset_mode="SameStep"
)
env = wrap_env(envs)
spaces = {"observation_space": env.observation_space, "action_space": env.action_space}


class Network(Model):
    def __init__(self, outputs):
        Model.__init__(self, **spaces)
        self.layers = nn.Linear(self.num_observations, outputs)

    def compute(self, inputs, role):
        return self.layers(inputs["observations"]), {}


class Policy(CategoricalMixin, Network):
    def __init__(self):
        Network.__init__(self, 2)
        CategoricalMixin.__init__(self)


class Value(DeterministicMixin, Network):
    def __init__(self):
        Network.__init__(self, 1)
        DeterministicMixin.__init__(self)


agent = PPO(
    models={"policy": Policy(), "value": Value()},
    memory=RandomMemory(memory_size=32, num_envs=env.num_envs),
    cfg={
        "rollouts": 32,
        "discount_factor": 0.99,
        "gae_lambda": 0.9,
        "entropy_loss_scale": 0.02,
        "learning_rate": 3e-2,
        "experiment": {"write_interval": 0, "checkpoint_interval": 0},
    },
    **spaces,
)
settings = {"timesteps": 1920, "headless": True, "disable_progressbar": True}
SequentialTrainer(env=env, agents=agent, cfg=settings).train()
training = score_play(envs.unwrapped.take_play())
print(f"Lagrangian gap {training.lagrangian_gap:.4f} over all of training")


def act(observations):
    return agent.act(observations, None, timestep=0, timesteps=0)[0]


result = score_env(env, act, seed=SEED)
print(f"Lagrangian gap {result.lagrangian_gap:.4f}, at rate {result.metrics.rate:.3f}")
