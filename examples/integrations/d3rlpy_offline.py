"""d3rlpy's Double DQN learns offline, from a Minari dataset of a sensor that sends at random."""

import d3rlpy
import numpy as np

from aoi_baselines import score_env
from aoi_gym.datasets import record_dataset

SEED, PRICE = 0, 0.5

dataset = record_dataset(
    "aoi/random-v0", "paper", lambda seen: 0.4, episodes=20, seed=SEED, observation="features"
)
# Not d3rlpy's get_minari, which pairs actions with the wrong observations after the first episode.
episodes = [
    d3rlpy.dataset.Episode(
        observations=episode.observations[:-1],
        actions=episode.actions[:, None],
        rewards=np.float32(episode.rewards - PRICE * episode.infos["cost"][1:])[:, None],
        terminated=False,
    )
    for episode in dataset.iterate_episodes()
]
env = dataset.recover_environment()
buffer = d3rlpy.dataset.create_infinite_replay_buffer(episodes, env=env)

d3rlpy.seed(SEED)
dqn = d3rlpy.algos.DoubleDQNConfig(
    encoder_factory=d3rlpy.models.VectorEncoderFactory(hidden_units=[32, 32]),
    batch_size=256,
    learning_rate=3e-3,
    gamma=0.9,
    target_update_interval=50,
).create()
dqn.fit(
    buffer,
    n_steps=2000,
    n_steps_per_epoch=2000,
    logger_adapter=d3rlpy.logging.NoopAdapterFactory(),
    show_progress=False,
)

result = score_env(env, lambda seen: dqn.predict(seen[None])[0], steps=5000, seed=SEED)
print(f"Lagrangian gap {result.lagrangian_gap:.4f}, at rate {result.metrics.rate:.3f}")
