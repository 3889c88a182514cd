"""What a fleet needs to know of a sensor, which is a link or an MDP: how its states are shown."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from aoi_gym.link.observations import feature_sources
from aoi_gym.link.scenario import Scenario
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.problem import ProblemLike, as_problem
from aoi_gym.support.checks import Flags, Integers
from aoi_gym.support.errors import InputError

Sensor = Scenario | ConstrainedMDP


class SensorStates:
    """A sensor's states, in the order of its "index" observation.

    Attributes:
        shape: The number of values of each entry of its factored observation.
        size: The number of states. An MDP may lack some of the cells of `shape`.
        ages, places: A record of play has a row for each true age, of which at least `ages` matter,
            and `places` states in each. An MDP has one row.
        entries: About how many numbers a solver holds for it.
    """

    shape: tuple[int, ...]
    size: int
    ages: int
    places: int
    entries: int

    @property
    def observations(self) -> Integers:
        """Each state's factored observation, shape (size, len(shape))."""
        raise NotImplementedError

    @property
    def can_send(self) -> Flags:
        """Whether it may be served in each state, shape (size,)."""
        raise NotImplementedError

    @property
    def features(self) -> Integers:
        """Each feature's column in the factored observation, its stride there, and its size."""
        raise NotImplementedError

    @cached_property
    def cells(self) -> Integers:
        """Each state's place in a flat table of `shape`."""
        return np.asarray(np.ravel_multi_index(tuple(self.observations.T), self.shape))

    def as_table(self, values: np.ndarray) -> np.ndarray:
        """Turn an entry for each state into a table of `shape`, with 0 where there is no state."""
        table = np.zeros(math.prod(self.shape), values.dtype)
        table[self.cells] = values
        return table.reshape(self.shape)


class _LinkStates(SensorStates):
    def __init__(self, link: Scenario) -> None:
        self._link, self.shape = link, link.shape
        self.ages, _, contexts = link.shape
        self.size, self.places = math.prod(link.shape), 2 * contexts
        past_cap = max(len(link.slot_penalty.table) - self.ages, 0)
        self.entries = 2 * (self.ages + contexts) * contexts + 2 * past_cap

    @cached_property
    def observations(self) -> Integers:
        return np.indices(self.shape).reshape(3, -1).T

    @property
    def can_send(self) -> Flags:
        return np.broadcast_to(self._link.can_send, self.shape).ravel()

    @property
    def features(self) -> Integers:
        return feature_sources(self._link.axes)


class _MDPStates(SensorStates):
    def __init__(self, mdp: ConstrainedMDP) -> None:
        self._mdp, self.size = mdp, mdp.shape[0]
        self.shape = tuple((self.observations.max(axis=0) + 1).tolist())
        self.ages, self.places = 1, self.size
        self.entries = math.prod(self.shape) + len(mdp.tables.targets)

    @cached_property
    def observations(self) -> Integers:
        entries = self._mdp.tables.states.reshape(self.size, -1)
        return np.asarray(entries - entries.min(axis=0))

    @property
    def can_send(self) -> Flags:
        return self._mdp.allowed[:, 1]

    @property
    def features(self) -> Integers:
        return np.array([range(len(self.shape)), [1] * len(self.shape), self.shape])


def states_of(sensor: Sensor) -> SensorStates:
    """Return a sensor's states."""
    return _LinkStates(sensor) if isinstance(sensor, Scenario) else _MDPStates(sensor)


def as_sensor(given: ProblemLike) -> Sensor:
    """Return a link, or an MDP that can be the arm of a restless bandit."""
    if isinstance(sensor := as_problem(given), Scenario):
        return sensor
    if not isinstance(sensor, ConstrainedMDP):
        raise InputError(f"a fleet is made of links and MDPs, not of {sensor.noun}; give those")
    if sensor.actions != 2:
        raise InputError(
            f"a fleet's MDP must have two actions, of which action 1 uses the medium, and this one "
            f"has {sensor.actions}; leave the others out of its step"
        )
    if sensor.criterion:
        raise InputError(
            f"a fleet takes no MDP with {sensor.criterion}, since its penalty is a long-run mean "
            "for each slot; leave that out"
        )
    if not (can_idle := sensor.allowed[:, 0]).all():
        raise InputError(
            f"a fleet's MDP must be able to idle, since the medium may be full, and action 0 is "
            f"not allowed in state {sensor.states[can_idle.argmin()]!r}; allow it, with a penalty"
        )
    return sensor


def without_budget(sensor: Sensor) -> Sensor:
    """Return the sensor as a fleet sees it."""
    return replace(sensor, budget=1.0) if isinstance(sensor, Scenario) else sensor.with_budget(None)


def without_noise(sensor: Sensor) -> Sensor:
    """Return the sensor with a penalty that depends only on the state and the action."""
    if isinstance(sensor, Scenario):
        return sensor
    means = sensor.tables.means()[:, 0].repeat(np.diff(sensor.tables.edges))
    return ConstrainedMDP._of(sensor.tables._replace(penalties=means))
