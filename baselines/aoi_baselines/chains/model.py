"""The exact finite model of a scenario.

A state is (z - 1, b, x): the capped age, the dispersion flag and the context (`Scenario.shape`).
Whatever the delay, the context is Markov given each slot's outcome, so three matrices describe
it. `moves[outcome][x, x']` is the probability of that outcome and of the next context:

    moves[IDLE]                      has rows that sum to 1, for a slot without a transmission;
    moves[LOST] + moves[DELIVERED]   has rows that sum to 1, for a slot with one.

Without a delivery, z climbs to its cap and b stays. A delivery of a packet that has failed r times
sets z to r + 1, and b to z - r > d0. That r is `lag[x]`, which is 0 without retries. The column y
of `moves[DELIVERED]` keeps it: the delivery *lands* at age `lag[y] + 1`, in context `y - lag[y]`.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from aoi_gym.link.penalties import Penalty
from aoi_gym.link.scenario import Scenario, Shape
from aoi_gym.support.checks import Flags, Floats, Integers

IDLE, LOST, DELIVERED = range(3)


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario as arrays.

    Attributes:
        moves: Shape (3, m, m), for m contexts.
        start: The law of the context after a reset, shape (m,).
        too_old: Whether each state violates the age threshold, shape (H, 2, m).
        too_dispersed: Whether each state violates the dispersion threshold, shape (H, 2, m).
        lag: The failed attempts of the packet in hand in each context, shape (m,).
        penalty: The scenario's. `tails.state_costs` makes a cost for each state of it.
    """

    moves: Floats
    start: Floats
    dispersion_threshold: int
    too_old: Flags
    too_dispersed: Flags
    lag: Integers
    penalty: Penalty

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickled `JointLaw` holds a model, and those of the first release had no retries.
        vars(self).update({"lag": np.zeros(len(state["start"]), np.int64)} | state)

    @property
    def rules(self) -> tuple[Floats, int, Integers]:
        """The first three arguments of each sweep."""
        return self.moves, self.dispersion_threshold, self.lag

    def at_landings(self, values: Floats) -> Floats:
        """Pick from `values`, shape (H, 2, m), the states where deliveries land: (2, m)."""
        return np.ascontiguousarray(values[self.lag, :, np.arange(len(self.lag)) - self.lag].T)

    @property
    def shape(self) -> Shape:
        """The shape of a policy."""
        return len(self.too_old), 2, len(self.start)

    @property
    def violating(self) -> Flags:
        """Whether each state violates either threshold, shape (H, 2, m)."""
        return self.too_old | self.too_dispersed

    @property
    def success(self) -> Floats:
        """The chance that a transmission is delivered in each context, shape (m,)."""
        return np.asarray(self.moves[DELIVERED].sum(axis=1))

    def expected(self, values: Floats) -> Floats:
        """Return the mean of `values` one slot after each state and action, shape (H, 2, m, 2)."""
        ages, moves = np.arange(len(values)), self.moves
        older = values[np.minimum(ages + 1, len(values) - 1)]
        within, above = self.at_landings(values) @ moves[DELIVERED].T
        landed = np.where(ages[:, None] >= self.dispersion_threshold + self.lag, above, within)
        return np.stack([older @ moves[IDLE].T, older @ moves[LOST].T + landed[:, None]], -1)

    def cost(self, state_cost: Floats | Flags, transmit_cost: Floats | float = 0.0) -> Floats:
        """Return the cost of each state and action, shape (H, 2, m, 2)."""
        table = np.empty((*self.shape, 2))
        table[..., 0], table[..., 1] = state_cost, state_cost + transmit_cost
        return table


