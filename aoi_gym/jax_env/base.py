"""What the JAX environments share: their draws, their episodes and the form of a step.

A draw is a whole number of 31 bits, and the thresholds are scaled to match. A float of 32 bits
has only 23, and would never pick a move that is rarer than one in eight million.
"""

import math
import sys
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnax.environments import environment, spaces
from gymnax.wrappers.purerl import GymnaxWrapper

from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError

if not hasattr(environment.Environment, "is_truncated"):
    raise ImportError('this needs gymnax 1.1 or later: run pip install ".[jax]"')

DRAWS = 2**31
# No count of 32 bits may overflow, so even an endless episode ends after this many steps.
ENDLESS = 2**31 - 3

Array = Any
Info = dict[str, Array]


def scaled(thresholds: Floats) -> Array:
    """Return cumulative probabilities as the least draws that reach them."""
    return jnp.asarray(np.ceil(np.minimum(thresholds, 1) * DRAWS).astype(np.uint32))


def as_floats(values: Floats) -> Array:
    """Return penalties or costs in JAX's own precision, if they fit."""
    if np.abs(values).max() > np.finfo(jnp.result_type(float)).max:
        raise InputError("a penalty or a cost is too large for 32 bits; set jax_enable_x64")
    return jnp.asarray(values, float)


def prices_of(multiplier: Any, costs: int) -> Array:
    """Return a price for each cost, from one number or from one for each in any shape."""
    if (prices := jnp.ravel(jnp.asarray(multiplier))).size not in (1, costs):
        raise InputError(f"multiplier must be one number, or one for each of the {costs} costs")
    return prices


def pick(thresholds: Array, first: Array, last: Array, draw: Array, depth: int) -> Array:
    """Return the first place from `first` to `last` whose threshold is above the draw."""
    for power in reversed(range(depth)):
        ahead = jnp.minimum(first + (1 << power), last)
        first = jnp.where(at(thresholds, jnp.maximum(ahead - 1, first)) <= draw, ahead, first)
    return first


def at(table: Array, index: Array) -> Array:
    """Read a table without JAX's handling of negative indices, which would cost a third more."""
    return table.at[index].get(mode="clip", wrap_negative_indices=False)


class _Integers(spaces.Box):  # type: ignore[misc]
    def sample(self, key: Array) -> Array:
        """A `Box` rounds down, so it would never give its highest value."""
        return jax.random.randint(key, self.shape, 0, self.high + 1, self.dtype)


def jax_space(space: Any) -> Any:
    """Return a Gymnasium space as gymnax's. That has no `MultiDiscrete`."""
    if hasattr(space, "nvec"):
        return _Integers(0, jnp.asarray(space.nvec - 1, jnp.int32), space.shape, jnp.int32)
    if hasattr(space, "n"):
        return spaces.Discrete(int(space.n))
    return spaces.Box(float(space.low.min()), float(space.high.max()), space.shape, jnp.float32)


