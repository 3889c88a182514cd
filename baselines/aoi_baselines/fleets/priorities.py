"""The named schedulers. Each is a function from observations, (B, N, 3), to priorities, (B, N)."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from aoi_baselines.fleets.relaxation import relax
from aoi_baselines.fleets.whittle import NoIndexError, whittle_indices
from aoi_baselines.links.chains.model import build_model
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import PriorityTables
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats, Integers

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
    rule = {"whittle": _whittle, "max-weight": _max_weight, "max-age": _max_age}[name]
    scenarios, weights, _, of_sensor = fleet.kinds
    tables = []
    for kind, (scenario, weight) in enumerate(zip(scenarios, weights, strict=True)):
        try:
            tables.append(np.broadcast_to(rule(scenario, weight), scenario.shape))
        except NoIndexError as error:
            sensor = int(np.argmax(of_sensor == kind))
            raise NoIndexError(f"sensor {sensor} has no Whittle index: {error}") from None
    return PriorityTables(tables, of_sensor)


def lagrangian_tables(fleet: Fleet) -> PriorityTables:
    """Return what each sensor gains by sending. A spare slot is free, so no price is taken off."""
    relaxed = relax(fleet)
    tables = [
        (relaxed.multiplier - greedy.surcharge)[: scenario.shape[0]]
        for scenario, greedy in zip(fleet.kinds.scenarios, relaxed.greedy, strict=True)
    ]
    return PriorityTables(tables, fleet.kinds.of_sensor)


def turns(fleet: Fleet, sensor: Any, slot: Any) -> Any:
    """Return whether round-robin serves a sensor in a slot."""
    return (sensor - slot * fleet.capacity) % fleet.size < fleet.capacity


def _whittle(scenario: Scenario, weight: float) -> Floats:
    return weight * whittle_indices(scenario)


def _max_weight(scenario: Scenario, weight: float) -> Floats:
    ages = _max_age(scenario, weight)
    return weight * build_model(scenario).success * ages * (ages + 2)


def _max_age(scenario: Scenario, weight: float) -> Floats:
    return np.arange(1.0, scenario.shape[0] + 1)[:, None, None] * scenario.can_send
