"""The exact penalty of a policy on a small fleet."""

import math
from typing import Any

import numpy as np

from aoi_baselines.fleets.iteration import Work
from aoi_baselines.fleets.joint import Joint, joint_states
from aoi_baselines.fleets.priorities import FleetPolicy, turns
from aoi_baselines.fleets.product import Served
from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import build_model, model_of
from aoi_baselines.links.evaluation.metrics import penalty_of
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.serving import served
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.randomness import watch_draws

_BATCH = 32_768
_ASKED_AGAIN = 4096, 1, 1021


class Answers:
    """Stands in for a policy during a simulation, and notes whom it serves in each joint state.

    Memory shows only in play: a policy may restart it, or fail, when it is asked in other ways.

    Attributes:
        served: As in a `JointTable`, with -1 for the states that were not met.
        is_steady: Whether the policy has always given one answer for one state.
    """

    def __init__(self, fleet: Fleet, policy: FleetPolicy) -> None:
        self._fleet, self._policy = fleet, policy
        self.served, self.is_steady = np.full(joint_states(fleet), -1, np.int16), True

    def __call__(self, observations: Integers) -> Any:
        """Return the policy's priorities."""
        columns = observations.reshape(len(observations), -1).T
        states = np.ravel_multi_index(tuple(columns), self._fleet.shapes.ravel().tolist())
        priorities = self._policy(observations)
        if self.is_steady:
            now, before = _served(self._fleet, priorities, states.size), self.served[states]
            self.served[states] = now
            self.is_steady = (np.where(before < 0, self.served[states], before) == now).all()
        return priorities


def _served(fleet: Fleet, priorities: Any, rows: int) -> Served:
    chosen = served(priorities, (rows, fleet.size), min(fleet.capacity, fleet.size))
    return (chosen @ (1 << np.arange(fleet.size))).astype(np.int16)


def tabulate(fleet: Fleet, policy: FleetPolicy) -> Served | None:
    """Return whom a policy serves in each state, or None if it draws or changes its answers."""
    size, has_drawn = joint_states(fleet), watch_draws(policy)

    def ask(states: Integers) -> Served:
        observations = np.stack(np.unravel_index(states, fleet.shapes.ravel().tolist()), axis=-1)
        return _served(fleet, policy(observations.reshape(-1, fleet.size, 3)), len(states))

    rng = np.random.default_rng(0)
    samples = [rng.integers(size, size=count) for count in _ASKED_AGAIN]
    answers = [ask(sample) for sample in samples]
    if has_drawn():
        return None
    table = np.concatenate(
        [ask(np.arange(i, min(size, i + _BATCH))) for i in range(0, size, _BATCH)]
    )
    pairs = zip(samples, answers, strict=True)
    return None if any((table[sample] != one).any() for sample, one in pairs) else table


def exact_penalty(fleet: Fleet, table: Served) -> float:
    """Return the penalty of the policy that serves these sensors in each joint state."""
    size = table.size
    table, flags = table.reshape(fleet.shapes.ravel()), []
    for i, sensor in enumerate(fleet.sensors):
        within, above = np.split(table, 2, axis=3 * i + 1)
        flags.append(2 if sensor.penalty == "violation" or (within != above).any() else 1)
        table = table if flags[-1] == 2 else within
    joint = Joint(fleet, fleet.shapes[:, 0].tolist(), flags, Work(size))
    return joint.penalty(joint.scheduled(table.ravel()))


def open_loop_penalty(fleet: Fleet, name: str) -> float:
    """Return the penalty of "random" or "round-robin", under which each sensor is on its own."""
    chances = np.array([min(1.0, fleet.capacity / fleet.size)])
    if name == "round-robin" and fleet.capacity < fleet.size:
        # Every sensor has the first one's turns, shifted in time.
        period = fleet.size // math.gcd(fleet.size, fleet.capacity)
        chances = turns(fleet, 0, np.arange(period)).astype(float)
    scenarios, weights, counts, _ = fleet.kinds
    penalties = [_periodic_penalty(scenario, chances) for scenario in scenarios]
    return float((weights * counts) @ penalties / fleet.size)


def _periodic_penalty(scenario: Scenario, chances: Floats) -> float:
    """Evaluate a link that sends by the clock, with the clock as part of its context."""
    model = build_model(scenario)
    period, contexts = len(chances), model.shape[2]
    tick = np.roll(np.eye(period), 1, axis=1)
    moves = np.array([np.kron(tick, one) for one in model.moves])
    clocked = model_of(scenario, moves, np.pad(model.start, (0, (period - 1) * contexts)), None)
    return penalty_of(long_run(clocked, np.ones(clocked.shape) * chances.repeat(contexts)))
