"""A fleet: independent sensors, of which only some may transmit in a slot."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.fleet.presets import FLEET_PRESETS
from aoi_gym.fleet.sensors import (
    Sensor,
    SensorStates,
    as_sensor,
    states_of,
    without_budget,
    without_noise,
)
from aoi_gym.link.limits import MAX_FLEET_ENTRIES, MAX_SENSORS
from aoi_gym.link.presets import PRESETS
from aoi_gym.link.scenario import Scenario, to_toml
from aoi_gym.mdp.mdp import MDP_PRESETS, ConstrainedMDP
from aoi_gym.problem import Problem, ProblemLike, as_kind
from aoi_gym.support.checks import Floats, Integers, check_choice, check_integer, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import MAX_DOCUMENT_CHARACTERS, PathLike, write_file

_NEVER_BLIND = "a fleet's sensors see their channels; leave out hide_channel"
_NOT_FOR_RANDOM_ACCESS = {
    "retries": "a collision could then help a packet, and the bound would not hold",
    "csi_delay": "a collision would pass for news of the channel",
}
ACCESS = ("scheduled", "random")


class Kinds(NamedTuple):
    """The distinct sensors of a fleet. Sensors that differ only in their budgets are alike.

    Attributes:
        scenarios, weights, counts: One entry for each kind, in the order of first appearance.
        of_sensor: The kind of each sensor, shape (N,).
    """

    scenarios: tuple[Sensor, ...]
    weights: Floats
    counts: Integers
    of_sensor: Integers


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Fleet(Problem):
    """N sensors, of which at most `capacity` get through in a slot.

    A slot's penalty is the mean over the sensors of weight * penalty.

    Args:
        sensors: A link or an MDP for each, in any form that `as_problem` takes. An MDP has two
            actions, of which action 1 uses the medium. Their own costs and budgets are ignored.
        capacity: At least 1.
        weights: A positive number for each sensor. The default is 1.
        access: "scheduled" if a scheduler picks who transmits. "random" if each sensor decides
            alone, and all lose their packets when more than `capacity` transmit. That is for links.

    >>> Fleet(sensors=[Scenario()] * 9 + ["fading"], capacity=3)
    Fleet(10 sensors of 2 kinds, capacity=3)
    """

    key, noun, marks, presets = "fleet", "a fleet", ("sensors", "capacity"), FLEET_PRESETS
    sensors: tuple[Sensor, ...]
    capacity: int
    weights: tuple[float, ...]
    access: str = "scheduled"

    def __init__(
        self,
        sensors: Sequence[ProblemLike],
        capacity: int,
        weights: Sequence[float] | None = None,
        *,
        access: str = "scheduled",
    ) -> None:
        if isinstance(sensors, str) or not isinstance(sensors, Sequence):
            raise InputError("sensors must be a list of scenarios, such as [Scenario()] * 10")
        _check_count(len(sensors))
        given: Any = [1.0] * len(sensors) if weights is None else weights
        if not hasattr(given, "__len__") or len(given) != len(sensors):
            raise InputError(f"weights must be a list of {len(sensors):,}: one for each sensor")
        distinct = {id(one): one for one in sensors}
        scenarios = {key: as_sensor(one) for key, one in distinct.items()}
        vars(self).update(
            sensors=tuple(scenarios[id(one)] for one in sensors),
            capacity=check_integer("capacity", capacity),
            weights=tuple(check_number("each weight", one, "[1e-12, 1e12]") for one in given),
            access=check_choice("access", access, ACCESS),
        )
        if self.is_random and self.has_mdps:
            raise InputError(
                "random access takes no MDP, since a step does not say what a collision does; "
                'leave out access="random"'
            )
        for key, reason in _NOT_FOR_RANDOM_ACCESS.items() if self.is_random else ():
            if any(getattr(scenario, key) for scenario in self.kinds.scenarios):
                raise InputError(f"random access takes no {key}, since {reason}; leave that out")
        if any(scenario.hide_channel for scenario in self.kinds.scenarios):
            raise InputError(_NEVER_BLIND)
        if sum(states.entries for states in self.kind_states) > MAX_FLEET_ENTRIES:
            raise InputError(
                f"the fleet's distinct sensors are past the limit of {MAX_FLEET_ENTRIES:,} states, "
                "moves and costs in all; use fewer kinds or weights, shorter caps or penalty "
                "tables, or fewer channel states"
                + ", and number the entries of an MDP's state without gaps"
                * self.has_mdps
            )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fleet):
            return NotImplemented
        if self._settings != other._settings:
            return False
        # Many sensors are one object, whose tables may be long, so each pair is compared once.
        pairs = {(id(a), id(b)): (a, b) for a, b in zip(self.sensors, other.sensors, strict=True)}
        return all(own is theirs or own == theirs for own, theirs in pairs.values())

    def __hash__(self) -> int:
        return hash((self._settings, self.sensors))

    @property
    def _settings(self) -> tuple[object, ...]:
        return self.capacity, self.weights, self.access

    def __repr__(self) -> str:
        kinds = f"{len(self.kinds.counts)} kind" + "s" * (len(self.kinds.counts) > 1)
        access = ", access='random'" * self.is_random
        return f"Fleet({self.size} sensors of {kinds}, capacity={self.capacity}{access})"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def is_random(self) -> bool:
        """Whether the sensors decide alone."""
        return self.access == "random"

    @cached_property
    def scheduled(self) -> "Fleet":
        """The same sensors under a scheduler."""
        return Fleet(self.sensors, self.capacity, self.weights) if self.is_random else self

    @property
    def size(self) -> int:
        """The number of sensors, N."""
        return len(self.sensors)

    @cached_property
    def kinds(self) -> Kinds:
        """The distinct sensors. Solvers do their work once for each.

        It has the `scenarios`, `weights` and `counts` of the kinds, and each sensor's kind in
        `of_sensor`.
        """
        distinct = {id(sensor): sensor for sensor in self.sensors}
        numbers: dict[Sensor, int] = {}
        number_of = {
            key: numbers.setdefault(without_budget(sensor), len(numbers))
            for key, sensor in distinct.items()
        }
        kinds: dict[tuple[int, float], int] = {}
        of_sensor = [
            kinds.setdefault((number_of[id(sensor)], weight), len(kinds))
            for sensor, weight in zip(self.sensors, self.weights, strict=True)
        ]
        scenarios, weights = list(numbers), np.array([weight for _, weight in kinds])
        own = tuple(scenarios[number] for number, _ in kinds)
        return Kinds(own, weights, np.bincount(of_sensor), np.array(of_sensor))

    @cached_property
    def kind_states(self) -> tuple[SensorStates, ...]:
        """The states of each kind of sensor."""
        distinct = {id(sensor): sensor for sensor in self.kinds.scenarios}
        states = {key: states_of(sensor) for key, sensor in distinct.items()}
        return tuple(states[id(sensor)] for sensor in self.kinds.scenarios)

    @cached_property
    def sensor_states(self) -> tuple[SensorStates, ...]:
        """The states of each sensor."""
        return tuple(self.kind_states[kind] for kind in self.kinds.of_sensor.tolist())

    @cached_property
    def shapes(self) -> Integers:
        """The sizes of each sensor's factored observation, padded with ones: shape (N, k).

        For a link they are its `Scenario.shape`.
        """
        return padded_shapes([states.shape for states in self.kind_states])[self.kinds.of_sensor]

    @cached_property
    def features(self) -> Integers:
        """Where each entry of a "features" observation comes from, shape (3, entries).

        The rows are its column in the factored observation, its stride there, and its size.
        """
        width, own = self.shapes.shape[1], []
        for states in self.kind_states:
            padding = np.array([[column, 1, 1] for column in range(len(states.shape), width)], int)
            own.append(np.hstack([states.features, padding.reshape(-1, 3).T]))
        kinds = enumerate(self.kinds.of_sensor)
        return np.hstack([own[kind] + [[width * i], [0], [0]] for i, kind in kinds])

    def observations(self, states: Sequence[ArrayLike]) -> Integers:
        """Return the observations, shape (B, N, k), of each sensor's B numbers of states."""
        seen = np.zeros((np.size(states[0]), *self.shapes.shape), np.int64)
        for i, (numbers, own) in enumerate(zip(states, self.sensor_states, strict=True)):
            seen[:, i, : len(own.shape)] = own.observations[np.ravel(numbers)]
        return seen

    @cached_property
    def links(self) -> tuple[Scenario, ...]:
        """Those of its sensors that are links."""
        return tuple(sensor for sensor in self.sensors if isinstance(sensor, Scenario))

    @property
    def link_kinds(self) -> tuple[Scenario, ...]:
        """Those of its kinds that are links. Under random access all are."""
        return tuple(sensor for sensor in self.kinds.scenarios if isinstance(sensor, Scenario))

    @property
    def has_mdps(self) -> bool:
        """Whether any sensor is an MDP."""
        return len(self.links) < self.size

    @property
    def format_version(self) -> int:
        """See `Problem`."""
        return 5 if self.has_mdps else super().format_version

    def check_storable(self) -> None:
        """Refuse a fleet whose file, with a table of priorities, would be too long to read back."""
        texts = (len(group.get("tables", "")) for group in self.to_dict()["sensors"])
        cells = sum(math.prod(states.shape) for states in self.kind_states)
        if self.has_mdps and sum(texts) + 36 * cells > 0.98 * MAX_DOCUMENT_CHARACTERS:
            raise InputError(
                f"this fleet is too large to store, since a file has at most "
                f"{MAX_DOCUMENT_CHARACTERS:,} characters; put like sensors next to each other, "
                "which stores them once, or lower a cap"
            )

    def blind(self) -> Self:
        """Refuse to hide the channels."""
        raise InputError(_NEVER_BLIND)

    def count_sizes(self) -> tuple[Sequence[int], int]:
        """See `Problem`."""
        ages = max(states.ages for states in self.kind_states)
        sizes = [2 * states.places for states in self.sensor_states]
        return sizes, max(ages, 4 * self.size // self.capacity) if self.links else ages

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Build a fleet from the keys of a fleet file."""
        for key in settings:
            if key not in ("capacity", "sensors") and hasattr(Scenario, key):
                raise InputError(f"{key} belongs to a sensor; move it under [[sensors]]")
            check_choice("fleet key", key, ("capacity", "sensors", "weights", "access"))
        groups = settings.get("sensors")
        if "capacity" not in settings or not isinstance(groups, list | tuple):
            raise InputError("a fleet needs a capacity, then a [[sensors]] table for each kind")
        sensors: list[Sensor] = []
        weights: list[float] = []
        for number, group in enumerate(groups, 1):
            try:
                sensor, count, weight = _read_group(group)
            except InputError as error:
                raise InputError(f"sensors, entry {number}: {error}") from None
            _check_count(len(sensors) + count)
            sensors += [sensor] * count
            weights += [weight] * count
        if "weights" in settings and set(weights) != {1.0}:
            raise InputError("give either weights, or a weight in each [[sensors]] table")
        access = settings.get("access", "scheduled")
        return cls(sensors, settings["capacity"], settings.get("weights", weights), access=access)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `from_dict` and JSON both take."""
        groups = groupby(zip(self.sensors, self.weights, strict=True))
        return {
            "capacity": self.capacity,
            **({"access": self.access} if self.is_random else {}),
            "sensors": [
                {"count": len(list(run)), "weight": weight, **sensor.to_dict()}
                for (sensor, weight), run in groups
            ],
        }

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a fleet from a TOML file."""
        return super().load(path)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fleet as a TOML file that `load` reads back equal."""
        self.check_storable()
        groups = (f"\n[[sensors]]\n{to_toml(one, 'sensors.')}" for one in self.to_dict()["sensors"])
        head = f"capacity = {self.capacity}\n" + 'access = "random"\n' * self.is_random
        write_file(path, head + "".join(groups), overwrite=overwrite)


FleetLike = Fleet | Mapping[str, Any] | PathLike | None


def as_fleet(fleet: FleetLike) -> Fleet:
    """Return the fleet given as itself, a preset's name, a file's path or a dict.

    None gives ten of the paper's sensors with a capacity of 3.
    """
    if fleet is None:
        return Fleet([Scenario()] * 10, 3)
    if not isinstance(fleet, Problem | Mapping | str | os.PathLike):
        raise InputError(
            "fleet must be a Fleet, a preset's name, a file's path or a dict, not "
            f"{type(fleet).__name__}; for a list of sensors, use Fleet(sensors, capacity)"
        )
    return as_kind(fleet, Fleet, "for one link, not a fleet, make a Fleet with it as a sensor")


def with_mean_penalties(fleet: Fleet) -> Fleet:
    """Return the fleet in which each penalty that an MDP draws is replaced by its mean."""
    if not fleet.has_mdps:
        return fleet
    kinds = [*map(without_noise, fleet.kinds.scenarios)]
    return Fleet([kinds[kind] for kind in fleet.kinds.of_sensor], fleet.capacity, fleet.weights)


def padded_shapes(shapes: Sequence[Sequence[int]]) -> Integers:
    """Return shapes as the rows of one array, with ones after the shorter."""
    width = max(map(len, shapes))
    return np.array([[*shape, *[1] * (width - len(shape))] for shape in shapes])


def _read_group(group: Any) -> tuple[Sensor, int, float]:
    """Return a `[[sensors]]` table's sensor, count and weight."""
    if isinstance(group, Sensor):
        return group, 1, 1.0
    if isinstance(group, str):
        group = {"preset": group}
    if not isinstance(group, Mapping):
        raise InputError("give a table with a count and a scenario's keys")
    settings = dict(group)
    count = check_integer("count", settings.pop("count", 1))
    weight = check_number("weight", settings.pop("weight", 1.0), "[1e-12, 1e12]")
    for key in sorted(settings.keys() & {"capacity", "access"}):
        raise InputError(f"{key} belongs to the fleet; move it above the first [[sensors]]")
    if "tables" in settings:
        return as_sensor(ConstrainedMDP.from_dict(settings)), count, weight
    name = check_choice("preset", settings.pop("preset", "paper"), {**PRESETS, **MDP_PRESETS})
    if name in PRESETS:
        return Scenario.from_dict(PRESETS[name].settings | settings), count, weight
    for key in settings:
        raise InputError(f"the MDP {name} takes no {key}; change it in Python, and use Fleet.save")
    return as_sensor(MDP_PRESETS[name].settings["model"]()), count, weight


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_SENSORS:
        raise InputError(f"a fleet has 1 to {MAX_SENSORS:,} sensors, not {count:,}")
