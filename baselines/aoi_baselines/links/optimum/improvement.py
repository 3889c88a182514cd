"""The two sweeps that change a deterministic policy. See `sweeps` for the nodes and the names."""

import numpy as np

from aoi_baselines.links.chains.model import DELIVERED, IDLE, LOST, Rules
from aoi_baselines.links.chains.sweeps import COST, LANDING, NEXT, SENT, SLOTS, is_dense
from aoi_baselines.markov.elimination import Chain, total_until
from aoi_baselines.markov.products import multiply
from aoi_gym.support.checks import Flags, Floats
from aoi_gym.support.tiered import tiered

# Differences below this are beyond what the sweeps resolve.
NEGLIGIBLE = 1e-100


@tiered
def node_values(
    chain: Chain, totals: Floats, anchors: Flags, multiplier: float, gain: float
) -> Floats:
    """Return each node's bias, and the size of the terms in it, shape (nodes, 2).

    The bias is the expected priced cost until an anchor, less `gain` for each slot on the way.
    """
    rewards = np.zeros((len(totals), 2))
    for i in range(len(totals)):
        if not anchors[i]:
            rewards[i, 0] = totals[i, COST] + multiplier * totals[i, SENT]
            rewards[i, 1] = gain * totals[i, SLOTS]
    values = total_until(chain, anchors, rewards)
    for i in range(len(totals)):
        values[i, 0], values[i, 1] = values[i, 0] - values[i, 1], values[i, 0] + values[i, 1]
    return values


@tiered
def improve(
    rules: Rules,
    policy: Floats,
    cost: Floats,
    multiplier: float,
    gain: float,
    nodes: Floats,
    margin: float,
) -> tuple[int, Floats, float]:
    """Make `policy` greedy in one backward sweep, given `node_values`.

    An action changes only if the other one is better by `margin` times the terms that were
    summed. Being relative, that serves at any scale of the optimum.

    Returns:
        The number of actions that changed. Then, valid if none did: what transmitting costs
        more than idling in each state, stacked on the size of the terms in that and on the
        state's bias, and the most that any other action would have saved.
    """
    starts, targets, chances, late, landings, _ = rules
    (ages, _, m), count = policy.shape, landings.shape[1]
    surcharge, changes, residual = np.empty((3, ages, 2, m)), 0, 0.0
    # A dense model gets the next slot's values from one product, and its deliveries' from `landed`.
    rows = m if is_dense(rules) else 0
    waiting, waited, landed = np.zeros((2 * rows, m)), np.empty((2 * rows, 2)), np.zeros((2, m, 2))
    for x in range(rows):
        for move in range(starts[x], starts[x + 1]):
            waiting[x, targets[move, NEXT]] += chances[move, IDLE]
            waiting[m + x, targets[move, NEXT]] += chances[move, LOST]
            for flag in range(2):
                node = flag * count + targets[move, LANDING]
                landed[flag, x, 0] += chances[move, DELIVERED] * nodes[node, 0]
                landed[flag, x, 1] += chances[move, DELIVERED] * nodes[node, 1]
    for b in range(2):
        later, here = np.empty((m, 2)), np.empty((m, 2))
        for x in range(m):
            node = 2 * count + b * m + x
            later[x, 0], later[x, 1] = nodes[node, 0], nodes[node, 1]
        for z in range(ages - 1, -1, -1):
            if rows:
                multiply(waiting, later, waited)
            for x in range(m):
                flag = 1 if z >= late[x] else 0
                idle = idle_size = send = send_size = 0.0
                if rows:
                    idle, send = waited[x, 0], waited[m + x, 0] + landed[flag, x, 0]
                    idle_size, send_size = waited[x, 1], waited[m + x, 1] + landed[flag, x, 1]
                for move in range(starts[x], 0 if rows else starts[x + 1]):
                    y, landing = targets[move, NEXT], flag * count + targets[move, LANDING]
                    idle += chances[move, IDLE] * later[y, 0]
                    idle_size += chances[move, IDLE] * later[y, 1]
                    lost, delivered = chances[move, LOST], chances[move, DELIVERED]
                    send += lost * later[y, 0] + delivered * nodes[landing, 0]
                    send_size += lost * later[y, 1] + delivered * nodes[landing, 1]
                idle_cost, send_cost = cost[z, b, x, 0], cost[z, b, x, 1] + multiplier
                # Grouped so that the multiplier survives when the two futures are equal.
                extra = (send - idle) + (cost[z, b, x, 1] - idle_cost) + multiplier
                saving = extra if policy[z, b, x] > 0 else -extra
                size = idle_size + idle_cost + send_size + send_cost
                surcharge[0, z, b, x], surcharge[1, z, b, x] = extra, size
                if saving > margin * (size + NEGLIGIBLE):
                    policy[z, b, x] = 1 - policy[z, b, x]
                    changes += 1
                elif not saving <= residual:
                    residual = saving
                if policy[z, b, x] > 0:
                    here[x, 0], here[x, 1] = send + send_cost - gain, send_size + send_cost + gain
                else:
                    here[x, 0], here[x, 1] = idle + idle_cost - gain, idle_size + idle_cost + gain
                surcharge[2, z, b, x] = here[x, 0]
            later, here = here, later
    return changes, surcharge, residual


@tiered
def steer(rules: Rules, policy: Floats, target: Flags) -> None:
    """Change `policy` outside the states `target` so that every state that can leads to them.

    A state keeps its action wherever that already leads there.
    """
    starts, targets, chances, late, landings, _ = rules
    ages, _, m = policy.shape
    leads = target.copy()
    may_change = False
    while True:
        progress = False
        for z in range(ages - 1, -1, -1):
            older = z + 1 if z + 1 < ages else z
            for b in range(2):
                for x in range(m):
                    if leads[z, b, x]:
                        continue
                    by_idling = by_sending = False
                    flag = 1 if z >= late[x] else 0
                    for move in range(starts[x], starts[x + 1]):
                        y, landing = targets[move, NEXT], targets[move, LANDING]
                        age, context = landings[0, landing], landings[1, landing]
                        by_idling |= chances[move, IDLE] > 0 and leads[older, b, y]
                        by_sending |= chances[move, LOST] > 0 and leads[older, b, y]
                        by_sending |= chances[move, DELIVERED] > 0 and leads[age, flag, context]
                    chance = policy[z, b, x]
                    if (by_idling and chance < 1) or (by_sending and chance > 0):
                        leads[z, b, x] = progress = True
                    elif may_change and (by_idling or by_sending):
                        policy[z, b, x] = 1.0 if by_sending else 0.0
                        leads[z, b, x] = progress = True
        if may_change and not progress:
            return
        may_change = not progress
