"""However a Gymnasium vector environment states its autoreset mode, it is played the same."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from aoi_baselines.play.env_adapters import adapt


@pytest.mark.parametrize("vectorization", ["sync", "vector_entry_point"])
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("restated", [False, True])
def test_an_autoreset_mode_may_be_a_string(vectorization, mode, restated):
    def make(given):
        options = {"autoreset_mode": given}
        options = {"vector_kwargs": options} if vectorization == "sync" else options
        return gym.make_vec("AoI-v0", 2, vectorization, max_episode_steps=3, **options)

    envs = make(mode.value)
    if restated:
        envs = gym.vector.VectorWrapper(envs)
        envs.metadata = {"autoreset_mode": mode.value}
    make(AutoresetMode.NEXT_STEP)  # In Gymnasium 1.1 this overwrites the first one's metadata.
    stack = adapt(envs)
    stack.reset(0)
    starts = [stack.step(np.ones(2, int))[1][0] for _ in range(8)]
    expected = [3, 7] if mode is AutoresetMode.NEXT_STEP else [2, 5]
    assert np.flatnonzero(starts).tolist() == expected
