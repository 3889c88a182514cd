"""Posterior sampling for a fleet.

Each sensor's channel has its own posterior, since the agent does not know which are alike. In each
round it draws a fleet, and plays the "lagrangian" priorities of that fleet's relaxation. It reports
those of the posterior mean.
"""

import numpy as np

from aoi_agents.inference.posteriors import ChannelPosterior
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.fleet_task import FleetTask
from aoi_baselines.fleets.priorities import lagrangian_tables
from aoi_gym import Fleet, InputError
from aoi_gym.traces.trace import IDLE

SETTINGS = Hyperparameters({"first_round": 200, "growth": 1.0, "most_envs": 16})
MOST_SENSORS = 2000


def learn(task: FleetTask) -> None:
    """Play a few copies of the fleet, and report a policy after each round."""
    if task.size > MOST_SENSORS:
        raise InputError(f"psrl plans for at most {MOST_SENSORS:,} sensors; use shared-q")
    task.settings.update(SETTINGS)
    copies = max(1, min(SETTINGS["most_envs"], task.steps // 2000))
    envs = task.make_vec(copies)
    seen = envs.reset()[0].reshape(copies, task.size, 3)
    contexts = task.shapes[:, 2]
    starts = np.cumsum([0, *3 * contexts**2])
    counts = np.zeros(starts[-1])

    def posteriors() -> list[ChannelPosterior]:
        parts = zip(task.sensors, np.split(counts, starts[1:-1]), contexts, strict=True)
        return [ChannelPosterior(rules, own.reshape(n, 3, n), task.rng) for rules, own, n in parts]

    while left := (task.steps - task.played) // copies:
        drawn = [one.draw() for one in posteriors()]
        policy = lagrangian_tables(Fleet(drawn, task.capacity, task.weights))
        length = int(max(SETTINGS["first_round"], SETTINGS["growth"] * task.played)) // copies
        for _ in range(min(length, left)):
            before = seen[..., 2]
            observations, _, _, _, info = envs.step(policy(seen))
            seen = observations.reshape(copies, task.size, 3)
            outcomes = np.where(info["sent"], info["delivered"], IDLE)
            np.add.at(counts, starts[:-1] + (3 * before + outcomes) * contexts + seen[..., 2], 1)
        means = [one.mean() for one in posteriors()]
        task.report(lagrangian_tables(Fleet(means, task.capacity, task.weights)))