class JaxEnv(environment.Environment):  # type: ignore[misc]
    """A gymnax environment that plays as the problem's Gymnasium environment does.

    `info` has that environment's keys for the slot, but for its totals and `played`. It also has
    `action_mask`, for the observation that is returned. Compiled code cannot raise, so an action
    outside the space, or a priority that is NaN, gives a reward of NaN.

    Beside the tables, the parameters have `max_steps_in_episode`, and on a link or an MDP
    `multiplier` and `budget`. A learner should read no others.
    """

    noun: str
    _params: Any
    _spaces: tuple[Any, Any]
    _is_legacy = False

    def _configure(self, limit: int, is_legacy: bool) -> None:
        """Set the length of an episode and the form of a step, before any is compiled."""
        self._params, self._is_legacy = self._params.replace(max_steps_in_episode=limit), is_legacy

    @property
    def default_params(self) -> Any:
        """The parameters of the problem that it was made for."""
        return self._params

    @property
    def num_actions(self) -> int:
        """The number of actions, or of priorities."""
        return int(getattr(self._spaces[1], "n", None) or self._spaces[1].shape[0])

    def observation_space(self, params: Any = None) -> Any:
        """Return the space of an observation."""
        return jax_space(self._spaces[0])

    def action_space(self, params: Any = None) -> Any:
        """Return the space of an action."""
        return jax_space(self._spaces[1])

    def all_observations(self, params: Any = None) -> Array:
        """Return the observation of each state, in the order of a policy's flat table."""
        raise NotImplementedError

    def action_masks(self, state: Any, params: Any = None) -> Array:
        """Return which actions can happen in a state, as the Gymnasium environment does."""
        return self._masks(state, self._checked(params))

    def reset_with(self, draws: Array, params: Any) -> Any:
        """Return the first state, from given draws: unsigned integers below 2 ** 31."""
        raise NotImplementedError

    def step_with(
        self, draws: Array, state: Any, action: Array, params: Any
    ) -> tuple[Any, Array, Info]:
        """Return the next state, the reward and the info, from a given draw for each sensor."""
        raise NotImplementedError

    def reset_env(self, key: Array, params: Any) -> tuple[Array, Any]:
        """Start an episode."""
        state = self.reset_with(self._draw(key, self._checked(params))[1], params)
        return self.get_obs(state, params), state

    def step_env(self, key: Array, state: Any, action: Array, params: Any) -> tuple[Any, ...]:
        """Play one slot, and never restart."""
        draws, _ = self._draw(key, self._checked(params))
        state, reward, info = self.step_with(draws, state, action, params)
        return self.get_obs(state, params), state, reward, self.is_terminated(state, params), info

    def step(self, key: Array, state: Any, action: Array, params: Any = None) -> tuple[Any, ...]:
        """Play one slot, and restart if the episode is over. That takes one use of the key."""
        results: tuple[Any, ...] = self._step(key, state, action, params)
        # gymnax's own wrappers unpack six values, and never tell an environment that they wrap it.
        if (
            not self._is_legacy
            or sys._getframe(1).f_globals.get("__package__") == "gymnax.wrappers"
        ):
            return results
        return _as_five(*results)

    @partial(jax.jit, static_argnames="self")
    def _step(self, key: Array, state: Any, action: Array, params: Any) -> tuple[Any, ...]:
        draws, restart = self._draw(key, params := self._checked(params))
        last, reward, info = self.step_with(draws, state, action, params)
        terminated, truncated = self.is_terminated(last, params), self.is_truncated(last, params)
        ending = partial(jnp.where, terminated | truncated)
        state = jax.tree.map(ending, self.reset_with(restart, params), last)
        info |= {
            "action_mask": self._masks(state, params),
            "discount": 1 - jnp.float32(terminated),
            "terminated": terminated,
            "truncated": truncated,
            "final_observation": self.get_obs(last, params),
        }
        return self.get_obs(state, params), state, reward, terminated, truncated, info

    def is_terminated(self, state: Any, params: Any) -> Array:
        """Return whether the episode is over, which only an MDP's can be."""
        return jnp.bool_(False)

    def _checked(self, params: Any) -> Any:
        if params is None:
            return self._params
        if getattr(params, "form", None) != self._params.form:
            raise InputError(
                "these parameters are of a problem with another shape; use the environment that "
                "make returned with them"
            )
        return params

    def _draw(self, key: Array, params: Any) -> tuple[Array, Array]:
        """Return the draws of a slot, and those of a reset."""
        raise NotImplementedError

    def _masks(self, state: Any, params: Any) -> Array:
        raise NotImplementedError


class FiveValues(GymnaxWrapper):  # type: ignore[misc]
    """Gives a stack of gymnax's wrappers the step of `legacy=True`."""

    def __deepcopy__(self, memo: Any) -> "FiveValues":
        """It never changes, and gymnax's wrappers cannot be copied."""
        return self

    def __copy__(self) -> "FiveValues":
        return self

    def step(self, key: Array, state: Any, action: Array, params: Any = None) -> tuple[Any, ...]:
        """Play one slot."""
        return _as_five(*self._env.step(key, state, action, params))


def _as_five(*results: Any) -> tuple[Any, ...]:
    *first, terminated, truncated, info = results
    return *first, terminated | truncated, info


def draws_from(key: Array, *shape: int) -> Array:
    """Return draws of this shape. A split of the default key gives two for each hash."""
    if str(jax.random.key_impl(key)) != "threefry2x32":  # The words of other keys may repeat.
        return jax.random.bits(key, shape, jnp.uint32) >> 1
    count = math.prod(shape)
    words = jax.random.key_data(jax.random.split(key, -(-count // 2)))
    return words.ravel()[:count].reshape(shape) >> 1


def choice_of(action: Array, count: int) -> tuple[Array, Array]:
    """Return a discrete action as an index, and 0, or NaN if it is not in the space."""
    if jnp.size(action) != 1:
        raise InputError(f"an action is one number, not shape {jnp.shape(action)}; use jax.vmap")
    whole = jnp.clip((action := jnp.reshape(action, ())).astype(jnp.int32), 0, count - 1)
    return whole, jnp.where(whole == action, 0.0, jnp.nan)
