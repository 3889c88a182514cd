"""Reading and fitting logs, and their peers, for `speed.py`."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

ROWS = 10_000_000
FITTED_SLOTS = 200_000


def write_table(path: Path, unused_columns: int) -> None:
    """Write a counter and, as the first of any other columns, a reading."""
    rest = ",-85.25" * (unused_columns - 1)
    readings = [f",{-60 - step / 4}{rest}" if unused_columns else "" for step in range(151)]
    with path.open("w") as file:
        file.writelines(f"{row * 5 // 4}{readings[row % 151]}\n" for row in range(ROWS))


def pandas_column(path: Path, column: int) -> Any:
    import pandas

    return pandas.read_csv(path, header=None, usecols=[column])


def simulated_log() -> Any:
    env = gym.make("aoi_gym:AoI-Fading-v0", max_episode_steps=-1)
    env.reset(seed=0)
    return np.array([env.step(1)[4]["delivered"] for _ in range(FITTED_SLOTS)])


def hmmlearn_fit(flags: Any, sizes: Any) -> float:
    """Fit each size from six starts of 20 steps, and go on from the best. Return the BIC."""
    from hmmlearn.hmm import CategoricalHMM

    data, rng, bic = flags.astype(int)[:, None], np.random.default_rng(0), []

    def start(size: int) -> Any:
        options = {"params": "te", "init_params": "", "implementation": "scaling"}
        model = CategoricalHMM(size, n_features=2, n_iter=20, tol=2e-7 * len(data), **options)
        success = rng.beta(0.7, 0.7, size).clip(0.02, 0.98)
        leaving = 10 ** rng.uniform(-2.5, -0.3, (size, 1))
        model.startprob_ = np.full(size, 1 / size)
        model.transmat_ = (1 - leaving) * np.eye(size) + leaving * rng.dirichlet([2] * size, size)
        model.emissionprob_ = np.stack([1 - success, success], axis=1)
        return model.fit(data)

    with threadpool_limits(1):
        for size in sizes:
            trials = [start(size) for _ in range(6 if size > 1 else 1)]
            best = max(trials, key=lambda trial: trial.monitor_.history[-1])
            best.n_iter = best.monitor_.n_iter = 400
            bic.append(size**2 * np.log(len(data)) - 2 * best.fit(data).score(data))
    return min(bic)
