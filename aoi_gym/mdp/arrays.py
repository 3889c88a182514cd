"""The tables of an MDP that is given as arrays, or as a link."""

import warnings
from typing import Any, cast

import numpy as np
from scipy import sparse

from aoi_gym.link.moves import context_moves, state_moves
from aoi_gym.link.scenario import Scenario
from aoi_gym.mdp.tables import Tables, action_names, budget_array, not_one
from aoi_gym.support.checks import Floats, Integers, as_array
from aoi_gym.support.errors import InputError


def from_arrays(
    transitions: Any,
    penalties: Any,
    costs: Any,
    budget: Any,
    start: Any,
    allowed: Any,
    states: Any,
) -> Tables:
    """See `ConstrainedMDP`."""
    matrix = _by_pair(transitions)
    size, actions = matrix.shape[1], matrix.shape[0] // matrix.shape[1]
    mask = np.ones((size, actions)) if allowed is None else _numbers("allowed", allowed)
    penalties = _numbers("penalties", penalties)
    costs = np.zeros((size, actions)) if costs is None else _numbers("costs", costs)
    for name, array, fits, other in (
        ("allowed", mask, mask.ndim == 2, ""),
        ("penalties", penalties, penalties.ndim == 2, f"({size},) or "),
        ("costs", costs, costs.ndim in (2, 3), f"({size}, {actions}, costs) or "),
    ):
        is_by_state = name == "penalties" and array.shape == (size,)
        if not (is_by_state or (fits and array.shape[:2] == (size, actions))):
            raise InputError(f"{name} has shape {array.shape}; give {other}({size}, {actions})")
    mask, moves = mask.ravel() != 0, matrix.tocoo()
    kept = mask[moves.row] & (moves.data != 0)
    pairs, costs = moves.row[kept], costs.reshape(size * actions, -1)
    entries, fields = _states(states, size)
    tables = Tables(
        entries,
        fields,
        action_names(actions),
        _start(start, entries),
        np.searchsorted(pairs, np.arange(size * actions + 1)),
        moves.col[kept].astype(np.int64),
        moves.data[kept],
        penalties.ravel()[pairs if penalties.ndim == 2 else pairs // actions],
        costs[pairs],
        budget_array(budget, costs.shape[1]),
    )
    for pair in np.flatnonzero(mask & (np.diff(tables.edges) == 0))[:1]:
        raise not_one(0, f"{tables.place(pair)}, which allowed= could rule out")
    return tables


def _numbers(name: str, values: Any) -> Floats:
    try:
        array = as_array(cast(Any, values).toarray() if sparse.issparse(values) else values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; make them equal") from None
    if array.dtype.kind not in "biuf":
        fix = "; for a step function, use ConstrainedMDP.from_step" * callable(values)
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}{fix}")
    return np.asarray(array, float)


def _by_pair(transitions: Any) -> Any:
    """Return a sparse matrix with a row for each pair."""
    parts = transitions if isinstance(transitions, list | tuple) else ()
    is_list = any(map(sparse.issparse, parts))
    if parts and all(isinstance(one, np.ndarray) and one.ndim == 2 for one in parts):
        if len(parts) > 1 and parts[0].shape == (len(parts),) * 2:
            raise InputError(
                "transitions could hold a matrix for each action or for each state; give "
                "np.stack(transitions, axis=1) for the first, or np.stack(transitions)"
            )
        is_list = len(set(parts[0].shape)) == 1
    matrix: Any
    if is_list:
        shapes = {np.shape(one) for one in transitions}
        if len(shapes) > 1 or len(set(*shapes)) > 1:
            raise InputError("the transitions of the actions must be square, and of one size")
        stacked = sparse.vstack([sparse.csr_array(one) for one in transitions], format="csr")
        matrix = stacked[np.arange(stacked.shape[0]).reshape(len(transitions), -1).T.ravel()]
    else:
        matrix = transitions
        if not sparse.issparse(matrix):
            matrix = _numbers("transitions", matrix)
    shape = matrix.shape
    is_cube = len(shape) == 3 and shape[0] == shape[2]
    if not (all(shape) and (is_cube or (len(shape) == 2 and shape[0] % shape[1] == 0))):
        raise InputError(
            f"transitions has shape {shape}; give (states, actions, states), or (states * actions, "
            "states), or a list with a matrix for each action"
        )
    by_pair = sparse.csr_array(matrix.reshape((-1, shape[-1])), dtype=float, copy=True)
    by_pair.sum_duplicates()
    return by_pair


def _states(states: Any, size: int) -> tuple[Integers, tuple[str, ...]]:
    if states is None:
        return np.arange(size), ()
    entries = _numbers("states", states)
    if entries.ndim not in (1, 2) or len(entries) != size or (entries != entries.round()).any():
        raise InputError(f"states must list {size:,} whole numbers, or tuples of them")
    return np.array(states, np.int64), getattr(states[0], "_fields", ())


def _start(start: Any, states: Integers) -> Floats:
    if start is None:
        return np.eye(1, len(states)).ravel()
    given: Floats = _numbers("start", start)
    is_state = given.ndim == 0 or (isinstance(start, tuple) and given.shape == states.shape[1:])
    if is_state and given.shape == states.shape[1:]:
        given = 1.0 * (states == given).reshape(len(states), -1).all(axis=1)
    if given.shape != (len(states),) or not given.any():
        raise InputError("start must be one of the states, or a list with a probability for each")
    return given


def from_link(link: Scenario) -> Tables:
    """See `ConstrainedMDP.from_scenario`."""
    if link.hide_channel:
        raise InputError(
            "a hidden channel is no MDP, since the sensor does not see the state; use a scenario "
            "without hide_channel"
        )
    (ages, _, contexts), penalty = link.shape, link.slot_penalty
    if penalty.power or len(penalty.table) > ages:
        warnings.warn(
            f"the MDP charges every age from {ages} on as {ages}, which the link does not, so "
            "their optima differ; raise age_cap until doubling it no longer moves the optimum",
            stacklevel=3,
        )
    moves, start = context_moves(link)
    lag = np.resize(link.sensor.packet_age, contexts)
    idle, lost, delivered = state_moves(moves, lag, ages, link.dispersion_threshold)
    z, b, context = np.indices(link.shape).reshape(3, -1)
    tables = from_arrays(
        [idle, lost + delivered],
        penalty.at(z + 1, b),
        np.tile([0, 1], (len(z), 1)),
        link.budget,
        np.pad(start, (0, len(z) - contexts)),
        np.column_stack([z >= 0, link.can_send[context]]),
        np.column_stack([z + 1, b, context]),
    )
    return tables._replace(fields=("age", "dispersed", "context"), actions=("idle", "send"))
