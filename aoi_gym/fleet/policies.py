"""Fleet policies that are tables, and their files. Each is a function of (B, N, k) observations."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.fleet.fleet import Fleet, FleetLike, as_fleet, padded_shapes
from aoi_gym.fleet.observations import StateNumbers
from aoi_gym.link.policy import (
    policy_table,
    reading_policy,
    write_policy,
)
from aoi_gym.support.checks import Floats, Integers, as_array, check_integer, check_probabilities
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike


class PriorityTables:
    """Gives each sensor a priority that depends on its own state alone.

    Args:
        tables: Arrays of priorities, each with an axis for each entry of its sensor's factored
            observation. For a link that is its `Scenario.shape`.
        of_sensor: The index of each sensor's table. By default sensor i has table i.
    """

    def __init__(self, tables: Sequence[ArrayLike], of_sensor: ArrayLike | None = None) -> None:
        try:
            self.tables: list[Floats] = [as_array(table).astype(float) for table in tables]
            self.of_sensor = np.array(range(len(tables)) if of_sensor is None else of_sensor, int)
            self.shapes: Integers = padded_shapes([x.shape for x in self.tables])[self.of_sensor]
            if not self.shapes.size or self.shapes.ndim != 2:
                raise ValueError
        except (IndexError, TypeError, ValueError):
            raise InputError(
                "give a table for each sensor, of shape (H, 2, contexts) for a link"
            ) from None
        self._flat = np.concatenate([table.ravel() for table in self.tables])
        if np.isnan(self._flat).any():
            raise InputError("a table of priorities holds NaN; give numbers")

    @classmethod
    def of_states(cls, fleet: FleetLike, priorities: Sequence[ArrayLike]) -> "PriorityTables":
        """Make the tables from an array for each sensor, with a priority for each of its states."""
        tables: list[Floats] = []
        fleet, places = as_fleet(fleet), dict[tuple[int, int], int]()
        if len(each := list(priorities)) != fleet.size:
            raise InputError(f"give a list of {fleet.size:,} arrays: one for each sensor")
        keys = [
            (id(own), id(states)) for own, states in zip(each, fleet.sensor_states, strict=True)
        ]
        for i, (key, states) in enumerate(zip(keys, fleet.sensor_states, strict=True)):
            if places.setdefault(key, len(places)) == len(tables):
                if (values := as_array(each[i]).ravel()).size != states.size:
                    raise InputError(f"sensor {i} has {states.size:,} states; give each a priority")
                tables.append(states.as_table(values))
        return PriorityTables(tables, [places[key] for key in keys])

    @cached_property
    def _numbers(self) -> StateNumbers:
        return StateNumbers(padded_shapes([table.shape for table in self.tables]), self.of_sensor)

    def __call__(self, observations: Integers) -> Floats:
        """Return priorities of shape (batch, sensors), for observations (batch, sensors, k)."""
        if (seen := np.asarray(observations)).shape[-1:] != self.shapes.shape[1:]:
            raise InputError(
                f"these tables take observations of shape (B, {len(self.shapes)}, "
                f"{self.shapes.shape[1]}), not {seen.shape}; reshape them"
            )
        return np.asarray(self._flat[self._numbers(seen)])

    def to_dict(self) -> dict[str, Any]:
        """Return its keys in a fleet's policy file."""
        tables = [table.tolist() for table in self.tables]
        return {"priorities": tables, "of_sensor": self.of_sensor.tolist()}


class TransmitTables(PriorityTables):
    """Gives each sensor of a random-access fleet a chance to transmit in each of its own states.

    The arguments are those of `PriorityTables`, and a `seed` for the draws.
    """

    def __init__(
        self, tables: Sequence[ArrayLike], of_sensor: ArrayLike | None = None, *, seed: int = 0
    ) -> None:
        super().__init__(tables, of_sensor)
        check_probabilities("the transmit probabilities", self._flat)
        self._rng = np.random.default_rng(check_integer("seed", seed, 0))

    def __call__(self, observations: Integers) -> Floats:
        """Draw who transmits: a priority of 1 for those, and 0 for the others."""
        chances = super().__call__(observations)
        return np.asarray(self._rng.random(chances.shape) < chances, float)

    def to_dict(self) -> dict[str, Any]:
        """Return its keys in a fleet's policy file."""
        own = super().to_dict()
        return {"transmit_probabilities": own.pop("priorities"), **own}


def transmit_tables(fleet: Fleet, policy: Any, observation: str = "factored") -> TransmitTables:
    """Return a policy of a random-access fleet as checked tables.

    It is a table or a function of one sensor's observation, either for all sensors or in a list
    with one for each.
    """
    if isinstance(policy, JointTable):
        raise InputError("a joint table needs a scheduler; give each sensor a table of its own")
    if isinstance(policy, PriorityTables):
        check_fits(policy, fleet.shapes)
        if isinstance(policy, TransmitTables):
            return policy
        return TransmitTables([table > 0 for table in policy.tables], policy.of_sensor)
    each = policy if _is_one_each(policy) else [policy] * fleet.size
    if len(each) != fleet.size:
        raise InputError(
            f"there are {len(each):,} tables for {fleet.size:,} sensors; give one table for all, "
            "or a list with one for each"
        )
    each, tables, of_sensor, places = list(each), [], [], dict[Any, int]()
    for i, (own, sensor) in enumerate(zip(each, fleet.links, strict=True)):
        if (key := (id(own), sensor.axes)) not in places:
            try:
                tables.append(policy_table(own, sensor.axes, observation))
            except InputError as error:
                raise InputError(f"sensor {i}: {error}") from None
            places[key] = len(places)
        of_sensor.append(places[key])
    return TransmitTables(tables, of_sensor)


