"""The tables of a constrained MDP, and their one check.

A *pair* is a state and an action, numbered `state * actions + action`. A *move* is one thing that
can then happen: a next state, with the penalty and the costs that come with it.
"""

import keyword
import math
import operator
import reprlib
from collections import namedtuple
from enum import EnumType
from functools import lru_cache
from typing import Any, NamedTuple, SupportsInt, cast

import numpy as np

from aoi_gym.mdp.clock import Clock
from aoi_gym.mdp.entry_types import named_type
from aoi_gym.support.checks import (
    Flags,
    Floats,
    Integers,
    check_integer,
    check_number,
    check_probabilities,
)
from aoi_gym.support.errors import InputError

# Larger values could overflow in the totals that the solver forms.
MAX_VALUE = 1e60
MAX_ENTRY = 2**61
MAX_ACTIONS, MAX_COSTS = 10_000, 64
# Probabilities that were made in 32 bits miss 1 by about this much.
_ROUNDING = 1e-6


class Tables(NamedTuple):
    """An MDP with S states of d entries, A actions, K costs and M moves.

    Attributes:
        states: Shape (S, d), or (S,) if a state is one number.
        fields: The names of a state's entries, or none.
        actions: The names of the actions.
        start: The law of the first state, shape (S,).
        edges: A pair has the moves from its edge to the next, shape (S * A + 1,). A pair without
            any is not allowed.
        targets, chances, penalties: Of each move, shape (M,).
        costs: Shape (M, K).
        budgets: Shape (K,), and infinite for a cost that has none.
        types: The name of each entry's type, as in `entry_types`, or none if all are plain.
        capped: Which states stand for all that lie beyond a cap, shape (S,), if that was said.
        discount, horizon, terminal: As in `episodes`. `terminal` goes with either of the two.
        durations: Of each move, if the model is semi-Markov.
    """

    states: Integers
    fields: tuple[str, ...]
    actions: tuple[str, ...]
    start: Floats
    edges: Integers
    targets: Integers
    chances: Floats
    penalties: Floats
    costs: Floats
    budgets: Floats
    types: tuple[str, ...] = ()
    capped: Flags | None = None
    discount: float | None = None
    horizon: int | None = None
    terminal: Flags | None = None
    durations: Floats | None = None

    @property
    def clock(self) -> Clock:
        """The discount and the horizon."""
        return Clock(self.discount, self.horizon)

    @property
    def times(self) -> Integers:
        """Each state's time, which is 0 without a horizon."""
        return np.zeros(len(self.states), np.int64) if self.horizon is None else self.states[:, -1]

    @property
    def untimed(self) -> Integers:
        """Each state's number among those that the step sees, which lack the time."""
        if self.horizon is None:
            return np.arange(len(self.states))
        return np.append(0, np.diff(self.states[:, :-1], axis=0).any(axis=1).cumsum())

    @property
    def entry_names(self) -> list[str]:
        """What to call each entry of a state."""
        count = self.states[0].size - (self.horizon is not None)
        own = ["state"] if count == 1 else [f"state[{i}]" for i in range(count)]
        return [*self.fields] or own + ["time"] * (self.horizon is not None)

    def spans(self) -> Floats:
        """Return each pair's expected span, as `clock` has it, shape (S * A,)."""
        if self.terminal is None:
            own = np.ones(len(self.targets)) if self.durations is None else self.durations
        else:
            owners = np.arange(len(self.states)).repeat(np.diff(self.edges[:: len(self.actions)]))
            own = self.clock.spans(self.times[owners], self.terminal[self.targets])
        allowed, spans = np.diff(self.edges) > 0, np.ones(len(self.edges) - 1)
        spans[allowed] = np.add.reduceat(self.chances * own, self.edges[:-1][allowed])
        return spans

    def entry_types(self) -> list[type | None]:
        """Return the type of each entry, with None for an enum that is not defined here."""
        entries = self.states.reshape(len(self.states), -1).T
        return [named_type(*own) for own in zip(self.types, map(_distinct, entries), strict=False)]

    def state_list(self, rows: Any = slice(None)) -> list[Any]:
        """Return states as a user writes them: numbers, tuples or named tuples."""
        states = self.states[rows].tolist()
        if kinds := [kind or int for kind in self.entry_types()]:
            is_flat = self.states.ndim == 1
            states = [kinds[0](x) if is_flat else [*map(operator.call, kinds, x)] for x in states]
        if self.states.ndim == 1:
            return list(states)
        return list(map(_named(self.fields)._make if self.fields else tuple, states))

    def place(self, pair: SupportsInt) -> str:
        """Say which state and action a pair is, for an error."""
        state, action = divmod(int(pair), len(self.actions))
        return place(self.state_list([state])[0], action)

    def means(self, offsets: Floats | None = None) -> Floats:
        """Return each pair's expected penalty and then its expected costs, shape (S * A, 1 + K).

        Any `offsets` are first taken off for each unit of time, so that they cost no digits.
        """
        allowed = np.diff(self.edges) > 0
        firsts, means = self.edges[:-1][allowed], np.zeros((len(allowed), 1 + len(self.budgets)))
        for k, values in enumerate((self.penalties, *self.costs.T)):
            if offsets is not None and offsets[k]:
                values = values - offsets[k] * (1 if self.durations is None else self.durations)
            terms = self.chances * values
            sums = np.add.reduceat(terms, firsts)
            if terms.min() < 0 < terms.max():  # What is left where the terms cancel is rounding.
                sums[np.abs(sums) < 1e-15 * np.add.reduceat(np.abs(terms), firsts)] = 0
            means[allowed, k] = sums
        return means

    def pair_of(self, move: int | np.integer) -> int:
        """Return the pair that a move belongs to."""
        return int(np.searchsorted(self.edges, move, "right")) - 1


