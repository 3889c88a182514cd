"""Train your own Stable-Baselines3 model, and score it exactly while it learns and afterwards."""

from stable_baselines3 import PPO

from aoi_agents.sb3 import ExactScoreCallback, make_vec_env, policy_from_model
from aoi_baselines import score, score_lagrangian

env = make_vec_env("AoILagrangian-v0", num_envs=32, observation="index")
model = PPO("MlpPolicy", env, n_steps=128, batch_size=1024, n_epochs=4, learning_rate=3e-3, seed=0)
exact = ExactScoreCallback(every=20_000)
model.learn(100_000, callback=exact)

for step, result in exact.history:
    print(
        f"{step:>7} steps: violation {result.metrics.violation:.3f}, rate {result.metrics.rate:.3f}"
    )

policy = policy_from_model(model)
print(f"gap on its own reward: {score_lagrangian('paper', policy).relative_gap:.1%}")
print(f"gap under the budget:  {score('paper', policy).relative_gap:.1%}")
