"""Differential Q-learning (average reward, tabular) with dual ascent on the multiplier.

The agent knows the budget and nothing else. It learns one differential value for penalties and one
for transmissions, so that a new multiplier takes effect at once. It acts greedily on
`penalties + multiplier * transmissions`, and raises the multiplier while it overspends.

No policy that is greedy for one multiplier meets the budget, so the greedy policy keeps swinging
around it. The swings average out, though. So the agent reports how often it has lately chosen to
transmit in each state, which is the stationary policy with the same long-run averages.
"""

import math

import numpy as np

from aoi_agents.averaging import LateAverage
from aoi_agents.task import Task
from aoi_agents.units import PenaltyUnit
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

SETTINGS = {
    "num_envs": 250,
    # The n-th update of a state-action pair has the step size (1 + n) ** -decay.
    "decay": 0.6,
    "first_exploration": 0.3,
    "last_exploration": 0.002,
    # The multiplier's step for each slot is this over the square root of the run's steps.
    "dual_step": 0.03,
    "late": 0.4,
}
REPORTS = 100

PENALTY, COST = range(2)


def learn(task: Task) -> None:
    """Play many copies of the link that share one table."""
    task.settings.update(SETTINGS)
    num_envs = max(1, min(int(SETTINGS["num_envs"]), task.steps // 2000))
    envs = task.make_vec(num_envs, observation="index")
    states, _ = envs.reset()
    values, updates = np.zeros((math.prod(task.shape), 2, 2)), np.zeros((math.prod(task.shape), 2))
    gains, price, unit = np.zeros(2), 0.0, PenaltyUnit()
    average = LateAverage(task.shape, SETTINGS["late"])
    first, last = SETTINGS["first_exploration"], SETTINGS["last_exploration"]

    for part in np.array_split(np.arange(task.steps // num_envs), REPORTS):
        # Exploration reaches its floor just as the stretch that will be reported begins.
        progress = min(1.0, task.played / task.steps / (1 - SETTINGS["late"]))
        exploration = first * (last / first) ** (progress**2)
        before = updates.copy()
        for _ in part:
            multiplier = price / unit.scale
            actions = _act(values, multiplier, states, task.rng.random(num_envs) < exploration)
            following, _, _, _, info = envs.step(actions)
            unit.add(info["penalty"].sum(), num_envs)
            batch = states, actions, info["penalty"], following
            _update(values, gains, updates, multiplier, batch, SETTINGS["decay"])
            overspend = np.count_nonzero(actions) - task.budget * num_envs
            price = max(0.0, price + SETTINGS["dual_step"] / task.steps**0.5 * overspend)
            states = following
        counts = updates - before
        average.add(counts.sum(axis=1), counts[:, 1])
        task.report(average.policy())


@jit
def _greedy(values: Floats, multiplier: float, state: int) -> int:
    idle = values[state, 0, PENALTY] + multiplier * values[state, 0, COST]
    send = values[state, 1, PENALTY] + multiplier * values[state, 1, COST]
    return 1 if send <= idle else 0


@jit
def _act(values: Floats, multiplier: float, states: Integers, explore: Flags) -> Integers:
    actions = np.empty(len(states), np.int64)
    for i in range(len(states)):
        actions[i] = _greedy(values, multiplier, states[i]) ^ explore[i]
    return actions


@jit
def _update(
    values: Floats,
    gains: Floats,
    updates: Floats,
    multiplier: float,
    batch: tuple[Integers, Integers, Floats, Integers],
    decay: float,
) -> None:
    states, actions, penalties, following = batch
    for i in range(len(states)):
        state, action = states[i], actions[i]
        best = _greedy(values, multiplier, following[i])
        updates[state, action] += 1
        step_size = (1 + updates[state, action]) ** -decay
        for signal in (PENALTY, COST):
            observed = penalties[i] if signal == PENALTY else action
            error = observed - gains[signal] + values[following[i], best, signal]
            error -= values[state, action, signal]
            values[state, action, signal] += step_size * error
            gains[signal] += step_size * error / len(values)
