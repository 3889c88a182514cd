"""What an MDP asks for, as the long-run mean of another MDP, which is all that the solver knows.

That MDP's signals are also shifted: the penalty towards 0, and each cost to its budget. So an
offset in the user's units costs the solver no digits, and loosens none of its tolerances.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_baselines.gaps import OptimumWarning
from aoi_baselines.markov.absorbing import Absorbing
from aoi_baselines.markov.long_run import SparseChain
from aoi_baselines.mdps.model import MDPModel, mdp_model
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.tiered import tiered

# Two values agree if they differ by less than this share of their terms.
PRECISION = 1e-9
# A budget and a cost that the user meant to be equal can differ by this share.
_ROUNDING = 2e-15


class Outcome(NamedTuple):
    """Where a policy spends its time.

    Attributes:
        shares: The long-run share of each of the solver's pairs.
        is_resolved: False if that rests on events too rare for floating point.
        values: From a penalty for each of the user's pairs to those of the states and the pairs.
    """

    shares: Floats
    is_resolved: bool
    values: Callable[[Floats], tuple[Floats, Floats]]


class Evaluation(NamedTuple):
    """A policy's penalty and then its costs.

    Attributes:
        metrics: As the user's criterion has them.
        means: The long-run means of the shifted signals.
        excesses: How far each of those costs is above its budget, or 0 if that is only rounding.
        occupancy: The weight of each of the user's pairs in `metrics`, shape (S, A).
    """

    metrics: Floats
    means: Floats
    excesses: Floats
    occupancy: Floats
    outcome: Outcome

    def trusted(self) -> "Evaluation":
        """Return the evaluation, with a warning if it may be off."""
        if not self.outcome.is_resolved:
            warnings.warn(
                "this policy's long run rests on events rarer than 1e-180, which floating point "
                "cannot weigh against each other, so its figures may be off; lower a cap",
                OptimumWarning,
                stacklevel=5,
            )
        return self


class Criterion:
    """The long-run mean for each step. A subclass maps another criterion to that.

    Attributes:
        model, budgets: What the solver is given.
        slack: By how much rounding alone can put a cost above its budget there.
        scale, offsets: A metric is `scale` times the solver's mean, plus its offset.
        restarts: Whether every policy leads from every state to one that starts afresh.
    """

    scale, restarts = 1.0, False
    # What a share of the solver's pair is divided by, to give the occupancy of the user's.
    _durations: Floats | float = 1.0

    def __init__(self, mdp: ConstrainedMDP) -> None:
        self._tables, self._plain = mdp.tables, mdp_model(mdp)
        budgets, length = mdp.tables.budgets, mdp.clock.length
        aims = np.append(0, np.where(np.isfinite(budgets), budgets, 0))
        rates = self._rates()
        offsets = np.clip(aims / length, [x.min() for x in rates], [x.max() for x in rates])
        self.model, self.offsets = self._mapped(offsets), length * offsets
        self.budgets = (budgets - self.offsets[1:]) / self.scale
        self.slack = _ROUNDING * np.abs(aims[1:]) / self.scale

    def unshifted(self) -> MDPModel:
        """Return a model whose long-run means are the user's metrics."""
        model = self._mapped(np.zeros(len(self.offsets)))
        return model._replace(signals=self.scale * model.signals)

    def lift(self, policy: Floats) -> Floats:
        """Return the user's table as the solver's."""
        return policy

    def lower(self, policy: Floats) -> Floats:
        """Return the solver's table as the user's."""
        return policy

    def evaluate(self, policy: Floats) -> Evaluation:
        """Return the exact evaluation of a checked table."""
        outcome, signals = self._outcome(policy), self.model.signals
        shares = outcome.shares.ravel()
        means, sizes = shares @ signals, shares @ np.abs(signals)
        occupancy = self.scale * outcome.shares[: len(policy)] / self._durations
        # A metric far below its offset would lose its digits in the sum of the two.
        is_near = self.scale * sizes < np.abs(self.offsets) / 100
        metrics = np.where(is_near, self.metrics(means), occupancy.ravel() @ self._plain.signals)
        return Evaluation(metrics, means, self.excesses(means, sizes), occupancy, outcome)

    def excesses(self, means: Floats, sizes: Floats) -> Floats:
        """Return each cost's excess, from the solver's means and those of their absolute values."""
        over = means[1:] - self.budgets
        return np.where(over > PRECISION * sizes[1:] + self.slack, over, 0.0)

    def metrics(self, means: Floats) -> Floats:
        """Return the solver's means in the user's terms."""
        return np.asarray(self.scale * means + self.offsets)

    def _rates(self) -> list[Floats]:
        """Return what each signal can come to for a unit of time."""
        return [self._tables.penalties, *self._tables.costs.T]

    def _shifted(self, offsets: Floats) -> Floats:
        return self._tables.means(offsets) if offsets.any() else self._plain.signals

    def _mapped(self, offsets: Floats) -> MDPModel:
        return self._plain._replace(signals=self._shifted(offsets))

    def _outcome(self, policy: Floats) -> Outcome:
        chain = self.model.chain(lifted := self.lift(policy))
        shares = chain.shares(self.model.start)[:, None] * lifted
        return Outcome(shares, chain.is_resolved, partial(self._biases, chain, lifted))

    def _biases(self, chain: SparseChain, lifted: Floats, cost: Floats) -> tuple[Floats, Floats]:
        rates = lifted / self._durations
        gains, biases = chain.gains_and_biases((rates * cost).sum(axis=1), rates.sum(axis=1))
        biases *= np.min(self._durations)
        onward = (self._plain.matrix @ biases).reshape(cost.shape)
        return biases, cost - gains[:, None] * self._durations + onward


