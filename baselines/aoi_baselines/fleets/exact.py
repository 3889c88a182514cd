"""The exact penalty of a policy on a small fleet."""

import math
from typing import Any

import numpy as np

from aoi_baselines.fleets.iteration import Work
from aoi_baselines.fleets.joint import Joint, arm_chain, joint_states
from aoi_baselines.fleets.priorities import FleetPolicy, turns
from aoi_baselines.fleets.product import Served
from aoi_baselines.fleets.relaxation import relax
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import JointTable
from aoi_gym.fleet.serving import served
from aoi_gym.support.checks import Integers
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
        self._table = JointTable.of_fleet(fleet, np.full(joint_states(fleet), -1, np.int16))
        self.served, self.is_steady = self._table.served, True

    def __call__(self, observations: Integers) -> Any:
        """Return the policy's priorities."""
        states = self._table.joint_states(observations)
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
        own = np.unravel_index(states, [sensor.size for sensor in fleet.sensor_states])
        return _served(fleet, policy(fleet.observations(own)), len(states))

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
    work, arms = Work(table.size), []
    table = table.reshape([sensor.size for sensor in fleet.sensor_states])
    for sensor in range(fleet.size):
        arms.append(arm := arm_chain(fleet, sensor, table=np.moveaxis(table, sensor, 0)))
        if len(arm.cost) < len(arm.of_state):
            table = table.take(np.unique(arm.of_state, return_index=True)[1], axis=sensor)
    return Joint(fleet, arms, work).scheduled_penalty(table.ravel()) + relax(fleet).offset


def open_loop_penalty(fleet: Fleet, name: str) -> float:
    """Return the penalty of "random" or "round-robin", under which each sensor is on its own."""
    period = fleet.size // math.gcd(fleet.size, fleet.capacity)
    arms, penalties, total = relax(fleet).arms, {}, 0.0
    for sensor, kind in enumerate(fleet.kinds.of_sensor.tolist()):
        chances = np.array([min(1.0, fleet.capacity / fleet.size)])
        if name == "round-robin" and fleet.capacity < fleet.size:
            # Every sensor has the first one's turns, shifted in time, which a link forgets.
            shift = 0 if arms[kind].is_regular else sensor
            chances = turns(fleet, shift, np.arange(period)).astype(float)
        if (key := (kind, chances.tobytes())) not in penalties:
            penalties[key] = arms[kind].clocked_penalty(chances)
        total += fleet.weights[sensor] * penalties[key]
    return total / fleet.size
