"""A link as matrices. `moves[outcome][x, x']` is the chance of that outcome and next context."""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from aoi_gym.link.scenario import Scenario
from aoi_gym.link.sensors.automaton import DELIVERED, IDLE, LOST, Sensor
from aoi_gym.support.checks import Floats, Integers


def context_moves(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the moves of the contexts, shape (3, m, m), and their law after a reset."""
    channel, sensor = scenario.channel, scenario.sensor
    transition, success = np.array(channel.transition), sensor.success(channel.success)
    likelihood = np.array([np.ones_like(success), 1 - success, success])
    if scenario.csi_delay == 0:
        knowledge = likelihood[..., None] * transition
    else:
        knowledge = _delayed_moves(transition, likelihood[:, 0], scenario.csi_delay)[:, None]
    start = np.zeros(knowledge.shape[-1])
    start[:: len(start) // channel.states] = channel.stationary
    return with_sensor(sensor, knowledge, start)


def with_sensor(sensor: Sensor, knowledge: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Return the moves and the start of the contexts, from those of what is known of the channel.

    Args:
        knowledge: The moves of that in each sensor state, or in all: shape (3, K or 1, k, k).
    """
    size, own = len(start) * sensor.size, sensor.moves[:, :-1]
    moves = knowledge.transpose(0, 2, 1, 3)[..., None] * own[:, None, :, None, :]
    moves[LOST][:, ~sensor.can_send] = moves[IDLE][:, ~sensor.can_send]
    moves[DELIVERED][:, ~sensor.can_send] = 0.0
    first = np.outer(start, sensor.moves[IDLE, -1]).ravel()
    return np.ascontiguousarray(moves).reshape(3, size, size), first


def state_moves(moves: Floats, lags: Integers, ages: int, dispersion_threshold: int) -> list[Any]:
    """Return the sparse state-to-state matrix of each outcome, with states in C order."""
    rows = np.arange(2 * ages)
    z, b = np.divmod(rows, 2)

    def combine(columns: Integers, own: Floats) -> Any:
        steps = sparse.csr_array((np.ones(2 * ages), (rows, columns)), shape=(2 * ages, 2 * ages))
        return sparse.kron(steps, sparse.csr_array(own), format="csr")

    waiting = 2 * np.minimum(z + 1, ages - 1) + b
    landings = (
        combine(
            2 * lag + (z >= dispersion_threshold + lag),
            moves[DELIVERED] * (lags == lag)[:, None],
        )
        for lag in range(lags.max() + 1)
    )
    return [combine(waiting, moves[IDLE]), combine(waiting, moves[LOST]), sum(landings)]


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
