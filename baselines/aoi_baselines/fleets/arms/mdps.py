"""An MDP with two actions as an arm. It may be periodic, and have several closed classes."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_baselines.fleets.arms.arm import Arm, ArmChain, Doubt
from aoi_baselines.fleets.arms.indices import (
    Lines,
    wrong_actions,
)
from aoi_baselines.fleets.arms.mdp_indices import finite_indices
from aoi_baselines.fleets.arms.mdp_matrices import arm_matrices
from aoi_baselines.fleets.product import Moves
from aoi_baselines.markov.long_run import SparseChain, sums_by
from aoi_baselines.mdps.cautions import warn_of_caps
from aoi_baselines.mdps.components import components_of
from aoi_baselines.mdps.model import MDPModel, mdp_model
from aoi_baselines.mdps.pricing import MARGINS, Pricing
from aoi_gym.envs.play import Keys
from aoi_gym.fleet.sensors import SensorStates, states_of
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats, Integers

# Fewer visits than this do not show that an action is never taken.
_FEW_VISITS = 20
_MOST_STEPS = 1000


class _Vertex(NamedTuple):
    value: float
    rate: float
    choice: Integers | None = None


class MDPArm(Arm[_Vertex]):
    """An MDP, which is solved without its weight, at the price over that weight."""

    def __init__(self, mdp: ConstrainedMDP, weight: float) -> None:
        self._mdp, self._weight, self._own = mdp, weight, arm_matrices(mdp)
        self.offset, self.spread = weight * self._own.least, weight * float(self._own.costs.max())
        signals = np.column_stack([self._own.costs.ravel(), np.tile([0, 1], mdp.shape[0])])
        self._model = MDPModel(mdp_model(mdp).matrix, signals, mdp.tables.start)
        self._parts = components_of(self._model)
        self._pricing = Pricing(self._model, self._parts)

    def idle(self) -> _Vertex:
        shares = SparseChain(self._own.idle).shares(self._model.start)
        return _Vertex(self._weight * float(shares @ self._own.costs[:, 0]), 0.0)

    def best(self, multiplier: float, start: _Vertex | None = None) -> _Vertex:
        cost = self._pricing.signals @ [1, multiplier / self._weight]
        all(self._pricing.improve(cost, margin) for margin in MARGINS)
        value, rate = (column := self._pricing.column()).means.tolist()
        return _Vertex(self._weight * value, rate, column.choice)

    def chain(self, share: float, ages: int = 0, table: np.ndarray | None = None) -> ArmChain:
        chain, (idle, send, costs, _) = ArmChain(), self._own
        chain.moves = Moves(idle, send, sparse.csr_array(send.shape))
        chain.start, chain.of_state = self._model.start, np.arange(len(costs))
        chain.cost, chain.surcharge = share * costs[:, 0], share * np.diff(costs)[:, 0]
        return chain

    def clocked_penalty(self, chances: Floats) -> float:
        """The clock becomes a part of the state."""
        idle, send, costs, least = self._own
        tick = np.roll(np.eye(len(chances)), 1, axis=1)
        idling, sending = (sparse.csr_array(own[:, None] * tick) for own in (1 - chances, chances))
        matrix = sparse.csr_array(sparse.kron(idling, idle) + sparse.kron(sending, send))
        matrix.eliminate_zeros()
        shares = SparseChain(matrix).shares(np.kron(np.eye(len(chances))[0], self._model.start))
        return least + float(shares @ (np.column_stack([1 - chances, chances]) @ costs.T).ravel())

    def rule(self, name: str) -> Floats:
        return self._as_table(self._weight * finite_indices(self._mdp))

    def settle(self, multiplier: float, start: _Vertex) -> float:
        self._price = price = multiplier / self._weight
        best = self.best(multiplier)
        floor = self._weight * copy(self._pricing).floor(self._pricing.signals @ [1, price])
        # Starting from the side that sends more gives the values of a sensor that is still served.
        self._sends = self._mdp.allowed[:, 1].copy()
        self._sends[self._parts.states] = self._parts.pairs[start.choice] % 2 == 1
        if self._mdp.tables.capped is not None:
            table = np.eye(2)[self._sends.astype(int)]
            occupancy = self._model.chain(table).shares(self._model.start)[:, None] * table
            warn_of_caps(self._mdp, occupancy)
        return max(0.0, best.value + multiplier * best.rate - max(floor, 0.0))

    @cached_property
    def _greedy(self) -> tuple[Flags, Floats]:
        """The best policy in every state, and what sending costs more than idling there."""
        lines_of, sends = Lines(*self._own[:3]), self._sends
        for _ in range(_MOST_STEPS):
            level, slope, _ = lines = lines_of(sends)
            if not (wrong := wrong_actions(sends, lines, self._price)).any():
                break
            sends = sends ^ wrong
        return sends & self._mdp.allowed[:, 1], level + slope * self._price

    @cached_property
    def _values(self) -> tuple[Floats, Floats]:
        """That policy's expected change of its bias for each pair, and the time that it spans."""
        table = np.eye(2)[(sends := self._greedy[0]).astype(int)]
        cost, chain = (
            (table * self._own.costs).sum(axis=1) + self._price * sends,
            self._model.chain(table),
        )
        gains, bias = chain.gains_and_biases(cost, np.ones(len(cost)))
        shares = chain.shares(self._model.start)
        onward = np.column_stack([self._own.idle @ bias, self._own.send @ bias])
        return onward - bias[:, None], shares @ np.abs([bias, cost - gains]).T

    @property
    def spell(self) -> float:
        total, each_slot = self._values[1]
        return float(total / each_slot) if each_slot > 1e-9 * self._own.costs.max() else 1.0

    def gains(self) -> Floats:
        return self._as_table(self._weight * (self._price - self._greedy[1]))

    def drifts(self, oldest: int | None) -> Floats:
        return self._weight * self._values[0][None]

    def penalties(self, keys: Keys) -> Floats:
        return np.asarray(self._own.least + self._own.costs[keys.place, keys.sent])

    def doubt(self, keys: Keys, counts: Integers, asks: Flags | None, paths: float) -> Doubt:
        """Set the play beside the long run of its own table, which shows traps and slow chains."""
        played = sums_by(2 * keys.place + keys.sent, counts, self._own.costs.size).reshape(-1, 2)
        visits, allowed = played.sum(axis=1, keepdims=True), self._mdp.allowed
        if asks is not None:
            allowed[:, 1] &= asks.ravel()[self._states.cells]
        # Where little was seen, a part of one visit goes to each action that may be taken.
        table = played + (visits < _FEW_VISITS) * allowed / 2
        table /= table.sum(axis=1, keepdims=True)
        chain, met = self._model.chain(table), visits[:, 0] / visits.sum()
        shares, signals = chain.shares(met), self._own.costs + self._values[0]
        by_state = (table * signals).sum(axis=1)
        shift = (shares - met) @ by_state
        # Three is the 95% limit on the count of a mistake, or of an ending, that was never met.
        is_near = met + met @ (self._own.idle + self._own.send) > 0
        mistakes = np.abs(np.diff(signals[is_near]) + self._price).max()
        ends = chain.sums(chain.law * by_state)[chain.sums(chain.shares(self._model.start)) > 0]
        width = 3 * mistakes / visits.sum() + np.ptp(ends) * (3 + paths**0.5) / paths
        unmet = shares[visits[:, 0] == 0].sum()
        return Doubt(self._weight * float(shift), self._weight * float(width), float(unmet))

    @cached_property
    def _states(self) -> SensorStates:
        return states_of(self._mdp)

    def _as_table(self, priorities: Floats) -> Floats:
        """A sensor that cannot send would waste its turn, so it does not ask for one."""
        return self._states.as_table(np.where(self._states.can_send, priorities, 0.0))