def _is_one_each(policy: Any) -> bool:
    if isinstance(policy, list | tuple) and policy and callable(policy[0]):
        return True
    depth = 0
    while isinstance(policy, list | tuple) and policy:
        depth, policy = depth + 1, policy[0]
    return depth + getattr(policy, "ndim", 0) == 4


class JointTable:
    """Says who is served in each joint state of a small fleet.

    Args:
        served: For each joint state, in C order, a number whose bit i says that sensor i sends.
        shapes: The fleet's `shapes`.
        cells: For each sensor, the flat places of its states in a table of its shape. The default
            is all of them.
    """

    cells: list[Integers] | None = None

    def __init__(
        self, served: ArrayLike, shapes: ArrayLike, *, cells: Sequence[ArrayLike] | None = None
    ) -> None:
        self.served, self.shapes = np.array(served, np.int16).ravel(), np.array(shapes, np.int64)
        self.cells = None if cells is None else [np.array(own, np.int64) for own in cells]
        sizes = self.shapes.ravel().tolist() if self.cells is None else [*map(len, self.cells)]
        if self.served.size != math.prod(sizes):
            raise InputError("a joint table needs an entry for each joint state")

    @classmethod
    def of_fleet(cls, fleet: Fleet, served: ArrayLike) -> "JointTable":
        """Return the table with these entries for the fleet's joint states."""
        cells = [states.cells for states in fleet.sensor_states] if fleet.has_mdps else None
        return cls(served, fleet.shapes, cells=cells)

    def __call__(self, observations: Integers) -> Floats:
        """Return a priority of 1 for each sensor that is served, and 0 for the others."""
        served = self.served[self.joint_states(observations)]
        return np.asarray(served[:, None] >> np.arange(len(self.shapes)) & 1, float)

    def joint_states(self, observations: Integers) -> Integers:
        """Return the place in `served` of each row of observations."""
        columns = np.reshape(observations, (len(observations), -1)).T
        if self.cells is None:
            return np.asarray(np.ravel_multi_index(tuple(columns), self.shapes.ravel().tolist()))
        states = np.zeros(len(observations), np.int64)
        sensors = zip(np.split(columns, len(self.shapes)), self.shapes, self.cells, strict=True)
        for seen, shape, cells in sensors:
            order, met = np.argsort(cells), np.ravel_multi_index(tuple(seen), shape.tolist())
            own = order[np.searchsorted(cells, met, sorter=order).clip(max=len(cells) - 1)]
            if (cells[own] != met).any():
                raise InputError("an observation is no state of its sensor; give the fleet's own")
            states = states * len(cells) + own
        return states

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `policy_from_dict` takes."""
        cells = {} if self.cells is None else {"cells": [own.tolist() for own in self.cells]}
        return {"served": self.served.tolist(), "shapes": self.shapes.tolist(), **cells}


TablePolicy = PriorityTables | JointTable


class SavedFleetPolicy(NamedTuple):
    """The content of a fleet's policy file."""

    fleet: Fleet
    policy: TablePolicy


def check_fits(policy: object, shapes: Integers) -> None:
    """Refuse tables that were made for sensors of other shapes."""
    if isinstance(policy, TablePolicy) and not np.array_equal(policy.shapes, shapes):
        raise InputError(
            "the policy's tables do not fit these sensors; use the fleet it is for, or tables of "
            "the shapes in fleet.shapes, as PriorityTables.of_states makes them"
        )


def policy_from_dict(document: Any) -> TablePolicy:
    """Rebuild a policy from its `to_dict`."""
    try:
        if "served" in document:
            return JointTable(document["served"], document["shapes"], cells=document.get("cells"))
        if "transmit_probabilities" in document:
            return TransmitTables(document["transmit_probabilities"], document["of_sensor"])
        return PriorityTables(document["priorities"], document["of_sensor"])
    except (KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"the policy's tables are damaged ({error})") from None


def save_fleet_policy(
    path: PathLike, fleet: FleetLike, policy: Any, *, overwrite: bool = False
) -> None:
    """Write a policy that is made of tables, such as that of `solve_fleet`, with its fleet."""
    fleet = as_fleet(fleet)
    if fleet.is_random:
        policy = transmit_tables(fleet, policy)
    if not isinstance(policy, TablePolicy):
        raise InputError("only a PriorityTables, or the policy of solve_fleet, can be saved")
    check_fits(policy, fleet.shapes)
    write_policy(path, fleet, policy.to_dict(), overwrite)


def load_fleet_policy(path: PathLike) -> SavedFleetPolicy:
    """Read a fleet's policy file, as a named tuple of `fleet` and `policy`. This runs no code."""
    with reading_policy(path, Fleet) as (fleet, document):
        check_fits(policy := policy_from_dict(document), fleet.shapes)
    return SavedFleetPolicy(fleet, policy)
