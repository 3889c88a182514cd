"""Links and fleets in JAX, on the tables of `aoi_gym.link.dynamics`. A link is a fleet of one.

The other environments pack the channel's recent states into one integer, which 32 bits cannot hold.
Here they are an array, with the current state first.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment

from aoi_gym.fleet import observations as fleet_observations
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.jax_env.base import (
    Array,
    Info,
    JaxEnv,
    as_floats,
    at,
    choice_of,
    draws_from,
    pick,
    prices_of,
    scaled,
)
from aoi_gym.link import dynamics as columns
from aoi_gym.link.observations import feature_sources, observation_space
from aoi_gym.link.scenario import Axes, Scenario
from aoi_gym.support.checks import check_number
from aoi_gym.support.errors import InputError

# Up to this many priorities, comparing all pairs is faster than XLA's sort.
_FEW_SENSORS = 128


class _Form(NamedTuple):
    """What fixes the compiled code. `depth` is the halvings that find an event."""

    axes: tuple[Axes, ...]
    depth: int
    delay: int
    has_automata: bool
    is_random: bool


@struct.dataclass
class SensorParams(environment.EnvParams):  # type: ignore[misc]
    """A link's price and budget, a fleet's capacity and shares, and the `stacked_tables`."""

    form: _Form = struct.field(pytree_node=False, default=None)
    multiplier: Array = None
    budget: Array = None
    capacity: Array = None
    shares: Array = None
    rules: Array = None
    thresholds: Array = None
    costs: Array = None
    automata: Array = None


@struct.dataclass
class SensorState(environment.EnvState):  # type: ignore[misc]
    """A `dynamics.State`. On a fleet each entry has one more axis in front, for the sensors."""

    age: Array
    dispersion: Array
    path: Array
    sensor: Array


def _params(links: Sequence[Scenario], of_sensor: Any, is_random: bool, **more: Any) -> Any:
    rules, thresholds, costs, automata = columns.stacked_tables(links)
    # Links of one shape then have tables of one size, whatever their penalties.
    costs = np.pad(costs, (0, max(0, sum(2 * one.shape[0] for one in links) - len(costs))))
    form = _Form(
        tuple(links[i].axes for i in np.ravel(of_sensor)),
        int(rules[:, columns.EVENTS].max() - 1).bit_length(),
        max(one.csi_delay for one in links),
        any(one.memory.size > 1 for one in links),
        is_random,
    )
    return SensorParams(
        form=form,
        rules=jnp.asarray(rules[of_sensor].T.clip(max=2**31 - 1), jnp.int32),
        thresholds=scaled(thresholds),
        costs=as_floats(costs),
        automata=jnp.asarray(automata, jnp.int32),
        **{name: jnp.asarray(one, float) for name, one in more.items()},
    )


def _entry(params: SensorParams, sensor: Array, column: Array) -> Array:
    """Return an entry of a sensor's row in its `sensor_table`."""
    if not params.form.has_automata:
        return jnp.full_like(sensor, column is columns.CAN_SEND)
    _, _, _, _, _, bits, _, table_at = params.rules[:8]
    return at(params.automata, table_at + sensor * (columns.FOLLOWING + (3 << bits)) + column)


def _advance(
    params: SensorParams, state: SensorState, sends: Array, draw: Array, spoilt: Array = False
) -> tuple[SensorState, Array]:
    """Play one slot, as `dynamics.advance` does. Return the next state, and who delivered."""
    rules, bits = params.rules, params.rules[5]
    row = state.path[..., 0] + _entry(params, state.sensor, columns.THRESHOLDS)
    first = rules[columns.EVENTS_AT] + rules[columns.EVENTS] * row
    last = first + rules[columns.EVENTS] - 1
    event = pick(params.thresholds, first, last, draw, params.form.depth) - first
    delivered = sends & (event & 1 == 1) & jnp.logical_not(spoilt)
    outcome, chances = sends.astype(jnp.int32) + delivered, event >> 1 & (1 << bits) - 1
    packet_age = _entry(params, state.sensor, columns.PACKET_AGE)
    return SensorState(
        time=state.time + 1,
        age=jnp.where(delivered, packet_age, state.age) + 1,
        dispersion=jnp.where(delivered, state.age - packet_age, state.dispersion),
        path=jnp.concatenate([(event >> 1 + bits)[..., None], state.path[..., :-1]], axis=-1),
        sensor=_entry(params, state.sensor, columns.FOLLOWING + (outcome << bits) + chances),
    ), delivered


