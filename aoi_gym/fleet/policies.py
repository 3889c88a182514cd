"""Fleet policies that are tables, and their files. Each is a function of (B, N, 3) observations."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.fleet.fleet import Fleet, FleetLike, as_fleet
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
        tables: Arrays of priorities, each of its sensor's `Scenario.shape`.
        of_sensor: The index of each sensor's table. By default sensor i has table i.
    """

    def __init__(self, tables: Sequence[ArrayLike], of_sensor: ArrayLike | None = None) -> None:
        try:
            self.tables: list[Floats] = [as_array(table).astype(float) for table in tables]
            self.of_sensor = np.array(range(len(tables)) if of_sensor is None else of_sensor, int)
            self.shapes: Integers = np.array([table.shape for table in self.tables])[self.of_sensor]
            _, _, _ = self.shapes.T
        except (IndexError, TypeError, ValueError):
            raise InputError("give a table of shape (H, 2, contexts) for each sensor") from None
        self._flat = np.concatenate([table.ravel() for table in self.tables])
        if np.isnan(self._flat).any():
            raise InputError("a table of priorities holds NaN; give numbers")

    @cached_property
    def _numbers(self) -> StateNumbers:
        return StateNumbers([table.shape for table in self.tables], self.of_sensor)

    def __call__(self, observations: Integers) -> Floats:
        """Return priorities of shape (batch, sensors), for observations (batch, sensors, 3)."""
        return np.asarray(self._flat[self._numbers(np.asarray(observations))])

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
    for i, (own, sensor) in enumerate(zip(each, fleet.sensors, strict=True)):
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
        shapes: Each sensor's (H, 2, contexts).
    """

    def __init__(self, served: ArrayLike, shapes: ArrayLike) -> None:
        self.served, self.shapes = np.array(served, np.int16).ravel(), np.array(shapes, np.int64)
        if self.served.size != math.prod(self.shapes.ravel().tolist()):
            raise InputError("a joint table needs an entry for each joint state")

    def __call__(self, observations: Integers) -> Floats:
        """Return a priority of 1 for each sensor that is served, and 0 for the others."""
        columns = np.reshape(observations, (len(observations), -1)).T
        served = self.served[np.ravel_multi_index(tuple(columns), self.shapes.ravel().tolist())]
        return np.asarray(served[:, None] >> np.arange(len(self.shapes)) & 1, float)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `policy_from_dict` takes."""
        return {"served": self.served.tolist(), "shapes": self.shapes.tolist()}


TablePolicy = PriorityTables | JointTable


class SavedFleetPolicy(NamedTuple):
    """The content of a fleet's policy file."""

    fleet: Fleet
    policy: TablePolicy


def check_fits(policy: object, shapes: Integers) -> None:
    """Refuse tables that were made for sensors of other shapes."""
    if isinstance(policy, TablePolicy) and not np.array_equal(policy.shapes, shapes):
        raise InputError("the policy's tables do not fit these sensors; use the fleet it is for")


def policy_from_dict(document: Any) -> TablePolicy:
    """Rebuild a policy from its `to_dict`."""
    try:
        if "served" in document:
            return JointTable(document["served"], document["shapes"])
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
