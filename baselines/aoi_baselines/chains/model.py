"""The exact finite model of a scenario.

A state is (z - 1, b, x): the capped age, the dispersion flag and the context (`Scenario.shape`).
Whatever the delay, the context is Markov given each slot's outcome, so three matrices describe
it. `moves[outcome][x, x']` is the probability of that outcome and of the next context:

    moves[IDLE]                      has rows that sum to 1, for a slot without a transmission;
    moves[LOST] + moves[DELIVERED]   has rows that sum to 1, for a slot with one.

Without a delivery, z climbs to its cap and b stays. With one, z becomes 1 and b becomes z > d0.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from aoi_gym.link.scenario import Scenario, Shape
from aoi_gym.support.checks import Flags, Floats

IDLE, LOST, DELIVERED = range(3)


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario as arrays.

    Attributes:
        moves: Shape (3, m, m), for m contexts.
        start: The law of the context after a reset, shape (m,).
        too_old: Whether each state violates the age threshold, shape (H, 2, m).
        too_dispersed: Whether each state violates the dispersion threshold, shape (H, 2, m).
    """

    moves: Floats
    start: Floats
    dispersion_threshold: int
    too_old: Flags
    too_dispersed: Flags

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

    def cost(self, state_cost: Floats | Flags, transmit_cost: Floats | float = 0.0) -> Floats:
        """Return the cost of each state and action, shape (H, 2, m, 2)."""
        table = np.empty((*self.shape, 2))
        table[..., 0], table[..., 1] = state_cost, state_cost + transmit_cost
        return table


def build_model(scenario: Scenario) -> Model:
    """Return the model of `scenario`."""
    channel = scenario.channel
    transition, success = np.array(channel.transition), np.array(channel.success)
    likelihood = np.array([np.ones_like(success), 1 - success, success])
    if scenario.csi_delay == 0:
        moves = likelihood[:, :, None] * transition
    else:
        moves = _delayed_moves(transition, likelihood, scenario.csi_delay)
    contexts = moves.shape[1]
    start = np.zeros(contexts)
    start[:: contexts // channel.states] = channel.stationary
    too_old, too_dispersed = np.zeros((2, *scenario.shape), bool)
    too_old[scenario.age_threshold :] = True
    too_dispersed[:, 1] = True
    return Model(moves, start, scenario.dispersion_threshold, too_old, too_dispersed)


def outcome_matrices(model: Model) -> list[Any]:
    """Return the sparse state-to-state matrix of each outcome, with states in C order."""
    ages = model.shape[0]
    rows = np.arange(2 * ages)
    z, b = np.divmod(rows, 2)
    waiting = 2 * np.minimum(z + 1, ages - 1) + b
    landing = (z >= model.dispersion_threshold).astype(int)
    return [
        sparse.kron(
            sparse.csr_array((np.ones(2 * ages), (rows, columns)), shape=(2 * ages, 2 * ages)),
            sparse.csr_array(model.moves[outcome]),
            format="csr",
        )
        for outcome, columns in ((IDLE, waiting), (LOST, waiting), (DELIVERED, landing))
    ]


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
