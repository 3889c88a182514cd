"""Terminal states, a discount and a horizon, as the tables hold them.

A terminal state leads to itself for free, whatever the action. With a horizon, each state is listed
once for each time, and all those at the horizon are terminal.
"""

import numpy as np

from aoi_gym.mdp.clock import Clock
from aoi_gym.mdp.tables import Tables, check_criterion, too_long
from aoi_gym.support.checks import Flags, Integers
from aoi_gym.support.errors import InputError


def with_episodes(tables: Tables, clock: Clock, max_states: int, is_pruned: bool) -> Tables:
    """Return the tables under a discount or a horizon. So far they flag only the user's terminals.

    Args:
        is_pruned: List a state only at the times at which it can be reached.
    """
    discount, horizon = check_criterion(*clock, True, tables.durations is not None)
    size = len(tables.states)
    terminal = np.zeros(size, bool) if tables.terminal is None else tables.terminal
    tables = tables._replace(discount=discount, horizon=horizon)
    if horizon is None:
        return _copied(tables, np.arange(size), terminal, None)
    if "time" in tables.fields:
        raise InputError('a horizon adds the entry "time" to each state; rename your own')
    if is_pruned:
        keys = _reached(tables, terminal, horizon, max_states)
    elif size * (horizon + 1) > max_states:
        raise too_long(horizon, max_states)
    else:
        keys = np.arange(size * (horizon + 1))
    sources, times = np.divmod(keys, horizon + 1)
    timed = _copied(tables, sources, terminal[sources] | (times == horizon), keys)
    return timed._replace(
        states=np.column_stack([tables.states[sources], times]),
        fields=tables.fields and (*tables.fields, "time"),
        types=tables.types and (*tables.types, "int"),
        start=tables.start[sources] * (times == 0),
    )


def _reached(tables: Tables, terminal: Flags, horizon: int, max_states: int) -> Integers:
    """Return `state * (horizon + 1) + time` for all that can be reached, in rising order."""
    edges, layers = tables.edges[:: len(tables.actions)], [np.flatnonzero(tables.start)]
    count = len(layers[0])
    while len(layers[-1]) and len(layers) <= horizon:
        going = layers[-1][~terminal[layers[-1]]]
        layers.append(np.unique(tables.targets[_ranges(edges[going], edges[going + 1])]))
        if (count := count + len(layers[-1])) > max_states:
            raise too_long(horizon, max_states)
    keys = [layer.astype(np.int64) * (horizon + 1) + time for time, layer in enumerate(layers)]
    return np.sort(np.concatenate(keys))


def _copied(tables: Tables, sources: Integers, terminal: Flags, keys: Integers | None) -> Tables:
    """Give each new state its source's transitions, one time step on if there are `keys`."""
    actions = len(tables.actions)
    pairs, is_over = (
        (actions * sources[:, None] + np.arange(actions)).ravel(),
        terminal.repeat(actions),
    )
    firsts = np.where(is_over, 0, tables.edges[pairs])
    lengths = np.where(is_over, 1, tables.edges[pairs + 1] - firsts)
    chosen, is_live = _ranges(firsts, firsts + lengths), ~is_over.repeat(lengths)
    owners, targets = (np.arange(len(pairs)) // actions).repeat(lengths), tables.targets[chosen]
    if keys is not None:
        span = (tables.horizon or 0) + 1
        targets = np.searchsorted(keys, targets * span + keys[owners] % span + 1)
    return tables._replace(
        edges=np.append(0, lengths.cumsum()),
        targets=np.where(is_live, targets, owners),
        chances=np.where(is_live, tables.chances[chosen], 1.0),
        penalties=np.where(is_live, tables.penalties[chosen], 0.0),
        costs=np.where(is_live[:, None], tables.costs[chosen], 0.0),
        terminal=terminal,
        capped=None if tables.capped is None else tables.capped[sources],
    )


def _ranges(firsts: Integers, lasts: Integers) -> Integers:
    """Return the numbers from each first up to its last, one range after another."""
    lengths = lasts - firsts
    return np.asarray(np.arange(lengths.sum()) + (lasts - lengths.cumsum()).repeat(lengths))