def build_model(scenario: Scenario, ages: int | None = None) -> Model:
    """Return the model of `scenario`, with its own cap or with `ages`."""
    channel, contexts = scenario.channel, scenario.contexts
    transition, success = np.array(channel.transition), scenario.attempt_success
    likelihood = np.array([np.ones_like(success), 1 - success, success])
    if scenario.csi_delay == 0:
        moves = _current_moves(transition, likelihood)
    else:
        moves = _delayed_moves(transition, likelihood[:, 0], scenario.csi_delay)
    start = np.zeros(contexts)
    start[:: contexts // channel.states] = channel.stationary
    return model_of(scenario, moves, start, ages)


def model_of(scenario: Scenario, moves: Floats, start: Floats, ages: int | None) -> Model:
    """Return the model of a scenario's ages and penalty, with any contexts in place of its own."""
    too_old, too_dispersed = np.zeros((2, ages or scenario.shape[0], 2, len(start)), bool)
    too_old[scenario.age_threshold :] = True
    too_dispersed[:, 1] = True
    lag = np.arange(len(start)) % (scenario.retries + 1)
    threshold, penalty = scenario.dispersion_threshold, scenario.slot_penalty
    return Model(moves, start, threshold, too_old, too_dispersed, lag, penalty)


def outcome_matrices(model: Model) -> list[Any]:
    """Return the sparse state-to-state matrix of each outcome, with states in C order."""
    ages = model.shape[0]
    rows = np.arange(2 * ages)
    z, b = np.divmod(rows, 2)

    def combine(columns: Integers, moves: Floats) -> Any:
        steps = sparse.csr_array((np.ones(2 * ages), (rows, columns)), shape=(2 * ages, 2 * ages))
        return sparse.kron(steps, sparse.csr_array(moves), format="csr")

    waiting = 2 * np.minimum(z + 1, ages - 1) + b
    landings = (
        combine(
            2 * lag + (z >= model.dispersion_threshold + lag),
            np.roll(model.moves[DELIVERED] * (model.lag == lag), -lag, axis=1),
        )
        for lag in range(model.lag.max() + 1)
    )
    return [combine(waiting, model.moves[IDLE]), combine(waiting, model.moves[LOST]), sum(landings)]


def _current_moves(transition: Floats, likelihood: Floats) -> Floats:
    """Return `moves` when the context is (c, r). `likelihood` has shape (3, attempts, n)."""
    _, attempts, n = likelihood.shape
    moves = np.zeros((3, n, attempts, n, attempts))
    for r in range(attempts):
        for outcome, following in ((IDLE, 0), (LOST, (r + 1) % attempts), (DELIVERED, r)):
            moves[outcome, :, r, :, following] = likelihood[outcome, r, :, None] * transition
    return moves.reshape(3, n * attempts, n * attempts)


def _delayed_moves(transition: Floats, likelihood: Floats, delay: int) -> Floats:
    """Return `moves` when the context is (c, o_1 ... o_{k-1}), by Bayes' rule.

    With L_o the diagonal of the chances of outcome o, the weight of the next revealed state c'
    and of this slot's outcome o_k is P[c, c'] (L_{o_1} P L_{o_2} ... P L_{o_k} 1)[c'].
    """
    n, histories = len(transition), 3 ** (delay - 1)

    def weights(outcomes: tuple[int, ...]) -> Floats:
        later = np.ones(n)
        for outcome in reversed(outcomes[1:]):
            later = transition @ (likelihood[outcome] * later)
        return np.asarray(transition * (likelihood[outcomes[0]] * later))

    moves = np.zeros((3, n, histories, n, histories))
    uninformed = np.array([weights((IDLE,) * (delay - 1) + (outcome,)) for outcome in range(3)])
    for history, past in enumerate(product(range(3), repeat=delay - 1)):
        joint = np.array([weights((*past, outcome)) for outcome in range(3)])
        # A context that cannot occur, such as a loss on a sure channel, still needs some row.
        impossible = joint[IDLE].sum(axis=1) == 0
        joint[:, impossible] = uninformed[:, impossible]
        joint /= joint[IDLE].sum(axis=1, keepdims=True)
        for outcome in range(3):
            moves[outcome, :, history, :, (3 * history + outcome) % histories] = joint[outcome]
    return moves.reshape(3, n * histories, n * histories)
