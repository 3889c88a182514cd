"""A small fleet as one MDP with explicit matrices.

Iteration on the product proves a result only if it is the same from all states, and only if the
chain mixes soon enough. The general solver needs neither, but it needs the whole matrix.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import sparse

from aoi_baselines.fleets.arms.arm import ArmChain
from aoi_baselines.fleets.iteration import UnsettledError
from aoi_baselines.fleets.product import Served
from aoi_baselines.markov.long_run import SparseChain
from aoi_baselines.mdps.solving import solve_mdp
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError


class JointMatrices:
    """The matrix of each choice of whom to serve. `entries` is their size in all."""

    def __init__(self, arms: Sequence[ArmChain], capacity: int) -> None:
        self._pairs = [(arm.moves.idle, arm.moves.served) for arm in arms]
        sets = (
            own for count in range(capacity + 1) for own in combinations(range(len(arms)), count)
        )
        self.choices = [sum(1 << sensor for sensor in own) for own in sets]
        self.entries = sum(math.prod(x.nnz for x in self._factors(own)) for own in self.choices)

    def optimum(self, costs: Sequence[Floats], start: Floats) -> tuple[float, Served]:
        """Return the least mean of these costs, one for each choice, and who is served."""
        rows = sparse.vstack([*map(self._matrix, self.choices)], format="csr")
        try:
            mdp = ConstrainedMDP(rows, np.transpose(costs), start=start, by="action")
            solution = solve_mdp(mdp)[0]
        except InputError:
            raise UnsettledError from None
        if not solution.certified:
            raise UnsettledError
        return solution.bound, np.array(self.choices, np.int16)[solution.policy.argmax(axis=1)]

    def mean(self, cost: Floats, start: Floats, served: Served) -> float:
        """Return a policy's long-run mean cost."""
        parts = (
            sparse.diags_array(1.0 * (served == choice)) @ self._matrix(choice)
            for choice in np.unique(served).tolist()
        )
        matrix = sparse.csr_array(reduce(lambda total, part: total + part, parts))
        try:
            chain = SparseChain(matrix)
        except InputError:
            raise UnsettledError from None
        if not chain.is_resolved:
            raise UnsettledError
        return float(chain.shares(start) @ cost)

    def _factors(self, choice: int) -> list[sparse.csr_array]:
        return [pair[choice >> sensor & 1] for sensor, pair in enumerate(self._pairs)]

    def _matrix(self, choice: int) -> sparse.csr_array:
        matrix = self._factors(choice)[0].copy()
        for factor in self._factors(choice)[1:]:
            matrix = sparse.csr_array(sparse.kron(matrix, factor, format="coo"))
        # A product that underflows would cut a transition, and so change the closed classes.
        matrix.data = np.maximum(matrix.data, 1e-200)
        return matrix
