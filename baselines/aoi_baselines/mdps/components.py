"""The end components of an MDP: the largest sets of states in which a policy can stay for good.

Inside one, every state can lead to every other, so its least gain is one number. Every policy ends
in one of them. So the problem splits in two: what to do inside each, and in which to end.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_baselines.mdps.model import MDPModel
from aoi_baselines.mdps.options import Options
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.tiered import tiered


class Components(NamedTuple):
    """The end components that can be reached, and the ways between them.

    Attributes:
        size: How many there are.
        states, labels: The states in them, and the component of each of those.
        inside, pairs: The process on those states, and the pair of each of its options.
        nodes: Each state's node in `between`, or -1 if it cannot be reached. The first nodes are
            the components, and the rest are the other states.
        between, exits: The process on those nodes, and the pair of each of its options. That is -1
            for a component's first option, which is to stay for good, and has an empty row.
    """

    size: int
    states: Integers
    labels: Integers
    inside: Options
    pairs: Integers
    nodes: Integers
    between: Options
    exits: Integers

    def sums(self, values: Floats) -> Floats:
        """Return the sum of the states' values over each component."""
        return np.asarray(np.bincount(self.labels, values, self.size), float)


def components_of(model: MDPModel) -> Components:
    """Drop each pair that can leave its strongly connected component, until none is left."""
    matrix, size = model.matrix, len(model.start)
    actions, lengths = matrix.shape[0] // size, np.diff(matrix.indptr)
    pairs, targets = np.arange(len(lengths)).repeat(lengths), matrix.indices
    sources, firsts = pairs // actions, np.flatnonzero(model.start)
    graph = _graph(
        np.append(sources, np.full(len(firsts), size)), np.append(targets, firsts), size + 1
    )
    is_reached = np.bincount(csgraph.breadth_first_order(graph, size)[0])[:size] > 0
    usable = (lengths > 0) & is_reached.repeat(actions)
    stays, entering = usable.copy(), matrix.tocsc()
    labels: Any
    while True:
        kept = stays[pairs]
        graph = _graph(sources[kept], targets[kept], size)
        labels = csgraph.connected_components(graph, connection="strong")[1]
        if not len(leaving := pairs[kept & (labels[sources] != labels[targets])]):
            break
        stays[leaving] = False
        _drop_ways_out(entering.indptr.astype(np.int64), entering.indices.astype(np.int64), stays)
    own, is_member = np.flatnonzero(stays), stays.reshape(size, -1).any(axis=1)
    states, passed = np.flatnonzero(is_member), np.flatnonzero(is_reached & ~is_member)
    inside = Options((is_member.cumsum() - 1)[own // actions], matrix[own][:, states])
    labels, nodes = np.unique(labels[states], return_inverse=True)[1], np.full(size, -1)
    count = int(labels.max()) + 1
    nodes[states], nodes[passed] = labels, count + np.arange(len(passed))
    exits = np.append(np.full(count, -1), np.flatnonzero(usable & ~stays))
    owners = np.append(np.arange(count), nodes[exits[count:] // actions])
    order = np.argsort(owners, kind="stable")
    moves = matrix[exits[count:]].tocoo()
    # A move back to the same node only delays the choice, so it is left out.
    onward = nodes[moves.col] != owners[count + moves.row]
    rows, chances = moves.row[onward], moves.data[onward]
    chances = chances / np.bincount(rows, chances)[rows]
    shape = len(exits), count + len(passed)
    ways = sparse.csr_array((chances, (count + rows, nodes[moves.col[onward]])), shape=shape)
    between = Options(owners[order], ways[order])
    return Components(count, states, labels, inside, own, nodes, between, exits[order])


def as_one_component(model: MDPModel) -> Components:
    """Take all states for one component, as suits a model in which all lead to one of them.

    Those that cannot be reached then get their best actions too.
    """
    size, pairs = len(model.start), np.flatnonzero(model.allowed)
    rows, edges = model.matrix, model.matrix.indptr[np.append(pairs, -1)]
    matrix = sparse.csr_array((rows.data, rows.indices, edges), (len(pairs), size))
    inside, zeros = Options(pairs // model.allowed.shape[1], matrix), np.zeros(size, np.int64)
    between = Options(zeros[:1], sparse.csr_array((1, 1)))
    return Components(1, np.arange(size), zeros, inside, pairs, zeros, between, np.full(1, -1))


def _graph(sources: Integers, targets: Any, size: int) -> Any:
    places = sources.astype(np.int32), targets.astype(np.int32)
    return sparse.csr_array((np.ones(len(sources)), places), shape=(size, size))


@tiered
def _drop_ways_out(edges: Integers, entering: Integers, stays: Flags) -> None:
    """Drop the pairs that lead to a state with none left, so that a long slide takes one pass."""
    left = stays.reshape(len(edges) - 1, -1).sum(axis=1)
    actions, lost = len(stays) // len(left), list(np.flatnonzero(left == 0))
    while lost:
        state = lost.pop()
        for pair in entering[edges[state] : edges[state + 1]]:
            if stays[pair]:
                stays[pair] = False
                left[pair // actions] -= 1
                if left[pair // actions] == 0:
                    lost.append(pair // actions)
