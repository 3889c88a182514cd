"""Stable-Baselines3's PPO under random access. SuperSuit makes all sensors share one policy."""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from aoi_baselines import score_env, score_fleet
from aoi_gym.multiagent import parallel_env

set_random_seed(0)  # SuperSuit's vector environment has no `seed` for PPO to call.
envs = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env("aloha-3", observation="onehot"))
envs = supersuit.concat_vec_envs_v1(envs, 8, base_class="stable_baselines3")
envs.venv.reset(seed=0)
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=128,
    batch_size=768,
    n_epochs=4,
    learning_rate=0.03,
    gamma=0.95,
    policy_kwargs={"net_arch": []},
).learn(200_000)

endless = parallel_env("aloha-3", observation="onehot", max_cycles=None)
result = score_env(endless, model, steps=30_000)
aloha = score_fleet("aloha-3", "aloha")
print(f"PPO {result.penalty:.3f} +- {result.half_width:.3f}, slotted ALOHA {aloha.penalty:.3f}")
print(f"The bound is {result.bound:.3f}.")
