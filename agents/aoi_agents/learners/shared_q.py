"""Q-learning for a fleet, with one network that all sensors share.

Each sensor is taken as a problem of its own that pays a price for a transmission. The network sees
a sensor's observation, its thresholds and a learned code for that sensor, and gives what sending
gains. That is the priority. The price follows the gain of the best sensor that had to wait, so it
is what a slot is worth. The agent knows each sensor's penalty and weight, and builds no model.
"""

from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import nn

from aoi_agents.learners.primal_dual import private_globals
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.fleet_task import FleetTask
from aoi_gym import PriorityTables
from aoi_gym.fleet.observations import StateNumbers
from aoi_gym.link.penalties import build_penalty
from aoi_gym.support.checks import Floats

SETTINGS = Hyperparameters(
    {
        "width": 64,
        "gamma": 0.9,
        "learning_rate": (4e-3, 1e-4),  # From the first to the last, geometrically.
        "exploration": (0.5, 0.05),  # The share of sensors with a random priority, likewise.
        "rounds": 100,
        "updates_a_round": 30,
        "target_every": 15,
        "batch_size": 1024,
        "replay": 2_000_000,
    }
)
# Ages this far from a threshold look alike to that input.
_NEAR = 12


class _Network(nn.Module):
    """From (sensor, z - 1, b, context) to the value of idling, and what sending takes off it."""

    def __init__(self, task: FleetTask) -> None:
        super().__init__()
        width, (ages, _, contexts) = SETTINGS["width"], task.shapes.max(axis=0).tolist()
        sizes = [task.size, ages, 2, contexts, 2 * _NEAR + 1, 2 * _NEAR + 1]
        self._starts = torch.tensor(np.cumsum([0, *sizes[:-1]]))
        self._limits = torch.tensor(
            [[s.age_threshold, s.dispersion_threshold] for s in task.sensors]
        )
        self._codes = nn.EmbeddingBag(sum(sizes), width, mode="sum")
        nn.init.normal_(self._codes.weight, std=0.2)
        self._body = nn.Sequential(
            nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 2)
        )

    def forward(self, states: torch.Tensor) -> Any:
        distances = (states[:, 1:2] - self._limits[states[:, 0]]).clamp(-_NEAR, _NEAR) + _NEAR
        return self._body(self._codes(torch.cat([states, distances], 1) + self._starts)).unbind(1)


class _Replay:
    """The latest transitions of single sensors: state, action, penalty and next state."""

    def __init__(self) -> None:
        self._rounds: list[tuple[Any, ...]] = []

    def add(self, columns: tuple[Any, ...]) -> None:
        self._rounds.append(tuple(one.ravel() for one in columns))
        del self._rounds[: -max(1, SETTINGS["replay"] // columns[0].size)]

    def sample(self, rng: np.random.Generator, count: int) -> list[torch.Tensor]:
        each = -(-count // len(self._rounds))
        rows = [rng.integers(len(one[0]), size=each) for one in self._rounds]
        order = rng.permutation(each * len(rows))[:count]
        picked = (
            [column[own] for column in one] for one, own in zip(self._rounds, rows, strict=True)
        )
        return [
            torch.as_tensor(np.concatenate(parts)[order]) for parts in zip(*picked, strict=True)
        ]


def learn(task: FleetTask) -> None:
    """Alternate between playing and fitting, and report the network as a table for each sensor."""
    with private_globals():
        torch.manual_seed(int(task.rng.integers(2**32)))
        _learn(task)


def _learn(task: FleetTask) -> None:
    task.settings.update(SETTINGS)
    rounds = min(SETTINGS["rounds"], max(1, task.steps // 100))
    copies = max(1, min(16, task.steps // rounds // 50))
    envs, weights = task.make_vec(copies), np.array(task.weights)
    # Every state of every sensor has a number, so that playing needs only a look-up.
    states = np.array([(i, *one) for i, own in enumerate(task.shapes) for one in np.ndindex(*own)])
    numbers = StateNumbers(task.shapes)
    can_send = np.concatenate([np.broadcast_to(s.can_send, s.shape).ravel() for s in task.sensors])
    inputs, network = torch.as_tensor(states), _Network(task)
    optimiser, replay = torch.optim.Adam(network.parameters()), _Replay()
    penalties = [build_penalty(s.penalty, s.age_power, s.age_threshold) for s in task.sensors]

    observations, info = envs.reset()
    now = numbers(observations.reshape(copies, -1, 3))
    gains, price, unit = np.ones(len(states)), 0.0, 0.0
    for lap, part in enumerate(np.array_split(np.arange(task.steps // copies), rounds)):
        exploration, rate = (
            first * (last / first) ** (lap / rounds)
            for first, last in (SETTINGS["exploration"], SETTINGS["learning_rate"])
        )
        slots = []
        for _ in part:
            explores = task.rng.random(now.shape) < exploration
            priorities = np.where(
                explores, task.rng.permuted(gains[now] + 1e-3, axis=1), gains[now]
            )
            ages, (observations, _, _, _, info) = info["age"], envs.step(priorities)
            seen = observations.reshape(copies, -1, 3)
            slots.append((now, info["sent"], ages, now := numbers(seen)))
        before, sent, ages, after = map(np.concatenate, zip(*slots, strict=True))
        costs = np.transpose(
            [one.at(ages[:, i], states[before[:, i], 2]) for i, one in enumerate(penalties)]
        )
        unit = unit or float((costs * weights).mean())
        replay.add((before, sent, (costs * weights / (unit or 1)).astype(np.float32), after))
        price += 0.3 * (_clearing_price(gains[before], task.capacity) * bool(lap) - price)
        optimiser.param_groups[0]["lr"] = rate
        _fit(network, optimiser, inputs, price, replay, task.rng)
        with torch.no_grad():
            gains = network(inputs)[1].double().numpy() * can_send
        task.report(PriorityTables(numbers.split(gains)))


def _clearing_price(gains: Floats, capacity: int) -> float:
    """Return the price at which the sensors would ask for `capacity` slots on average."""
    return max(0.0, float(np.quantile(gains, max(0.0, 1 - capacity / gains.shape[1]))))


def _fit(
    network: _Network,
    optimiser: torch.optim.Optimizer,
    inputs: torch.Tensor,
    price: float,
    replay: _Replay,
    rng: np.random.Generator,
) -> None:
    size, gamma = SETTINGS["batch_size"], SETTINGS["gamma"]
    columns = replay.sample(rng, SETTINGS["updates_a_round"] * size)
    for update, batch in enumerate(zip(*(torch.split(one, size) for one in columns), strict=True)):
        before, sent, cost, after = batch
        if update % SETTINGS["target_every"] == 0:
            target = deepcopy(network).requires_grad_(False)
        idle, gain = target(inputs[after])
        # Taking a constant off each cost changes no choice, and keeps the values small.
        goal = cost - 1 + gamma * (idle - (gain - price).relu())
        idle, gain = network(inputs[before])
        optimiser.zero_grad()
        (idle - gain * sent - goal).square().mean().backward()
        optimiser.step()
