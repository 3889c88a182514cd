"""Your own agent. From this folder: `aoi-gym train --agent my_agent:learn`.

It transmits from some age on, and moves that age until it spends the budget. On a fleet it
learns nothing: it serves stale sensors first, by their weights, and favours good channel states.
Where the sensors decide alone, each sends with an equal share of the capacity as its chance.
"""

import numpy as np

from aoi_gym import PriorityTables


def learn(task):
    if task.is_fleet and task.access == "random":
        task.report(lambda observation: min(1, task.capacity / task.size))
        return
    if task.is_fleet:
        tables = []
        for weight, sensor in zip(task.weights, task.sensors, strict=True):
            age, dispersed, channel = np.indices(sensor.shape)
            tables.append(weight * (age + 1 + 5 * dispersed) / (1 + channel) ** 2)
        task.report(PriorityTables(tables))
        return

    env = task.make_env()
    observation, _ = env.reset()
    ages = np.arange(1, task.shape[0] + 1)
    start = 1.0

    for lap in range(1, task.steps):  # `env.step` ends the run when the steps are used up.
        policy = np.ones(task.shape)
        policy[:, 0] = np.clip(ages + 1 - start, 0, 1)[:, None]
        task.report(policy)

        spent = 0.0
        for _ in range(500):
            transmit = task.rng.random() < policy[tuple(observation)]
            observation, _, _, _, info = env.step(transmit)
            spent += info["cost"] / 500
        start = np.clip(start + 10 / lap**0.7 * (spent - task.budget), 1, len(ages) + 0.99)