class _SemiMarkov(Criterion):
    """The mean for each unit of time, by Schweitzer's transformation.

    Every step takes the shortest duration, and a longer one repeats with the probability that gives
    it the right mean. The solver's policy then holds shares of time, and not of decisions.
    """

    _durations: Floats

    def __init__(self, mdp: ConstrainedMDP) -> None:
        spans = mdp.tables.spans().reshape(mdp.shape)
        self._durations = np.where(mdp.allowed, spans, spans[mdp.allowed].max())
        super().__init__(mdp)

    def lift(self, policy: Floats) -> Floats:
        return _normalised(policy * self._durations)

    def lower(self, policy: Floats) -> Floats:
        return _normalised(policy / self._durations)

    def _rates(self) -> list[Floats]:
        return [values / np.asarray(self._tables.durations) for values in super()._rates()]

    def _mapped(self, offsets: Floats) -> MDPModel:
        plain, durations = self._plain, self._durations.ravel()
        going, shape = durations.min() / durations, plain.matrix.shape
        pairs = np.flatnonzero(plain.allowed.ravel() & (going < 1))
        places = pairs, pairs // plain.allowed.shape[1]
        matrix = sparse.diags_array(going) @ plain.matrix
        matrix += sparse.csr_array((1 - going[pairs], places), shape)
        signals = self._shifted(offsets) / durations[:, None]
        return MDPModel(sparse.csr_array(matrix), signals, plain.start)


class _Episodes(Criterion):
    """The sum from the start, as a mean over rounds that all take equally long on average.

    A round goes through one more state, which leads to the start. Each step ends it with the
    probability 1 - discount, and a terminal state waits as long as the episode could have lasted.
    """

    restarts = True

    def __init__(self, mdp: ConstrainedMDP) -> None:
        self._terminal, clock = mdp.terminal, mdp.clock
        self._discount, self._paid = clock.discount or 1.0, clock.remaining(mdp.tables.times)
        # A round also has a step at the horizon, in which nothing is paid.
        self._left = 1 + self._discount * self._paid
        self.scale = 2 + self._discount * clock.length
        self._durations = np.where(mdp.terminal, np.inf, 1.0)[:, None]
        super().__init__(mdp)

    def lift(self, policy: Floats) -> Floats:
        return np.vstack([policy, np.eye(1, policy.shape[1])])

    def lower(self, policy: Floats) -> Floats:
        return policy[:-1]

    def _rates(self) -> list[Floats]:
        counts = np.diff(self._tables.edges[:: len(self._tables.actions)])
        is_paid: Flags = (self._paid > 0).repeat(counts)
        return [values[is_paid] if self._tables.horizon else values for values in super()._rates()]

    def _mapped(self, offsets: Floats) -> MDPModel:
        plain, (size, actions) = self._plain, self._plain.allowed.shape
        ending = np.where(self._terminal, 1 / self._left, 1 - self._discount).repeat(actions)
        ending *= plain.allowed.ravel()
        rows, firsts = plain.matrix, np.flatnonzero(plain.start)
        edges, targets = (np.asarray(part, np.int64) for part in (rows.indptr, rows.indices))
        found = _restarting(edges, targets, rows.data, ending, firsts, plain.start, actions)
        whole = sparse.csr_array(found, ((size + 1) * actions, size + 1))
        paid = np.where(self._terminal, self._paid / self._left, 1.0).repeat(actions)
        signals = np.pad(self._shifted(offsets) * paid[:, None], ((0, actions), (0, 0)))
        return MDPModel(whole, signals, np.append(plain.start, 0))

    def _outcome(self, policy: Floats) -> Outcome:
        lifted, is_restart = self.lift(policy), np.arange(len(policy) + 1) == len(policy)
        chain = Absorbing(self.model.moves(lifted), is_restart)
        visits = chain.visits(self.model.start) + is_restart
        return Outcome(
            visits[:, None] * lifted / self.scale, True, partial(self._sums, chain, policy)
        )

    def _sums(self, chain: Absorbing, policy: Floats, cost: Floats) -> tuple[Floats, Floats]:
        values = chain.totals(np.append((policy * cost).sum(axis=1), 0)[:, None])[:-1, 0]
        return values, cost + self._discount * (self._plain.matrix @ values).reshape(cost.shape)


@tiered
def _restarting(
    edges: Integers,
    targets: Integers,
    probabilities: Floats,
    ending: Floats,
    firsts: Integers,
    start: Floats,
    actions: int,
) -> tuple[Floats, Integers, Integers]:
    """Return the rows with each pair's way to one more state, whose first action starts afresh."""
    room, size = len(targets) + len(ending) + len(firsts), 0
    entries, columns = np.empty(room), np.empty(room, np.int64)
    ends = np.zeros(len(edges) + actions, np.int64)
    for pair in range(len(ending)):
        for i in range(edges[pair], edges[pair + 1] if ending[pair] < 1 else 0):
            entries[size], columns[size] = (1 - ending[pair]) * probabilities[i], targets[i]
            size += 1
        if ending[pair] > 0:
            entries[size], columns[size] = ending[pair], len(start)
            size += 1
        ends[pair + 1] = size
    for state in firsts:
        entries[size], columns[size] = start[state], state
        size += 1
    ends[len(edges) :] = size
    return entries[:size], columns[:size], ends


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@lru_cache(maxsize=4)
def criterion_of(mdp: ConstrainedMDP) -> Criterion:
    """Return what this MDP asks for."""
    if mdp.clock.has_episodes:
        return _Episodes(mdp)
    return Criterion(mdp) if mdp.tables.durations is None else _SemiMarkov(mdp)
