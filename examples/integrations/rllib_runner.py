"""RLlib's environment runner, stepped in this process with an untrained policy, and scored."""

import os

# Ray reads these on import. They keep it from starting a cluster or reporting its use.
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from aoi_baselines import score_play

config = (
    PPOConfig()
    .environment("aoi_gym:AoI-v0", env_config={"observation": "features", "record": True})
    .env_runners(num_env_runners=0, num_envs_per_env_runner=8)
    .debugging(seed=0)
)
runner = SingleAgentEnvRunner(config=config)
episodes = runner.sample(num_timesteps=10_000)

result = score_play(runner.env.unwrapped.call("take_play"))
print(f"Lagrangian gap {result.lagrangian_gap:.4f}, at rate {result.metrics.rate:.3f}")
runner.stop()
