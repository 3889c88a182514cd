"""Play one episode with a simple rule, then compare its noisy result with the exact one."""

import gymnasium as gym

from aoi_baselines import score


def rule(observation):
    """Transmit from age 5, and whenever the last two updates were too far apart."""
    age_minus_one, too_dispersed, _channel = observation
    return int(age_minus_one >= 4 or too_dispersed)


env = gym.make("aoi_gym:AoI-v0", render_mode="ansi")
observation, info = env.reset(seed=0)
truncated = False
while not truncated:
    observation, reward, terminated, truncated, info = env.step(rule(observation))
print(env.render())
print(f"episode: violation {info['episode_violations'] / 1000}, rate {info['episode_cost'] / 1000}")

result = score("paper", rule)
print(f"exact:   violation {result.metrics.violation:.3f}, rate {result.metrics.rate:.3f}")
print(f"relative gap {result.relative_gap:.1%}, within budget: {result.feasible}")
