"""The exact penalty of transmit probabilities on a small random-access fleet.

A sensor's chance to send depends on its own state alone, so it goes into that sensor's matrices.
The joint matrix is then a sum of Kronecker products, one for each set of senders. It is applied one
sensor at a time, with a running sum for each count of senders so far.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_baselines.fleets.arms.link_chains import LinkChain, moves_of
from aoi_baselines.fleets.iteration import Work
from aoi_baselines.fleets.joint import Joint, joint_states
from aoi_baselines.fleets.product import JointChain, Rows, along_axis, as_rows
from aoi_baselines.links.chains.model import build_model
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import TransmitTables
from aoi_gym.link.channel import Channel
from aoi_gym.support.checks import Flags, Floats


class Choices(NamedTuple):
    """A sensor's sparse moves in each case, times its chance of making that choice."""

    idle: Any
    lost: Any
    delivered: Any
    collided: Any


class Contention(JointChain):
    """The chain of sensors that decide alone."""

    def __init__(self, sensors: Sequence[Choices], capacity: int) -> None:
        self._sensors, self._capacity = sensors, capacity
        self._sizes = [one.idle.shape[0] for one in sensors]
        self.size = math.prod(self._sizes)
        cases = [(one.idle, one.lost + one.delivered, one.collided) for one in sensors]
        self._backward = [[as_rows(matrix) for matrix in own] for own in cases]
        self._forward = [[as_rows(matrix.T) for matrix in own] for own in cases]

    def expected(self, values: Floats) -> Floats:
        return self._apply(self._backward, values)

    def pushed(self, law: Floats) -> Floats:
        return self._apply(self._forward, law)

    def waiting(self, sensor: int, rows: slice) -> tuple[JointChain, Flags]:
        def with_sensor(*own: Any) -> Contention:
            others = self._sensors
            return Contention(
                [*others[:sensor], Choices(*own), *others[sensor + 1 :]], self._capacity
            )

        idle, lost, _, collided = (matrix[rows, rows] for matrix in self._sensors[sensor])
        arrives, none = (
            sparse.diags_array(self._sensors[sensor].delivered[rows].sum(axis=1)),
            0 * idle,
        )
        delivering = with_sensor(none, none, arrives, none)
        return with_sensor(idle, lost, none, collided), delivering.expected(
            np.ones(delivering.size)
        ) > 0

    def _apply(self, matrices: list[list[Rows]], vector: Floats) -> Floats:
        clear = self._by_senders([own[:2] for own in matrices], vector, False)
        crowded = self._by_senders([own[::2] for own in matrices], vector, True)
        return np.asarray(sum([*clear.values(), *crowded.values()]))

    def _by_senders(self, pairs: list[list[Rows]], vector: Floats, over: bool) -> dict[int, Floats]:
        """Return the terms with at most `capacity` senders, or else the sum of those with more."""
        terms, most = {0: vector}, self._capacity
        for done, sensor in enumerate(reversed(range(len(pairs))), 1):
            following: dict[int, Floats] = {}
            for count, term in terms.items():
                for sends, matrix in enumerate(pairs[sensor]):
                    total = min(count + sends, most + 1)
                    if (total + len(pairs) - done > most) if over else (total <= most):
                        moved = along_axis(matrix, self._sizes, sensor, term, np.empty(self.size))
                        if total in following:
                            moved += following[total]
                        following[total] = moved
            terms = following
        return terms


def exact_penalty(fleet: Fleet, policy: TransmitTables) -> float:
    """Return the long-run penalty from a reset."""
    tables = [policy.tables[own] for own in policy.of_sensor]
    links = list(zip(fleet.links, tables, np.divide(fleet.weights, fleet.size), strict=True))
    arms = [LinkChain(sensor, share, 0, table) for sensor, table, share in links]
    joint, sensors = Joint(fleet, arms, Work(joint_states(fleet))), []
    for (sensor, table, _), arm in zip(links, arms, strict=True):
        count, moves = arm.flags, arm.moves
        chances = (table * sensor.can_send)[:, :count].ravel()
        sends, idles = sparse.diags_array(chances), sparse.diags_array(1 - chances)
        # To a sensor, a collision is a slot on a channel that loses everything.
        dead = Channel(sensor.channel.transition, np.zeros(sensor.channel.states))
        jammed = replace(sensor, channel=dead, penalty="violation", age_power=1, age_cap=len(table))
        collided = moves_of(build_model(jammed), count).lost
        cases = idles @ moves.idle, sends @ moves.lost, sends @ moves.delivered, sends @ collided
        sensors.append(Choices(*map(sparse.csr_array, cases)))
    return joint.penalty(Contention(sensors, fleet.capacity))
