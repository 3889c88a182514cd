"""A policy gradient for random access, in which each sensor acts on its own observation alone.

Sensors that look alike share one table of logits. Each entry is the sum of a few weights, for ever
wider bands of ages, so what is learned at one age carries over to its neighbours. Training is
central: all sensors are credited with the fleet's reward, less a baseline that adds up a value for
each sensor's state. The agent builds no model, and does not know the channels or the penalties.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.fleet_task import FleetTask
from aoi_gym.fleet.observations import StateNumbers
from aoi_gym.support.checks import Floats

SETTINGS = Hyperparameters(
    {
        "updates": 400,
        "learning_rate": (0.08, 0.02),  # From the first to the last, geometrically.
        # A rollout is this many turns long, where a turn is the slots that all need to send once.
        "rollout_turns": 12,
        "trace_turns": 0.5,
        "critic_rate": 0.3,
        "max_logit": 7.0,
        # Late sensors together may ask for this many times the capacity. More could jam for good.
        "max_load": 2.0,
    }
)
_REPORTS = 20


def learn(task: FleetTask) -> None:
    """Play many copies of the fleet, and take a step after each rollout."""
    task.settings.update(SETTINGS)
    turn = max(4.0, task.size / task.capacity)
    length = int(min(SETTINGS["rollout_turns"] * turn, task.steps))
    copies = max(1, min(task.steps // (SETTINGS["updates"] * length), 4096 // task.size))
    updates, envs = task.steps // (copies * length), task.make_vec(copies)

    looks = [(one.axes, weight) for one, weight in zip(task.sensors, task.weights, strict=True)]
    kinds = list(dict.fromkeys(looks))
    kind_of = np.array([kinds.index(one) for one in looks])
    shapes = [task.sensors[looks.index(kind)].shape for kind in kinds]
    numbers = StateNumbers(shapes, kind_of)
    bands = sparse.block_diag([_bands(*shape) for shape in shapes], format="csr")
    bands = sparse.csr_array(bands)
    weights, optimiser = np.zeros(bands.shape[1]), _Adam()
    first = logit(min(0.5, task.capacity / task.size))
    late = logit(min(0.999, SETTINGS["max_load"] * task.capacity / task.size))
    is_late = np.concatenate([np.indices(shape)[0].ravel() == shape[0] - 1 for shape in shapes])
    least, most = -SETTINGS["max_logit"], np.where(is_late, late, SETTINGS["max_logit"])
    values, gain = np.zeros(numbers.size), None

    states = np.empty((length + 1, copies, task.size), np.int64)
    sent, rewards = np.empty((length, copies, task.size), bool), np.empty((length, copies))
    states[-1] = numbers(envs.reset()[0].reshape(copies, -1, 3))
    for update in range(updates + 1):
        logits = first + bands @ weights
        chances = expit(logits.clip(least, most))
        if update % -(-updates // _REPORTS) == 0 or update == updates:
            tables = numbers.split(chances)
            task.report([tables[kind] for kind in kind_of])
        if update == updates:
            return
        states[0] = states[-1]
        for slot in range(length):
            sent[slot] = task.rng.random((copies, task.size)) < chances[states[slot]]
            observations, rewards[slot], *_ = envs.step(sent[slot])
            states[slot + 1] = numbers(observations.reshape(copies, -1, 3))

        gain = rewards.mean() if gain is None else (gain + rewards.mean()) / 2
        baseline = values[states].sum(axis=-1)
        advantages = rewards - gain + baseline[1:] - baseline[:-1]
        for slot in range(length - 2, -1, -1):
            advantages[slot] += (1 - 1 / (SETTINGS["trace_turns"] * turn)) * advantages[slot + 1]
        visited, credit = states[:-1].ravel(), advantages.repeat(task.size).ravel()
        visits = bands.T @ np.bincount(visited, minlength=len(values))
        errors = bands.T @ np.bincount(visited, credit - credit.mean(), len(values))
        values += SETTINGS["critic_rate"] * (bands @ (errors / (visits + 10))) / bands.sum(axis=1)
        scores = (
            (sent.ravel() - chances[visited]) * (credit - credit.mean()) / (credit.std() + 1e-300)
        )
        slope = np.bincount(visited, scores, len(values))
        # A logit at its limit is pushed no further, or it could never come back.
        slope[np.where(slope > 0, logits > most, logits < least)] = 0
        high, low = SETTINGS["learning_rate"]
        weights += high * (low / high) ** (update / updates) * optimiser.direction(bands.T @ slope)


def _bands(ages: int, flags: int, contexts: int) -> Any:
    """Return which weights make up each state's logit."""
    z, b, context = np.indices((ages, flags, contexts)).reshape(3, -1)
    widths = 3 ** np.arange(1 + int(np.log(ages) / np.log(3)))
    groups = [(z * flags + b) * contexts + context, *(z // width for width in widths)]
    groups += [(z // widths[-1] * flags + b) * contexts + context]
    rows = np.arange(len(z))
    return sparse.hstack([sparse.csr_array((np.ones(len(z)), (rows, one))) for one in groups])


class _Adam:
    def __init__(self) -> None:
        self._steps, self._mean, self._square = 0, np.zeros(()), np.zeros(())

    def direction(self, slope: Floats) -> Floats:
        self._steps += 1
        self._mean = 0.8 * self._mean + 0.2 * slope
        self._square = 0.99 * self._square + 0.01 * slope**2
        size = np.sqrt(self._square / (1 - 0.99**self._steps))
        return np.asarray(self._mean / (1 - 0.8**self._steps) / (size + 1e-3 * size.max() + 1e-300))
