"""An MDP as matrices, and the chain that a policy makes of it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_baselines.markov.long_run import SparseChain, closed_classes
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats


@dataclass(frozen=True)
class MDPMetrics:
    """A policy's figures from the start: long-run means, or whatever the MDP's criterion asks for.

    Attributes:
        penalty: The mean penalty, or with a discount or a horizon its expected sum.
        costs: The same for each cost.
    """

    penalty: float
    costs: tuple[float, ...]


def as_metrics(values: Floats) -> MDPMetrics:
    """Return the metrics of a penalty that is followed by its costs."""
    return MDPMetrics(float(values[0]), tuple(values[1:].tolist()))


class MDPModel(NamedTuple):
    """A row for each pair of a state and an action. One that is not allowed has an empty row.

    Attributes:
        matrix: The law of the next state, shape (S * A, S).
        signals: The expected penalty, and then each expected cost, shape (S * A, 1 + K).
        start: The law of the first state, shape (S,).
    """

    matrix: sparse.csr_array
    signals: Floats
    start: Floats

    @property
    def allowed(self) -> Flags:
        """Which pairs are allowed, shape (S, A)."""
        return np.diff(self.matrix.indptr).reshape(len(self.start), -1) > 0

    def chain(self, policy: Floats) -> SparseChain:
        """Return the chain that a checked table makes."""
        return SparseChain(self.moves(policy))

    def moves(self, policy: Floats) -> sparse.csr_array:
        """Return that chain's matrix."""
        states, actions = np.nonzero(policy)
        places = states, states * policy.shape[1] + actions
        # A product that underflows would cut a move, and so change the closed classes.
        chances = np.maximum(policy[states, actions], 1e-100)
        weights = sparse.csr_array((chances, places), self.matrix.shape[::-1])
        return sparse.csr_array(weights @ self.matrix)


@lru_cache(maxsize=4)
def mdp_model(mdp: ConstrainedMDP) -> MDPModel:
    """Return an MDP's matrices."""
    tables, (size, actions) = mdp.tables, mdp.shape
    moves = np.maximum(tables.chances, 1e-200), tables.targets, tables.edges
    matrix = sparse.csr_array(moves, shape=(size * actions, size), copy=True)
    matrix.sum_duplicates()
    return MDPModel(matrix, tables.means(), tables.start)


def reached_states(mdp: ConstrainedMDP, policy: Floats) -> Flags:
    """Return the states in which a table can come to act."""
    model = mdp_model(mdp)
    graph, firsts = model.moves(policy), np.flatnonzero(model.start)
    steps = csgraph.dijkstra(graph, indices=firsts, unweighted=True, min_only=True)
    return np.asarray((steps < np.inf) & ~mdp.terminal)


def visited_states(mdp: ConstrainedMDP, policy: Floats) -> Flags:
    """Return the states whose occupancy is above 0, even if it is too small for a float."""
    reached = reached_states(mdp, policy)
    if mdp.clock.has_episodes:
        return reached
    return np.asarray(reached & (closed_classes(mdp_model(mdp).moves(policy)) >= 0))


def uniform_table(mdp: ConstrainedMDP) -> Floats:
    """Return the policy that takes each allowed action alike."""
    allowed = mdp.allowed
    return np.asarray(allowed / allowed.sum(axis=1, keepdims=True))
