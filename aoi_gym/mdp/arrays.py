"""The tables of an MDP that is given as arrays, or as a link."""

import warnings
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from aoi_gym.link.moves import context_moves, state_moves
from aoi_gym.link.scenario import Scenario
from aoi_gym.mdp.clock import Clock
from aoi_gym.mdp.entry_types import type_name
from aoi_gym.mdp.episodes import with_episodes
from aoi_gym.mdp.tables import MAX_ACTIONS, Tables, action_names, budget_array, checked, not_one
from aoi_gym.support.checks import Flags, Floats, Integers, as_array, check_choice, check_integer
from aoi_gym.support.errors import InputError

_ORDERS = "state", "action"
_Places = dict[tuple[int, ...], tuple[Integers, ...]]


class Arrays(NamedTuple):
    """Some arguments of `ConstrainedMDP`, as they were given."""

    transitions: Any
    penalties: Any
    costs: Any
    budget: Any
    start: Any
    allowed: Any
    states: Any
    terminal: Any = None
    durations: Any = None
    capped: Any = None


def from_arrays(given: Arrays, by: str | None, pairs: Any = None) -> Tables:
    """Return the tables without their criterion."""
    if pairs is not None and by is not None:
        raise InputError("pairs says which row is which; leave out by")
    order = _usual_order(given.transitions) if by is None else check_choice("by", by, _ORDERS)
    tables = _read(given, order, pairs)
    if (
        by is None
        and pairs is None
        and _fits_otherwise(given, other := _ORDERS[order == "state"], tables)
    ):
        warnings.warn(
            f"these arrays were read with the {order} first, but they also fit with the {other} "
            'first, which gives another model; say which with by="state" or by="action". '
            "pymdptoolbox has the action first",
            stacklevel=3,
        )
    return tables


def _fits_otherwise(given: Arrays, order: str, tables: Tables) -> bool:
    """Return whether the arrays are right in this order too, and then make other tables."""
    clock = Clock(0.5)  # Any criterion will do for the check of terminal states.
    try:
        found = _read(given, order, None)
        checked(found if found.terminal is None else with_episodes(found, clock, 0, False))
    except InputError:
        return False
    return not all(map(np.array_equal, cast(Any, found), cast(Any, tables)))


def _read(given: Arrays, order: str, pairs: Any) -> Tables:
    transitions, penalties, costs, budget, start, allowed, states, *_ = given
    rows = _stacked(transitions, order, pairs is not None)
    size, (pair_of_row, actions) = rows.shape[1], _pairs_of_rows(rows.shape, order, pairs)
    mask = np.bincount(pair_of_row, minlength=size * actions) > 0
    if allowed is not None:
        mask &= _flags("allowed", allowed, (size, actions)).ravel()
    terminal, capped = (
        None if flags is None else _flags(name, flags, (size,))
        for name, flags in (("terminal", given.terminal), ("capped", given.capped))
    )
    ordered = np.argsort(pair_of_row)
    found = rows[ordered].tocoo()
    kept = mask[pair_of_row[ordered[found.row]]] & (found.data != 0)
    row, targets = ordered[found.row[kept]], found.col[kept].astype(np.int64)
    state, action = np.divmod(pair_of_row[row], actions)
    # Where each transition finds its value, in an array of each shape. A later shape wins a tie.
    cube = (actions, size, size) if order == "action" else (size, actions, size)
    by_row: _Places = {rows.shape[:1]: (row,), (size, actions): (state, action)}
    by_target: _Places = {cube: (*((state, action)[:: -1 if order == "action" else 1]), targets)}

    def spread(name: str, values: Any) -> Floats:
        array = _numbers(name, values)
        if (where := (by_row | by_target | {(size,): (state,)}).get(array.shape)) is None:
            raise InputError(
                f"{name} has shape {array.shape}; give ({size},), ({size}, {actions}) or {cube}"
            )
        return np.asarray(array[where])

    costs = np.zeros((size, actions)) if costs is None else _numbers("costs", costs)
    is_one_cost = costs.shape in by_row or (costs.shape == cube and isinstance(budget, Real))
    costs = costs[..., None] if is_one_cost else costs
    if (places := (by_row | by_target).get(costs.shape[:-1])) is None:
        shape = costs.shape[: -1 if is_one_cost else None]
        raise InputError(
            f"costs has shape {shape}; give ({size}, {actions}, costs) or ({size}, {actions})"
        )
    entries, fields = _states(states, size)
    tables = Tables(
        entries,
        fields,
        action_names(actions),
        _start(start, entries),
        np.searchsorted(pair_of_row[row], np.arange(size * actions + 1)),
        targets,
        found.data[kept],
        spread("penalties", penalties),
        costs[places],
        budget_array(budget, costs.shape[-1]),
        types=_type_names(states),
        capped=capped,
        terminal=terminal,
        durations=None if given.durations is None else spread("durations", given.durations),
    )
    if terminal is not None:  # Their rows are never played, so they may be empty.
        mask &= ~terminal.repeat(actions)
    for pair in np.flatnonzero(mask & (np.diff(tables.edges) == 0))[:1]:
        raise not_one(0, f"{tables.place(pair)}, which allowed= could rule out")
    return tables