def _side_by_side(*parts: Array) -> Array:
    """Stack on a last axis. On a CPU, `jnp.stack` would double the time of a whole step."""
    return jnp.select(list(np.eye(len(parts), dtype=bool)), [one[..., None] for one in parts])


def _feature(value: Array, stride: Any, size: Any) -> Array:
    place = value.astype(jnp.uint32) // np.uint32(stride) % np.uint32(size)
    return place.astype(jnp.float32) / np.maximum(size - 1, 1).astype(np.float32)


class _Sensors(JaxEnv):
    def reset_with(self, draws: Array, params: SensorParams) -> SensorState:
        rules, delay = params.rules, params.form.delay
        ones, size = jnp.ones_like(rules[0]), rules[4]
        path = jnp.repeat(rules[columns.STATES][..., None], delay + 1, axis=-1)
        state = before = SensorState(jnp.int32(0), ones, ones, path, jnp.where(size > 1, size, 0))
        for slot in range(delay + 1):
            drawn, _ = _advance(params, before.replace(path=state.path), ones < 0, draws[..., slot])
            goes_on = slot <= rules[columns.DELAY]
            state = state.replace(
                path=jnp.where(goes_on[..., None], drawn.path, state.path),
                sensor=jnp.where(goes_on, drawn.sensor, state.sensor),
            )
        return state

    def _play(
        self, draws: Array, state: SensorState, asks: Array, params: SensorParams
    ) -> tuple[SensorState, Array, Info]:
        """Return the next state, who sent, and each sensor's info."""
        rules, sends = params.rules, asks & self._can_send(state, params)
        dispersed, power = state.dispersion > rules[1], rules[columns.POWER]
        row = jnp.minimum(state.age, rules[columns.LAST_AGE]) - 1
        penalty = at(params.costs, rules[columns.COSTS_AT] + 2 * row + dispersed)
        for least in (1, 2, 3):
            penalty *= jnp.where(power >= least, state.age, 1)
        violation = ((state.age > rules[0]) | dispersed).astype(float)
        spoilt = params.form.is_random and sends.sum() > params.capacity
        state, delivered = _advance(params, state, sends, draws, spoilt)
        info = {"penalty": penalty, "violation": violation, "cost": sends.sum().astype(float)}
        info |= {"delivered": delivered, "age": state.age, "dispersion": state.dispersion}
        return state, sends, info

    def _factored(self, state: SensorState, params: SensorParams) -> Sequence[Array]:
        _, threshold, cap, _, size, _, sees, _ = params.rules[:8]
        late = jnp.arange(params.form.delay + 1) == params.rules[columns.DELAY][..., None]
        context = (state.path * late).sum(axis=-1, dtype=jnp.int32) * size + state.sensor
        context = jnp.where(sees, context, _entry(params, state.sensor, columns.SHOWN))
        return (
            jnp.minimum(state.age, cap) - 1,
            (state.dispersion > threshold).astype(jnp.int32),
            context,
        )

    def _can_send(self, state: SensorState, params: SensorParams) -> Array:
        return _entry(params, state.sensor, columns.CAN_SEND) > 0

    def _draw(self, key: Array, params: SensorParams) -> tuple[Array, Array]:
        draws = draws_from(key, *params.rules.shape[1:], params.form.delay + 2)
        return draws[..., 0], draws[..., 1:]