def _distinct(values: Integers) -> list[int]:
    return list(np.unique(values).tolist())


@lru_cache(maxsize=64)
def _named(fields: tuple[str, ...]) -> Any:
    kind = cast(Any, namedtuple)("State", fields)
    kind.__reduce__ = lambda state: (_state, (fields, tuple(state)))  # No module holds the class.
    return kind


def _state(fields: tuple[str, ...], values: tuple[int, ...]) -> Any:
    return _named(fields)._make(values)


def place(state: object, action: int) -> str:
    """Say where something went wrong."""
    return f"in state {state!r} with action {action}"


def action_names(actions: object) -> tuple[str, ...]:
    """Return the names of the actions, from their number or their names."""
    if isinstance(actions, EnumType) or (isinstance(actions, np.ndarray) and actions.ndim == 1):
        actions = list(actions)
    if not isinstance(actions, list | tuple):
        return tuple(map(str, range(check_integer("actions", actions, 1, MAX_ACTIONS))))
    if not all(isinstance(one, str) for one in actions) or len(set(actions)) < len(actions):
        raise InputError(
            f"actions must be their number, or distinct names, not {reprlib.repr(actions)}; "
            "a step gets the actions as 0, 1, 2 and so on"
        )
    check_integer("the number of actions", len(actions), 1, MAX_ACTIONS)
    # A subclass of str, such as an enum, would be saved as another text.
    return tuple(map(str.__str__, actions))


def budget_array(budget: Any, costs: int) -> Floats:
    """Return one limit for each cost."""
    if budget is None:
        return np.full(costs, math.inf)
    given = budget.tolist() if isinstance(budget, np.ndarray) else budget
    given = given if isinstance(given, list | tuple) else [given]
    if len(given) != costs:
        raise InputError(
            f"the model has {costs} cost{'s' * (costs > 1)} but {len(given)} "
            f"budget{'s' * (len(given) != 1)}; give one for each cost, with None for no limit"
        )
    limits = f"[{-MAX_VALUE}, {MAX_VALUE}]"
    return np.array(
        [math.inf if x in (None, math.inf) else check_number("budget", x, limits) for x in given]
    )


def check_criterion(
    discount: object, horizon: object, has_terminal: bool, has_durations: bool
) -> Clock:
    """Return the discount and the horizon, if they are right and go with the rest."""
    clock = Clock(
        None if discount is None else check_number("discount", discount, "(0, 1)"),
        None if horizon is None else check_integer("horizon", horizon),
    )
    if has_durations and (clock.has_episodes or has_terminal):
        raise InputError(
            "durations are for a long-run mean, and do not go with a discount, a horizon or "
            "terminal states; leave out one or the other"
        )
    if has_terminal and not clock.has_episodes:
        raise InputError(
            "terminal needs a discount or a horizon, since the long-run mean of a model that ends "
            "is 0; give one of them"
        )
    return clock


