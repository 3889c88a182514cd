"""Runs of transmit probabilities, in one compiled loop around the fleet's own kernels."""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.envs import fleet_kernels
from aoi_gym.envs.fleet_tables import tables_of
from aoi_gym.envs.kernels import pcg64, seed_stream
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.observations import StateNumbers
from aoi_gym.fleet.policies import TransmitTables
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.jit import jit


class Stretch(NamedTuple):
    """Each run's mean penalty and its number of collisions, over some slots."""

    penalties: Floats
    collisions: Integers


class Runs:
    """Independent runs from a reset, which go on where they stopped."""

    def __init__(self, fleet: Fleet, policy: TransmitTables, count: int, seed: Any) -> None:
        self._tables = tuple(tables_of(fleet))
        seeds = np.random.SeedSequence(seed).generate_state(count + 1, np.uint64).tolist()
        streams = np.array([seed_stream(one) for one in seeds], np.uint64)
        self._coin, self._streams = streams[0], np.ascontiguousarray(streams[1:].T)
        self._states = np.zeros((count, fleet.size, 4), np.int64)
        self._seen = np.zeros((count, fleet.size, 3), np.int64)
        self._chances = np.concatenate([table.ravel() for table in policy.tables])
        numbers = StateNumbers([table.shape for table in policy.tables], policy.of_sensor)
        self._layout = np.column_stack([numbers.starts, np.ascontiguousarray(fleet.shapes[:, 2])])
        everyone = np.ones(count, bool)
        fleet_kernels.restart(self._tables, self._streams, self._states, everyone, self._seen)

    @property
    def ages(self) -> Integers:
        """Each run's uncapped ages now, shape (runs, N)."""
        return self._states[..., 0]

    def play(self, slots: int) -> Stretch:
        """Play so many more slots."""
        count, size = self._seen.shape[:2]
        totals, collisions = np.zeros(count), np.zeros(count, np.int64)
        link, policy = (self._tables, self._streams, self._states), (self._chances, self._layout)
        # Short calls let Ctrl-C through.
        step = max(1, 5_000_000 // (count * size))
        for done in range(0, slots, step):
            _play(
                *link, self._seen, *policy, self._coin, min(step, slots - done), totals, collisions
            )
        return Stretch(totals / max(slots, 1), collisions)


@jit
def _play(
    tables: tuple[Any, ...],
    streams: Any,
    states: Integers,
    seen: Integers,
    chances: Floats,
    layout: Integers,
    coin: Any,
    slots: int,
    totals: Floats,
    collisions: Integers,
) -> None:
    runs, size, _ = seen.shape
    asks, floats = np.empty((runs, size), np.bool_), np.empty((4, runs))
    outputs = seen, floats, np.empty((2, runs, size), np.int64), np.empty((2, runs, size), np.bool_)
    high, low = coin[0], coin[1]
    for _ in range(slots):
        for run in range(runs):
            for i in range(size):
                row = 2 * seen[run, i, 0] + seen[run, i, 1]
                chance, draw = chances[layout[i, 0] + row * layout[i, 1] + seen[run, i, 2]], 0.5
                if 0 < chance < 1:
                    high, low, draw = pcg64(high, low, coin[2], coin[3])
                asks[run, i] = draw < chance
        fleet_kernels.step(tables, streams, states, asks, outputs)
        for run in range(runs):
            totals[run] += floats[0, run]
            collisions[run] += floats[2, run] > tables[5]
    coin[0], coin[1] = high, low