class LinkEnv(_Sensors):
    """Plays one link."""

    noun = Scenario.noun

    def __init__(self, link: Scenario, observation: str, *, multiplier: float = 0.0) -> None:
        self._spaces = observation_space(observation, link.axes), gym.spaces.Discrete(2)
        self._mode, self._axes, self._shape = observation, link.axes, link.shape
        price = check_number("multiplier", multiplier, "[0, inf)")
        self._params = _params([link], 0, False, multiplier=price, budget=link.budget)

    def all_observations(self, params: Any = None) -> Array:
        self._checked(params)
        return self._encode(jnp.indices(self._shape, jnp.int32).reshape(3, -1))

    def get_obs(self, state: SensorState, params: Any = None, key: Any = None) -> Array:
        return self._encode(self._factored(state, self._checked(params)))

    def step_with(
        self, draws: Array, state: SensorState, action: Array, params: SensorParams
    ) -> tuple[SensorState, Array, Info]:
        action, fault = choice_of(action, 2)
        state, _, info = self._play(draws, state, action == 1, params)
        price = prices_of(params.multiplier, 1)[0]
        return state, fault - info["penalty"] - price * info["cost"], info

    def _encode(self, factored: Sequence[Array]) -> Array:
        if self._mode == "factored":
            return _side_by_side(*factored)
        if self._mode == "features":
            sources = feature_sources(self._axes).T
            return _side_by_side(*(_feature(factored[i], *rest) for i, *rest in sources))
        index = (2 * factored[0] + factored[1]) * self._shape[2] + factored[2]
        if self._mode == "index":
            return index
        return jax.nn.one_hot(index, math.prod(self._shape), dtype=jnp.float32)

    def _masks(self, state: SensorState, params: SensorParams) -> Array:
        return jnp.stack([True, self._can_send(state, params)])


class FleetEnv(_Sensors):
    """Plays a fleet."""

    noun = Fleet.noun

    def __init__(self, fleet: Fleet, observation: str, *, action: str = "priorities") -> None:
        if fleet.has_mdps:
            raise InputError("a fleet with an MDP has no JAX environment; use AoIFleet-v0")
        seen = fleet_observations.observation_space(observation, fleet)
        self._spaces = seen, fleet_observations.action_space(action, fleet)
        self._sources = fleet.features if observation == "features" else None
        self._is_discrete, kinds = action == "discrete", fleet.kinds
        sizes = {"capacity": fleet.capacity, "shares": np.divide(fleet.weights, fleet.size)}
        self._params = _params(fleet.link_kinds, kinds.of_sensor, fleet.is_random, **sizes)

    def all_observations(self, params: Any = None) -> Array:
        raise InputError(
            "a fleet has too many states for all_observations; give score a function, or for a "
            "network that all sensors share, make one sensor's link and use its observations"
        )

    def get_obs(self, state: SensorState, params: Any = None, key: Any = None) -> Array:
        flat = _side_by_side(*self._factored(state, self._checked(params))).ravel()
        if self._sources is None:
            return flat
        return _feature(flat[self._sources[0]], *self._sources[1:])

    def step_with(
        self, draws: Array, state: SensorState, action: Array, params: SensorParams
    ) -> tuple[SensorState, Array, Info]:
        if params.multiplier is not None:
            raise InputError("a fleet has a capacity, and no multiplier; leave it out")
        size = len(params.shares)
        if self._is_discrete:
            action, fault = choice_of(action, size + 1)
            asks = jnp.arange(size) == action
        elif jnp.shape(action := jnp.asarray(action, float)) != (size,):
            raise InputError(f"the action must be {size:,} priorities, not shape {action.shape}")
        else:
            fault, asks = jnp.where(jnp.isnan(action).any(), jnp.nan, 0.0), action > 0
            if not params.form.is_random:
                asks &= _ranks(action) < params.capacity
        state, sent, info = self._play(draws, state, asks, params)
        penalty = (params.shares * info["penalty"]).sum()
        info |= {"penalty": penalty, "violation": info["violation"].mean(), "sent": sent}
        return state, fault - penalty, info

    def _masks(self, state: SensorState, params: SensorParams) -> Array:
        able = self._can_send(state, params)
        return jnp.append(able, True) if self._is_discrete else able


def _ranks(priorities: Array) -> Array:
    """Return how many sensors come before each. Ties go to the lower index."""
    if len(priorities) > _FEW_SENSORS:
        return jnp.argsort(jnp.argsort(-priorities, stable=True))
    own, is_earlier = priorities[:, None], np.tri(len(priorities), k=-1, dtype=bool)
    return jnp.where(is_earlier, priorities >= own, priorities > own).sum(axis=1)
