"""The tables that an MDP's environments read. A slot takes one uniform draw, which picks a move."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats, Integers

# Keeps an environment's stream apart from the `default_rng(seed)` of an agent, and from its spawn.
_SPAWN_KEY = (0x4D4450,)


class Dynamics(NamedTuple):
    """An MDP, laid out for drawing. An action that is not allowed plays as the lowest that is.

    Attributes:
        pairs: The pair that each pair plays as, shape (S * A,).
        spans: The first and the last move of that pair, shape (S * A, 2).
        thresholds: A move is drawn if it is its pair's first with a threshold above the draw.
        targets: Each move's next state.
        values: Each move's penalty and then its costs, shape (M, 1 + K).
        start: The thresholds of the first state, shape (S,).
        terminal: Whether the episode is over in each state.
        durations: Of each move, or None.
    """

    pairs: Integers
    spans: Integers
    thresholds: Floats
    targets: Integers
    values: Floats
    start: Floats
    terminal: Flags
    durations: Floats | None


def played_actions(mdp: ConstrainedMDP) -> Integers:
    """Return the action that each one plays as, shape (S, A)."""
    allowed = mdp.allowed
    return np.where(allowed, np.arange(mdp.actions), allowed.argmax(axis=1)[:, None])


@lru_cache(maxsize=4)
def dynamics_of(mdp: ConstrainedMDP) -> Dynamics:
    """Return the tables, which all environments of one MDP share."""
    tables, (size, actions) = mdp.tables, mdp.shape
    pairs = (played_actions(mdp) + actions * np.arange(size)[:, None]).ravel()
    edges, thresholds = tables.edges, tables.chances.copy()
    # One running sum over all moves would round a rare move away.
    moves, ends = edges[:-1] + 1, edges[1:]
    while len(moves := moves[(inside := moves < ends)]):
        ends = ends[inside]
        thresholds[moves] += thresholds[moves - 1]
        moves += 1
    spans, start = np.column_stack([edges[pairs], edges[pairs + 1] - 1]), tables.start.cumsum()
    values = np.column_stack([tables.penalties, tables.costs])
    thresholds[spans[:, 1]], start = 1.0, start / start[-1]
    targets, terminal = tables.targets.copy(), mdp.terminal.copy()
    return Dynamics(pairs, spans, thresholds, targets, values, start, terminal, tables.durations)


def stream_seed(seed: int | None) -> np.random.SeedSequence:
    """Return the seed of the stream that an environment with this seed draws from."""
    return np.random.SeedSequence(seed, spawn_key=_SPAWN_KEY)