def checked(tables: Tables) -> Tables:
    """Return the tables, read-only and with each law summing to 1, or say what is wrong."""
    _check_states(tables)
    edges, chances, size = tables.edges, tables.chances, len(tables.states)
    if not 0 < tables.costs.shape[1] <= MAX_COSTS:
        raise InputError(f"give 1 to {MAX_COSTS} costs, not {tables.costs.shape[1]}")
    for name, values in (("penalty", tables.penalties), ("cost", tables.costs)):
        for move in np.argwhere(~(np.abs(values) <= MAX_VALUE))[:1]:
            raise InputError(
                f"the {name} is {values[*move]} {tables.place(tables.pair_of(move[0]))}; it must "
                f"be a finite number, from {-MAX_VALUE:g} to {MAX_VALUE:g}"
            )
    for move in np.flatnonzero(~(chances > 0))[:1]:
        where = tables.place(tables.pair_of(move))
        raise InputError(f"a probability is {chances[move]} {where}; it must lie in [0, 1]")
    if (durations := tables.durations) is not None:
        for move in np.flatnonzero(~((durations >= 1 / MAX_VALUE) & (durations <= MAX_VALUE)))[:1]:
            raise InputError(
                f"the duration is {durations[move]} {tables.place(tables.pair_of(move))}; it must "
                f"be a positive number, from {1 / MAX_VALUE:g} to {MAX_VALUE:g}"
            )
    lengths = np.diff(edges)
    for state in np.flatnonzero(~lengths.reshape(size, -1).any(axis=1))[:1]:
        raise no_action(tables.state_list([state])[0])
    _check_episodes(tables)
    sums = np.add.reduceat(chances, edges[:-1][lengths > 0])
    for wrong in np.flatnonzero(np.abs(sums - 1) > _ROUNDING)[:1]:
        raise not_one(sums[wrong], tables.place(np.flatnonzero(lengths)[wrong]))
    start = check_probabilities("start", tables.start)
    if abs(start.sum() - 1) > _ROUNDING:
        raise not_one(start.sum(), "in start")
    chances = chances / np.repeat(_divisor(sums), lengths[lengths > 0])
    start, actions = start / _divisor(start.sum()), action_names(tables.actions)
    tables = tables._replace(chances=chances, start=start, actions=actions)
    for array in tables:
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    return tables


def _check_episodes(tables: Tables) -> None:
    """Only a damaged file can fail most of this."""
    terminal, horizon = tables.terminal, tables.horizon
    check_criterion(tables.discount, horizon, terminal is not None, tables.durations is not None)
    is_whole = terminal is not None or not tables.clock.has_episodes
    if terminal is not None:
        owners = np.arange(len(terminal)).repeat(np.diff(tables.edges[:: len(tables.actions)]))
        is_over = terminal[owners]
        is_whole = (tables.targets == owners)[is_over].all()
        is_whole &= not (tables.penalties[is_over].any() or tables.costs[is_over].any())
        if horizon is not None and (is_whole := is_whole and tables.states.ndim == 2):
            times = tables.times
            is_whole = (times[tables.targets] == times[owners] + ~is_over).all()
            is_whole &= terminal[times == horizon].all() and not tables.start[times != 0].any()
            is_whole &= 0 <= times.min() <= times.max() <= horizon
    if not is_whole:
        raise InputError("the terminal states do not fit the other tables; save the MDP again")


def _divisor(sums: Any) -> Any:
    """A law that is right already stays as it is, so that saving and loading changes nothing."""
    return np.where(np.abs(sums - 1) > 1e-13, sums, 1.0)


def too_long(horizon: int, max_states: int) -> InputError:
    """Return the refusal of a horizon."""
    return InputError(
        f"with a horizon of {horizon:,} the model has more than {max_states:,} states, since each "
        "is listed once for each time; shorten the horizon, give a discount in its place, or raise "
        "max_states"
    )


def not_one(total: float, where: str) -> InputError:
    """Return the refusal of a law."""
    return InputError(f"the probabilities sum to {total:.9g} {where}; make them sum to 1")


def no_action(state: object) -> InputError:
    """Return the refusal of a state in which nothing may be done."""
    return InputError(
        f"no action is allowed in state {state!r}; allow at least one, such as an action that idles"
    )


def _check_states(tables: Tables) -> None:
    states, fields = tables.states.reshape(len(tables.states), -1), tables.fields
    if not states.size or states.min() < -MAX_ENTRY or states.max() > MAX_ENTRY:
        raise InputError(f"a state has one entry or more, each within {MAX_ENTRY:.1e} of 0")
    ordered = states[np.lexsort(states.T)]
    for row in np.flatnonzero((ordered[1:] == ordered[:-1]).all(axis=1))[:1]:
        raise InputError(f"the state {ordered[row].tolist()} is listed twice; list each once")
    if len(tables.types) not in (0, states.shape[1]):
        raise InputError("the types do not fit a state's entries; save the MDP again")
    are_names = all(x.isidentifier() and x[0] != "_" and not keyword.iskeyword(x) for x in fields)
    if fields and not (are_names and (len(set(fields)),) * 2 == (len(fields), states.shape[1])):
        raise InputError(f"{reprlib.repr(fields)} are not distinct names for a state's entries")
