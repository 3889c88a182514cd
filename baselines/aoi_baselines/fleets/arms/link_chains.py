"""A link as finite matrices. Ages past its cap are charged as in `chains.tails`."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aoi_baselines.fleets.arms.arm import ArmChain
from aoi_baselines.fleets.iteration import PRECISION, UnsettledError, Work
from aoi_baselines.fleets.product import JointChain, Moves, in_rows
from aoi_baselines.links.chains.model import Model, build_model, outcome_matrices
from aoi_baselines.links.chains.tails import is_exact, state_costs
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Flags, Floats, Integers


class LinkChain(ArmChain):
    """A link's states, without the flag b if neither its penalty nor the policy reads that."""

    def __init__(self, link: Scenario, share: float, ages: int, table: np.ndarray | None) -> None:
        self.flags, self._link, self._share = 2, link, share
        if link.penalty != "violation":
            by_flag = np.zeros((1, 2)) if table is None else table.reshape(link.shape[0], 2, -1)
            self.flags = 1 + bool((by_flag[:, 0] != by_flag[:, 1]).any())
        self._model = model = build_model(link, ages or link.shape[0])
        self.ages, _, contexts = model.shape
        self.moves = moves_of(model, self.flags)
        self.cost = share * state_costs(model, model.penalty)[:, : self.flags].ravel()
        self.start = np.pad(model.start, (0, len(self.cost) - contexts))
        numbers = np.arange(len(self.cost)).reshape(self.ages, self.flags, contexts)
        self.of_state = np.broadcast_to(numbers[: link.shape[0]], link.shape).ravel()
        self.is_short = not is_exact(model, model.penalty)
        # A table that falls with age is charged no lower bound, so its cap must cover it.
        self.undercharges = bool(model.penalty.power) or not self.is_short

    def phases(self) -> Integers:
        return _phases(self._model, self.flags, self._link.sensor.size)

    def charge_waits(
        self,
        cost: Floats,
        axis: tuple[Sequence[int], int],
        chain: JointChain,
        reached: Flags,
        work: Work,
    ) -> None:
        """Replace the lower charge at the cap by E g(H + T - 1) under the policy."""
        model, (sizes, sensor) = self._model, axis
        rows = slice(-self.flags * model.shape[2], None)
        waiting, can_deliver = chain.waiting(sensor, rows)
        stuck, at_cap = ~waiting.reach(can_deliver, True)[0], in_rows(cost, sizes, sensor, rows)
        is_reached = in_rows(reached, sizes, sensor, rows).ravel()
        charge = _mean_at_delivery(model, waiting, stuck, is_reached, work)
        floor = state_costs(model, model.penalty)[-1, : self.flags].reshape(-1, 1)
        at_cap += self._share * (charge.reshape(at_cap.shape) - floor)


def moves_of(model: Model, flags: int) -> Moves:
    """Return the moves. With one flag, the states that differ only in b are merged."""
    matrices = outcome_matrices(model)
    if flags == 1:
        ages, _, contexts = model.shape
        merged = np.arange(ages * contexts).reshape(ages, 1, contexts).repeat(2, axis=1).ravel()
        merge = sparse.csr_array((np.ones(len(merged)), (np.arange(len(merged)), merged)))
        kept = np.arange(len(merged)).reshape(model.shape)[:, 0].ravel()
        matrices = [matrix[kept] @ merge for matrix in matrices]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return Moves(*matrices)


def _phases(model: Model, flags: int, own: int) -> Integers:
    """Return each state's place in the cycle of a periodic channel, or zeros if it has none.

    The sensor's automaton has `own` states.
    """
    known = model.shape[2] // own
    moves = model.moves.reshape(3, known, own, known, own).sum(axis=(0, 2, 4)) > 0
    depths = csgraph.shortest_path(sparse.csr_array(moves), unweighted=True, indices=0)
    # A context that cannot occur leads to ones that can, which gives its place.
    for context in np.flatnonzero(np.isinf(depths)):
        onward = csgraph.shortest_path(sparse.csr_array(moves), unweighted=True, indices=context)
        depths[context] = -onward[0] if np.isfinite(onward[0]) else 0
    levels = depths.astype(np.int64)
    source, target = np.nonzero(moves)
    period = int(np.gcd.reduce(levels[source] + 1 - levels[target]))
    return np.tile((levels % period).repeat(own), model.shape[0] * flags)


def _mean_at_delivery(
    model: Model, waiting: JointChain, stuck: Flags, reached: Flags, work: Work
) -> Floats:
    """Sum E g(H + T - 1) = g(H) + the sum over k of (g(H + k) - g(H + k - 1)) Pr{T > k}."""
    penalty, cap = model.penalty, model.shape[0]
    if penalty.power and (stuck & reached).any():
        return np.full(waiting.size, math.inf)
    surviving = reached.astype(float)
    total = np.full(waiting.size, float(penalty.at(cap, False)))
    for k in work.steps(waiting.size):
        surviving = waiting.expected(surviving) * reached
        before, now = penalty.at([cap + k, cap + k + 1], False)
        total += (now - before) * surviving
        if penalty.power:
            if surviving.max() * (k + 1) * now <= 1e-3 * PRECISION * penalty.at(cap, False):
                return total
        elif cap + k + 1 >= len(penalty.table):
            return total
    raise UnsettledError
