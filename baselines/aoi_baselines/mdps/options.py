"""A plain decision process, and the steps of policy iteration on it.

Each *node* has some *options*, which are the rows of a matrix. A *choice* gives each node one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.tiered import tiered

# Sweeps between two evaluations. They are far cheaper, and each looks further ahead.
_SWEEPS = 6


class Options(NamedTuple):
    """Option i belongs to the node `owners[i]`. They are sorted, and each node has one or more."""

    owners: Integers
    matrix: sparse.csr_array

    @property
    def edges(self) -> Integers:
        """Where each node's options start, and then their number."""
        return np.append(0, np.bincount(self.owners).cumsum())

    def improve(
        self, choice: Integers, cost: Floats, values: Floats, margin: float, in_place: bool
    ) -> tuple[Integers, Floats]:
        """Return a choice that is no worse, and if it is the same, what each node could still save.

        Args:
            cost: Each option's, less the gain.
            values: Each node's value under `choice`, and the size of the terms in that.
            margin: An option changes only if another is better by this share of their terms.
            in_place: A sweep uses its own new values. That crosses a long corridor at once, but
                while the gain is far off, it favours the nodes that are swept last.
        """
        rows = self.matrix.indptr, self.matrix.indices, self.matrix.data
        rows = rows[0].astype(np.uint64), rows[1].astype(np.uint32), rows[2]
        better, own = choice.copy(), (values[:, 0].copy(), values[:, 1].copy())
        return better, _improve(self.edges, rows, cost, *own, better, margin, in_place)

    def steer(self, choice: Integers, targets: Flags, reluctance: float = 30.0) -> Integers:
        """Change the choice, outside the targets, so that each node can lead to them.

        Each node takes its likeliest way there, which keeps the values small. Changing an option
        counts as a transition with the probability exp(-reluctance).
        """
        nodes, options = len(choice), np.arange(len(self.owners))
        moves = self.matrix.tocoo()
        changes = np.where(choice[self.owners] == options, 0.0, reluctance)
        lengths = 1e-3 + np.append(-np.log(np.minimum(moves.data, 1)), changes)
        ends = np.append(moves.col, nodes + options), np.append(nodes + moves.row, self.owners)
        places = tuple(one.astype(np.int32) for one in ends)
        backward: Any = sparse.csr_array((lengths, places), shape=(nodes + len(options),) * 2)
        sources = np.flatnonzero(targets).astype(np.int32)
        ways = csgraph.dijkstra(backward, indices=sources, return_predecessors=True, min_only=True)
        return np.where(ways[1][:nodes] < 0, choice, ways[1][:nodes] - nodes)


@tiered
def _improve(
    edges: Integers,
    rows: tuple[Any, Any, Floats],
    cost: Floats,
    values: Floats,
    sizes: Floats,
    choice: Integers,
    margin: float,
    in_place: bool,
) -> Floats:
    """Sweep back and forth. A value only falls, so the gain of the new choice cannot be higher."""
    (firsts, columns, chances), nodes, residual = rows, len(choice), np.zeros(len(choice))
    for sweep in range(_SWEEPS):
        changes, before = 0, values if in_place else values.copy()
        for turn in range(nodes):
            node = turn if sweep & 1 else nodes - 1 - turn
            best, least, own = choice[node], np.inf, 0.0
            for option in range(np.uint64(edges[node]), np.uint64(edges[node + 1])):
                value = cost[option]
                for entry in range(firsts[option], firsts[option + np.uint64(1)]):
                    value += chances[entry] * before[columns[entry]]
                own = value if np.int64(option) == choice[node] else own
                if value < least:
                    best, least = np.int64(option), value
            if least < own:
                size = sizes[node] + abs(cost[best])
                for entry in range(firsts[best], firsts[best + 1]):
                    size += chances[entry] * sizes[columns[entry]]
                if own - least > margin * size:
                    choice[node], own, changes = best, least, changes + 1
                else:
                    residual[node] = own - least
            if own < values[node] - margin * sizes[node]:
                values[node] = own
        if not changes:
            break
    return residual