def _numbers(name: str, values: Any) -> Floats:
    if isinstance(values, list | tuple) and any(map(sparse.issparse, values)):
        values = [_numbers(name, part) for part in values]
    try:
        array = as_array(cast(Any, values).toarray() if sparse.issparse(values) else values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; make them equal") from None
    if array.dtype.kind not in "biuf":
        fix = "; for a step function, use ConstrainedMDP.from_step" * callable(values)
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}{fix}")
    return np.asarray(array, float)


def _flags(name: str, flags: Any, shape: tuple[int, ...]) -> Flags:
    item, items = ("pair", "each state's actions") if len(shape) == 2 else ("state", "states")
    if (given := _numbers(name, flags)).shape != shape:
        raise InputError(f"{name} has shape {given.shape}; give a flag for each {item}, as {shape}")
    if not np.isin(given, (0, 1)).all():
        warnings.warn(
            f"{name} holds other numbers than 0 and 1, and each is read as a flag for its place; "
            f"for a list of {items}, give True at those places",
            stacklevel=5,
        )
    return np.asarray(given != 0)


def _usual_order(transitions: Any) -> str:
    """A list of square matrices has one for each action, and all else has the state first."""
    parts = transitions if isinstance(transitions, list | tuple) else ()
    if parts and all(isinstance(one, np.ndarray) and one.ndim == 2 for one in parts):
        if len(parts) > 1 and parts[0].shape == (len(parts),) * 2:
            raise InputError(
                "transitions could hold a matrix for each action or for each state; say which, "
                'with by="action" or by="state"'
            )
        return _ORDERS[len(set(parts[0].shape)) == 1]
    return _ORDERS[any(map(sparse.issparse, parts))]


def _stacked(transitions: Any, order: str, has_pairs: bool) -> Any:
    """Return a sparse matrix with the rows in the order in which they were given."""
    matrix: Any
    if isinstance(transitions, list | tuple) and any(map(sparse.issparse, transitions)):
        if len(shapes := {np.shape(part) for part in transitions}) > 1:
            raise InputError("the transitions of the actions must be square, and of one size")
        shape = (len(transitions), *shapes.pop())
        matrix = sparse.vstack([sparse.csr_array(part) for part in transitions])
    else:
        matrix = (
            transitions if sparse.issparse(transitions) else _numbers("transitions", transitions)
        )
        shape = matrix.shape
    is_cube = len(shape) == 3 and shape[order == "action"] == shape[2] and not has_pairs
    if not all(shape) or not (
        is_cube or (len(shape) == 2 and (has_pairs or not shape[0] % shape[1]))
    ):
        raise InputError(
            f"transitions has shape {shape}; give (states, actions, states), or (states * actions, "
            'states), or (actions, states, states) with by="action", or any rows with pairs='
        )
    rows = sparse.csr_array(matrix.reshape((-1, shape[-1])), dtype=float, copy=True)
    rows.sum_duplicates()
    return rows


def _pairs_of_rows(shape: tuple[int, int], order: str, pairs: Any) -> tuple[Integers, int]:
    """Return the pair of each row, and the number of actions."""
    count, size = shape
    if pairs is None:
        numbers = np.arange(count).reshape(size, -1)
        return (numbers.T if order == "action" else numbers).ravel(), count // size
    given = _numbers("pairs", pairs)
    if given.shape == (2, count) and (given == given.round()).all() and given.min() >= 0:
        actions = check_integer("the number of actions", int(given[1].max()) + 1, 1, MAX_ACTIONS)
        numbers = (given[0] * actions + given[1]).astype(np.int64)
        if given[0].max() < size and len(np.unique(numbers)) == count:
            return numbers, actions
    raise InputError(
        f"pairs must be (states, actions), with the numbers of a distinct pair for each of the "
        f"{count:,} rows"
    )


def _type_names(states: Any) -> tuple[str, ...]:
    if not isinstance(states, list | tuple):
        return ()
    rows = (state if np.ndim(state) else [state] for state in states)
    names = tuple(map(type_name, zip(*rows, strict=True)))
    return names if set(names) != {"int"} else ()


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
    given = Arrays(
        [idle, lost + delivered],
        penalty.at(z + 1, b),
        np.tile([0, 1], (len(z), 1)),
        link.budget,
        np.pad(start, (0, len(z) - contexts)),
        np.column_stack([z >= 0, link.can_send[context]]),
        np.column_stack([z + 1, b, context]),
    )
    return from_arrays(given, "action")._replace(
        fields=("age", "dispersed", "context"), actions=("idle", "send")
    )
