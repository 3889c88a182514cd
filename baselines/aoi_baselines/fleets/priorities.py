"""The named schedulers. Each is a function from observations, (B, N, k), to priorities, (B, N)."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from aoi_baselines.fleets.arms import arm_of
from aoi_baselines.fleets.relaxation import relax
from aoi_baselines.fleets.whittle import NoIndexError
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import PriorityTables
from aoi_gym.support.checks import Integers

FleetPolicy = Callable[[Integers], Any]

BASELINES = ("lagrangian", "whittle", "max-weight", "max-age", "round-robin", "random")


def scheduler(fleet: Fleet, name: str, seed: int) -> FleetPolicy:
    """Return one of `BASELINES`, which `fleet_baseline` describes."""
    if name == "random":
        rng = np.random.default_rng(seed)
        return lambda observations: 1 - rng.random(np.shape(observations)[:2])
    if name == "round-robin":
        clock = count()
        return lambda seen: np.tile(
            turns(fleet, np.arange(fleet.size), next(clock)), (len(seen), 1)
        )
    if name == "lagrangian":
        return lagrangian_tables(fleet)
    sensors, weights, _, of_sensor = fleet.kinds
    tables = []
    for kind, (sensor, weight) in enumerate(zip(sensors, weights, strict=True)):
        try:
            tables.append(arm_of(sensor, weight).rule(name))
        except NoIndexError as error:
            message = f"sensor {np.argmax(of_sensor == kind)} has no Whittle index: {error}"
            raise NoIndexError(message, error.state) from None
    return PriorityTables(tables, of_sensor)


def lagrangian_tables(fleet: Fleet) -> PriorityTables:
    """Return what each sensor gains by sending. A spare slot is free, so no price is taken off."""
    return PriorityTables([arm.gains() for arm in relax(fleet).arms], fleet.kinds.of_sensor)


def turns(fleet: Fleet, sensor: Any, slot: Any) -> Any:
    """Return whether round-robin serves a sensor in a slot."""
    return (sensor - slot * fleet.capacity) % fleet.size < fleet.capacity
