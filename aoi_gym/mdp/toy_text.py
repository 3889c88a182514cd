"""The tables of a Gymnasium environment that lists its transitions in `P`."""

import reprlib
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_gym.mdp.tables import Tables, action_names, budget_array, place
from aoi_gym.support.checks import Flags, Floats, Integers, check_probabilities
from aoi_gym.support.errors import InputError

# The wrappers that change no transition, reward or observation.
_WATCHING = {
    "OrderEnforcing",
    "PassiveEnvChecker",
    "TimeLimit",
    "RecordEpisodeStatistics",
    "Monitor",
}


def is_toy_text(env: object) -> bool:
    """Return whether an innermost environment lists its transitions and its start."""
    return hasattr(env, "P") and hasattr(env, "initial_state_distrib")


def changing_wrappers(env: Any) -> list[str]:
    """Return the names of the wrappers that may make an environment differ from its table."""
    names = []
    while isinstance(env, gym.Wrapper):
        names.append(type(env).__name__)
        env = env.env
    return [name for name in names if name not in _WATCHING]


def from_toy_text(
    env: Any, cost: Callable[[int, int, int], Any] | None, budget: Any, has_episodes: bool
) -> Tables:
    """Return the tables without their criterion. See `ConstrainedMDP.from_toy_text`."""
    inner = getattr(env, "unwrapped", env)
    if not is_toy_text(inner):
        raise InputError(
            f"{type(inner).__name__} has no P and initial_state_distrib; give an environment such "
            'as gym.make("FrozenLake-v1"), or write its step for ConstrainedMDP.from_step'
        )
    if getattr(inner, "fickle_passenger", False):
        raise InputError("a fickle passenger is no part of Taxi's table; make it without one")
    if names := changing_wrappers(env):
        warnings.warn(
            f"the MDP is that of the innermost environment, without {', '.join(names)}",
            stacklevel=3,
        )
    if cost is None and budget is not None:
        raise InputError("a budget needs a cost; give cost=, a function of (state, action, after)")
    start = check_probabilities("initial_state_distrib", inner.initial_state_distrib)
    size, (actions, rows) = len(start), _rows(inner.P, len(start))
    pairs, targets = rows[:, 0].astype(np.int64), rows[:, 2].astype(np.int64)
    costs, ends = _costs(cost, *np.divmod(pairs, actions), targets), rows[:, 4] != 0
    if ends.any() and not has_episodes:
        limit = getattr(getattr(env, "spec", None), "max_episode_steps", None) or 100
        raise InputError(
            "this environment's episodes end, and its time limit is no part of its table; give "
            f"discount=, or horizon={limit}"
        )
    terminal = np.bincount(targets[ends], minlength=size) > 0
    terminal &= ~_is_played(start, pairs[~ends] // actions, targets[~ends])
    # Where play can also go on, the transitions that end there go to one more state instead.
    extra = int((ends & ~terminal[targets]).any())
    return Tables(
        np.append(np.arange(size), [-1] * extra).astype(np.int64),
        (),
        action_names(actions),
        np.pad(start, (0, extra)),
        np.searchsorted(pairs, np.arange((size + extra) * actions + 1)),
        np.where(ends & ~terminal[targets], size, targets),
        rows[:, 1],
        0.0 - rows[:, 3],
        costs,
        budget_array(budget, costs.shape[1]),
        terminal=np.append(terminal, np.ones(extra, bool)) if has_episodes else None,
    )


def _rows(table: Any, size: int) -> tuple[int, Floats]:
    """Return the number of actions, and each transition's pair followed by its entry."""
    try:
        actions = len(table[0])
        listed = [
            (state * actions + action, *entry)
            for state in range(size)
            for action in range(actions)
            for entry in table[state][action]
        ]
        rows = np.array(listed, float).reshape(len(listed), 5)
        sizes = {len(table[state]) for state in range(size)}
        if len(table) != size or sizes != {actions} or not np.isin(rows[:, 2], range(size)).all():
            raise ValueError
    except (LookupError, TypeError, ValueError):
        raise InputError(
            "P[state][action] must list (probability, next state, reward, terminated), for each "
            f"of the {size:,} states and the same actions, all numbered from 0"
        ) from None
    return actions, rows[rows[:, 1] != 0]


def _costs(cost: Any, *transitions: Integers) -> Floats:
    if cost is None:
        return np.zeros((len(transitions[0]), 1))
    rows: list[Floats] = []
    for state, action, after in np.transpose(transitions).tolist():
        try:
            rows.append(
                np.atleast_1d(np.add(answer := cost(state, action, after), 0.0, dtype=float))
            )
        except Exception as error:
            raise InputError(
                f"{place(state, action)}, cost raised {type(error).__name__}: {error}; give a "
                "function of (state, action, after) that returns a number, or a tuple of them"
            ) from error
        if rows[-1].shape != rows[0].shape[:1]:
            raise InputError(
                f"{place(state, action)}, cost returned {reprlib.repr(answer)}; return a number, "
                "or a tuple with always as many"
            )
    return np.array(rows)


def _is_played(start: Floats, sources: Integers, targets: Integers) -> Flags:
    """Return the states in which an episode can be under way."""
    places = sources.astype(np.int32), targets.astype(np.int32)
    graph: Any = sparse.csr_array((np.ones(len(sources)), places), (len(start),) * 2)
    return np.asarray(
        csgraph.dijkstra(graph, indices=np.flatnonzero(start), min_only=True) < np.inf
    )
