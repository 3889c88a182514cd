"""rejax's PPO, unchanged, with an exact score in place of its evaluation episodes.

rejax knows no budget, so the reward has a fixed price, and the gap is that of the priced problem.
"""

import jax
from rejax import PPO

from aoi_baselines import score_lagrangian
from aoi_gym.jax_env import make

PRICE = 0.5
env, params = make("paper", observation="onehot", multiplier=PRICE, legacy=True)


def table(algorithm, state, key):
    """Return the probability of transmitting in each state."""
    seen = env.all_observations(params)
    if algorithm.normalize_observations:  # The network must see what it saw in training.
        seen = algorithm.normalize_obs(state.obs_rms_state, seen)
    sends = jax.numpy.ones(len(seen), int)
    chances, _ = algorithm.actor.apply(
        state.actor_ts.params, seen, sends, method="log_prob_entropy"
    )
    return jax.numpy.exp(chances).reshape(11, 2, 2)


ppo = PPO.create(
    env=env,
    env_params=params,
    total_timesteps=1_048_576,
    eval_freq=131_072,
    num_epochs=4,
    learning_rate=3e-4,
    gamma=0.99,
    gae_lambda=0.9,
    ent_coef=0.02,
)
_, tables = jax.jit(ppo.replace(eval_callback=table).train)(jax.random.PRNGKey(0))
gaps = [score_lagrangian("paper", one, multiplier=PRICE).relative_gap for one in tables]
print("Relative gaps:", ", ".join(f"{gap:.1%}" for gap in gaps))
