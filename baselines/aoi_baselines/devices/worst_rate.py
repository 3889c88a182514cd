"""The most that a table can transmit on any link at all.

An opponent picks each slot's channel state and decides each packet's fate, while arrivals and
harvests keep their rates. That is a decision process of its own, solved by policy iteration.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from aoi_baselines.links.evaluation.metrics import full_table
from aoi_gym.link.policy import PolicyLike
from aoi_gym.link.scenario import Scenario
from aoi_gym.link.sensors.automaton import DELIVERED, IDLE, LOST

# A discount this close to 1 gives the long-run rate from every state, with any closed classes.
_FORGETTING = 1e-9


def worst_rate(scenario: Scenario, policy: PolicyLike) -> float:
    """Return the highest long-run rate that some sequence of ACKs and channel states brings.

    >>> round(worst_rate(Scenario(), lambda observation: observation[0] >= 10), 6)  # a dead link
    1.0
    """
    sensor, table = scenario.memory, full_table(scenario, policy)
    table = table.reshape(len(table), 2, -1, sensor.size) * sensor.can_send
    shape = (len(table), 2, sensor.size)
    z, b, own = np.indices(shape).reshape(3, -1)
    size, lag, events = len(z), sensor.packet_age[own], len(sensor.event_law)

    def moves(outcome: int) -> sparse.csr_array:
        ages, flags = np.minimum(z + 1, len(table) - 1), b
        if outcome == DELIVERED:
            ages, flags = lag, 1 * (z >= scenario.dispersion_threshold + lag)
        following = (ages[:, None], flags[:, None], sensor.following[own, outcome])
        places = np.arange(size).repeat(events), np.ravel_multi_index(following, shape).ravel()
        return sparse.csr_array((np.tile(sensor.event_law, size), places), shape=(size, size))

    # The rate is linear in a state's chance, so only the channel states at its ends matter.
    idle, ends = moves(IDLE), (table.max(axis=2).ravel(), table.min(axis=2).ravel())
    rewards = np.array([chance for chance in ends for _ in range(2)])
    steps = sparse.vstack(
        [
            idle * (1 - chance[:, None]) + moves(outcome) * chance[:, None]
            for chance in ends
            for outcome in (LOST, DELIVERED)
        ],
        format="csr",
    )
    states, choice = np.arange(size), np.zeros(size, np.int64)
    graph = sum(steps[i * size : (i + 1) * size] for i in range(len(rewards))) > 0
    firsts = np.unique(sensor.following[-1, IDLE][sensor.event_law > 0])
    reached = np.concatenate([breadth_first_order(graph, first)[0] for first in firsts])
    while True:
        system = sparse.eye_array(size) - (1 - _FORGETTING) * steps[choice * size + states]
        values = spsolve(sparse.csc_array(system), rewards[choice, states])
        options = rewards + (1 - _FORGETTING) * (steps @ values).reshape(-1, size)
        is_better = options.max(axis=0) > options[choice, states] + 1e-5
        rate = min(1.0, float(_FORGETTING * values[reached].max()))
        if not is_better.any() or rate > 1 - 1e-6:
            return rate
        choice = np.where(is_better, options.argmax(axis=0), choice)
