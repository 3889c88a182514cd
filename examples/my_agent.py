"""Your own agent. From this folder: `aoi-gym train --agent my_agent:learn`.

On a link or an MDP it is a tabular actor-critic, with a price on each cost that rises while it
overspends. On a fleet it learns nothing: it serves stale sensors first, by their weights, and
favours good channel states. Sensors that decide alone each send with their share of the capacity.
"""

import numpy as np

from aoi_gym import PriorityTables


def learn(task, copies=50, actor_step=0.02):
    task.settings["told"] = "weights" if task.is_fleet else "budget"
    if task.is_fleet:
        task.report(fleet_rule(task))
        return

    envs = task.make_vec(copies, observation="index")
    logits = np.where(task.allowed, 0.0, -np.inf)
    values, counts = np.zeros(task.num_states), np.zeros(task.allowed.shape)
    prices, limits = np.zeros(len(task.budgets)), np.divide(task.budgets, task.horizon or 1)
    states, _ = envs.reset()
    while True:  # `envs.step` ends the run when the steps are used up.
        actions = (logits[states] + task.rng.gumbel(size=(copies, task.num_actions))).argmax(axis=1)
        after, _, ended, _, info = envs.step(actions)
        errors = info["penalty"] + info["costs"] @ prices + values[after] * ~ended - values[states]
        errors -= errors.mean()
        np.add.at(values, states, 0.05 * errors)
        np.add.at(logits, (states, actions), -actor_step * errors / (errors.std() + 1e-9))
        prices = np.maximum(prices + 0.01 * (info["costs"].mean(axis=0) - limits), 0)
        np.add.at(counts, (states, actions), 1)
        states = after
        if task.played % (10 * copies) == 0:
            task.report(task.table_from_counts(counts))
            counts *= 0.97


def fleet_rule(task):
    if task.access == "random":
        return lambda observation: min(1, task.capacity / task.size)
    tables = []
    for weight, sensor in zip(task.weights, task.sensors, strict=True):
        age, *others = np.indices(sensor.shape)  # An MDP's first entry is taken for its age.
        dispersed, channel = others if hasattr(sensor, "age_threshold") else (0, 0)
        tables.append(weight * (age + 1 + 5 * dispersed) / (1 + channel) ** 2)
    return PriorityTables(tables)
