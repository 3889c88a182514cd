"""A constrained MDP in JAX, on the tables of `aoi_gym.mdp.dynamics`."""

from typing import Any, NamedTuple

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment

from aoi_gym.envs.mdp_settings import warn_of_limit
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
from aoi_gym.mdp.dynamics import dynamics_of
from aoi_gym.mdp.mdp import ConstrainedMDP, check_prices
from aoi_gym.mdp.observations import Observer
from aoi_gym.support.errors import InputError


class _Form(NamedTuple):
    shape: tuple[int, int]
    # The halvings that find a move, and a first state.
    depths: tuple[int, int]


@struct.dataclass
class MDPParams(environment.EnvParams):  # type: ignore[misc]
    """The price and the budget of each cost, and the MDP's `Dynamics`."""

    form: _Form = struct.field(pytree_node=False, default=None)
    multiplier: Array = None
    budget: Array = None
    spans: Array = None
    thresholds: Array = None
    targets: Array = None
    values: Array = None
    firsts: Array = None
    start: Array = None
    allowed: Array = None
    rows: Array = None
    terminal: Array = None
    durations: Array = None


@struct.dataclass
class MDPState(environment.EnvState):  # type: ignore[misc]
    """The state's place in `mdp.states`."""

    index: Array


class MDPEnv(JaxEnv):
    """Plays a `ConstrainedMDP`."""

    noun = ConstrainedMDP.noun

    def __init__(self, mdp: ConstrainedMDP, observation: str, *, multiplier: Any = 0.0) -> None:
        tables, observer, firsts = (
            dynamics_of(mdp),
            Observer(mdp, observation),
            np.flatnonzero(mdp.tables.start),
        )
        self._mdp = mdp
        if observer.rows.max() >= 2**31:
            raise InputError('a state\'s entries are past 32 bits; use observation="index"')
        self._mode, self._spaces = observation, (observer.space, gym.spaces.Discrete(mdp.actions))
        depths = int(np.diff(tables.spans).max()).bit_length(), (len(firsts) - 1).bit_length()
        self._params = MDPParams(
            form=_Form(mdp.shape, depths),
            multiplier=jnp.asarray(check_prices(mdp, multiplier), float),
            budget=jnp.asarray(mdp.budgets, float),
            spans=jnp.asarray(tables.spans, jnp.int32),
            thresholds=scaled(tables.thresholds),
            targets=jnp.asarray(tables.targets, jnp.int32),
            values=as_floats(tables.values),
            firsts=jnp.asarray(firsts, jnp.int32),
            start=scaled(tables.start[firsts]),
            allowed=jnp.asarray(mdp.allowed),
            terminal=None if mdp.tables.terminal is None else jnp.asarray(tables.terminal),
            durations=None if tables.durations is None else as_floats(tables.durations),
            rows=jnp.asarray(
                observer.rows, jnp.float32 if observation == "features" else jnp.int32
            ),
        )

    def all_observations(self, params: Any = None) -> Array:
        params = self._checked(params)
        return self.get_obs(MDPState(0, jnp.arange(params.form.shape[0])), params)

    def get_obs(self, state: MDPState, params: Any = None, key: Any = None) -> Array:
        params = self._checked(params)
        if self._mode == "onehot":
            return jax.nn.one_hot(state.index, params.form.shape[0], dtype=jnp.float32)
        return at(params.rows, state.index)

    def reset_with(self, draws: Array, params: MDPParams) -> MDPState:
        last, depth = len(params.firsts) - 1, params.form.depths[1]
        return MDPState(jnp.int32(0), at(params.firsts, pick(params.start, 0, last, draws, depth)))

    def step_with(
        self, draws: Array, state: MDPState, action: Array, params: MDPParams
    ) -> tuple[MDPState, Array, Info]:
        action, fault = choice_of(action, count := params.form.shape[1])
        first, last = at(params.spans, state.index * count + action)
        move = pick(params.thresholds, first, last, draws, params.form.depths[0])
        penalty, costs = (values := at(params.values, move))[0], values[1:]
        reward = fault - penalty - (prices_of(params.multiplier, len(costs)) * costs).sum()
        info = {"penalty": penalty, "cost": costs[0], "costs": costs}
        if params.durations is not None:
            info["duration"] = at(params.durations, move)
        return MDPState(state.time + 1, at(params.targets, move)), reward, info

    def is_terminated(self, state: MDPState, params: MDPParams) -> Array:
        if (terminal := self._checked(params).terminal) is None:
            return super().is_terminated(state, params)
        return at(terminal, state.index)

    def _configure(self, limit: int, is_legacy: bool) -> None:
        warn_of_limit(self._mdp, limit)
        super()._configure(limit, is_legacy)

    def _draw(self, key: Array, params: Any) -> tuple[Array, Array]:
        slot, restart = draws_from(key, 2)
        return slot, restart

    def _masks(self, state: MDPState, params: MDPParams) -> Array:
        return at(params.allowed, state.index)
