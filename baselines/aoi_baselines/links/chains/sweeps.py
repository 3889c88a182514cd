"""Sweeps over the age, which make a policy's evaluation linear in the thresholds.

Between deliveries the age only climbs, until it stays at its cap H. So the process can be watched
at its *nodes* alone: the L landings of a delivery (see `model`) under each flag b, then the m
contexts at the cap under each. Those are the nodes `b * L + landing` and `2 * L + b * m + x`.
Keeping the capped states as nodes makes a policy that stops transmitting an ordinary case.

Here `rules` are the model's, and `policy` has shape (H, 2, m). Array index z is age z + 1.
"""

from typing import Any

import numpy as np

from aoi_baselines.links.chains.model import DELIVERED, IDLE, LOST, Rules
from aoi_baselines.markov.elimination import Chain, mark_sources, total_until
from aoi_baselines.markov.products import multiply
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.tiered import tiered, tiered_part

# Columns of the totals that `reduce` returns.
COST, SENT, SLOTS = range(3)
# Columns of a move's targets.
NEXT, LANDING = range(2)

# A path that is possible never underflows to zero, since that would change the closed classes.
_FLOOR = 1e-200


@tiered_part
def _waiting(chances: Floats, chance: float, move: int) -> float:
    """The probability of making this move without a delivery."""
    return float((1 - chance) * chances[move, IDLE] + chance * chances[move, LOST])


@tiered_part
def is_dense(rules: Rules) -> bool:
    """Return whether the contexts have so many moves that matrix products beat a list of them."""
    m = len(rules[3])
    return bool(m >= 8 and 2 * rules[0][m] >= m * m)


@tiered
def reduce(rules: Rules, policy: Floats, cost: Floats) -> tuple[Chain, Floats]:
    """Return the chain on the nodes, and the totals of a step of it, shape (nodes, 3).

    The totals are the expected `cost` (shape (H, 2, m, 2)), transmissions and slots.
    """
    starts, targets, chances, late, landings, order = rules
    (ages, _, m), count, nodes = policy.shape, landings.shape[1], len(order)
    most, place = nodes * (2 * count + m), _places(order, 0, count)
    firsts = np.zeros(nodes + 1, np.int64)
    columns, entries = np.empty(most, np.int64), np.empty(most)
    # The latest entry in each column, so that the deliveries onto one landing add up.
    totals, latest, size = np.zeros((nodes, 3)), np.full(2 * count, -1), 0
    rows = firsts, columns, entries, latest
    for b in range(2):
        if is_dense(rules):
            alive, sending, spans, sums = _climb_densely(rules, policy, cost, b, place)
        else:
            alive, sending, spans, sums = _climb(rules, policy, cost, b, place)
        for landing in range(count):
            node, i = b * count + landing, place[landing]
            totals[node, COST], totals[node, SLOTS] = sums[0, i], sums[1, i]
            for x in range(m):
                if spans[x, 0] <= i < spans[x, 1]:
                    if alive[x, i] > 0:
                        columns[size], entries[size] = 2 * count + b * m + x, alive[x, i]
                        size += 1
                    for flag in range(2):
                        totals[node, SENT] += sending[flag, x, i]
                        size = _deliver(rules, rows, size, node, x, flag, sending[flag, x, i])
            firsts[node + 1] = size
    for b in range(2):
        first, z = 2 * count + b * m, ages - 1
        for x in range(m):
            node, chance = first + x, policy[z, b, x]
            totals[node, COST] = (1 - chance) * cost[z, b, x, 0] + chance * cost[z, b, x, 1]
            totals[node, SLOTS] = 1.0
            for move in range(starts[x], starts[x + 1]):
                waits = _waiting(chances, chance, move)
                if waits > 0:
                    columns[size], entries[size] = first + targets[move, NEXT], max(waits, _FLOOR)
                    size += 1
            size = _deliver(rules, rows, size, node, x, 1 if z >= late[x] else 0, chance)
            firsts[node + 1], totals[node, SENT] = size, chance
    return (firsts, columns[:size].copy(), entries[:size].copy(), order), totals


@tiered_part
def _deliver(
    rules: Rules, rows: tuple[Any, ...], size: int, node: int, x: int, flag: int, sent: float
) -> int:
    """Add to a node's row the deliveries of what is `sent` in context x. Return the new size."""
    (starts, targets, chances, _, landings, _), (firsts, columns, entries, latest) = rules, rows
    for move in range(starts[x], starts[x + 1] if sent > 0 else 0):
        lands = sent * chances[move, DELIVERED]
        if lands > 0:
            target = flag * landings.shape[1] + targets[move, LANDING]
            if latest[target] < firsts[node]:
                latest[target], columns[size], entries[size] = size, target, 0.0
                size += 1
            entries[latest[target]] += lands
    return size


@tiered
def _places(order: Integers, first: int, count: int) -> Integers:
    """Return the place of each of `count` nodes from `first` on, among these in `order`."""
    places, place = np.empty(count, np.int64), 0
    for node in order:
        if first <= node < first + count:
            places[node - first], place = place, place + 1
    return places


@tiered
def _climb(
    rules: Rules, policy: Floats, cost: Floats, b: int, place: Integers
) -> tuple[Floats, Floats, Integers, Floats]:
    """Follow every landing with flag b up to the cap. Landings are indexed by their `place`.

    Returns:
        The chance of reaching the cap in each context, shape (m, L). That of sending from each
        context so as to set each flag, (2, m, L). The span of places in which a context's row of
        those is not zero, (m, 2). The cost and the slots on the way, (2, L).
    """
    starts, targets, chances, late, landings, _ = rules
    (ages, _, m), count = policy.shape, len(place)
    alive, following = np.zeros((m, count)), np.zeros((m, count))
    sending, sums = np.zeros((2, m, count)), np.zeros((2, count))
    spans, wider = np.zeros((m, 2), np.int64), np.zeros((m, 2), np.int64)
    for x in range(m):
        wider[x, 0] = count
    for z in range(ages):
        for i in range(count):
            if landings[0, i] == z:
                x = landings[1, i]
                alive[x, place[i]] = 1.0
                wider[x, 0], wider[x, 1] = (
                    min(wider[x, 0], place[i]),
                    max(wider[x, 1], place[i] + 1),
                )
        for x in range(m):
            spans[x, 0], spans[x, 1] = wider[x, 0], wider[x, 1]
        if z == ages - 1:
            break
        for x in range(m):
            low, high = np.uint64(spans[x, 0]), np.uint64(spans[x, 1])
            chance, flag = policy[z, b, x], 1 if z >= late[x] else 0
            price = (1 - chance) * cost[z, b, x, 0] + chance * cost[z, b, x, 1]
            for i in range(low, high):
                sending[flag, x, i] += chance * alive[x, i]
                sums[0, i] += price * alive[x, i]
                sums[1, i] += alive[x, i]
            for move in range(starts[x], starts[x + 1]):
                waits, y = _waiting(chances, chance, move), targets[move, NEXT]
                if waits > 0:
                    wider[y, 0] = min(wider[y, 0], spans[x, 0])
                    wider[y, 1] = max(wider[y, 1], spans[x, 1])
                    for i in range(low, high):
                        following[y, i] += waits * alive[x, i]
        for x in range(m):
            for i in range(np.uint64(wider[x, 0]), np.uint64(wider[x, 1])):
                value = following[x, i]
                alive[x, i] = _FLOOR if 0 < value < _FLOOR else value
                following[x, i] = 0.0
    return alive, sending, spans, sums


@tiered
def _climb_densely(
    rules: Rules, policy: Floats, cost: Floats, b: int, place: Integers
) -> tuple[Floats, Floats, Integers, Floats]:
    """`_climb`, with one product for each age. Two more rows of its matrix add up the sums."""
    starts, targets, chances, late, landings, _ = rules
    (ages, _, m), count, oldest = policy.shape, len(place), 0
    step, alive, following = np.zeros((m + 2, m)), np.zeros((m, count)), np.zeros((m + 2, count))
    sending, sums = np.zeros((2, m, count)), np.zeros((2, count))
    spans = np.zeros((m, 2), np.int64)
    for x in range(m):
        spans[x, 1], step[m + 1, x] = count, 1.0
    for i in range(count):
        oldest = max(oldest, landings[0, i])
    flat, flat_following = alive.reshape(-1), following.reshape(-1)
    for z in range(ages):
        for i in range(count if z <= oldest else 0):
            if landings[0, i] == z:
                alive[landings[1, i], place[i]] = 1.0
        if z == ages - 1:
            break
        for x in range(m):
            chance, flag = policy[z, b, x], 1 if z >= late[x] else 0
            step[m, x] = (1 - chance) * cost[z, b, x, 0] + chance * cost[z, b, x, 1]
            for i in range(count if chance > 0 else 0):
                sending[flag, x, i] += chance * alive[x, i]
            if z == 0 or chance != policy[z - 1, b, x]:
                for y in range(m):
                    step[y, x] = 0.0
                for move in range(starts[x], starts[x + 1]):
                    step[targets[move, NEXT], x] += _waiting(chances, chance, move)
        multiply(step, alive, following)
        for i in range(count):
            sums[0, i] += following[m, i]
            sums[1, i] += following[m + 1, i]
        for i in range(len(flat)):
            value = flat_following[i]
            flat[i] = _FLOOR if (value > 0) & (value < _FLOOR) else value
    return alive, sending, spans, sums


@tiered
def expand(rules: Rules, policy: Floats, node_rates: Floats) -> Floats:
    """Turn the visits per slot to each node into the share of slots in each state."""
    starts, targets, chances, _, landings, _ = rules
    (ages, _, m), count = policy.shape, landings.shape[1]
    shares = np.zeros((ages, 2, m))
    for b in range(2):
        for i in range(count):
            shares[landings[0, i], b, landings[1, i]] = node_rates[b * count + i]
        for x in range(m):
            shares[ages - 1, b, x] = node_rates[2 * count + b * m + x]
        for z in range(ages - 2):
            for x in range(m):
                for move in range(starts[x], starts[x + 1]):
                    waits = _waiting(chances, policy[z, b, x], move)
                    shares[z + 1, b, targets[move, NEXT]] += shares[z, b, x] * waits
    return shares


@tiered
def until_delivery(
    rules: Rules, policy: Floats, reward: Floats, landing: Floats, never: float
) -> Floats:
    """Return, for each state, the expected total up to the next delivery, shape (H, 2, m).

    Each slot adds its `reward`, shape (H, 2, m). The delivery adds the `landing` value, shape
    (2, L), of its node. A capped state from which no delivery can come is worth `never`.
    """
    starts, targets, chances, late, _, _ = rules
    ages, _, m = policy.shape
    values = reward.copy()
    for b in range(2):
        for z in range(ages):
            for x in range(m):
                flag = 1 if z >= late[x] else 0
                for move in range(starts[x], starts[x + 1]):
                    lands = policy[z, b, x] * chances[move, DELIVERED]
                    if lands > 0:
                        values[z, b, x] += lands * landing[flag, targets[move, LANDING]]

        chain, stops = _chain_at_cap(rules, policy[ages - 1, b]), np.zeros(m + 1, np.bool_)
        stops[m] = True
        mark_sources(chain, stops)
        capped = np.zeros((m + 1, 1))
        for x in range(m):
            stops[x] = not stops[x]
            capped[x, 0] = never if stops[x] else values[ages - 1, b, x]
        capped = total_until(chain, stops, capped)
        for x in range(m):
            values[ages - 1, b, x] = capped[x, 0]

        for z in range(ages - 2, -1, -1):
            for x in range(m):
                for move in range(starts[x], starts[x + 1]):
                    waits = _waiting(chances, policy[z, b, x], move)
                    if waits > 0:
                        values[z, b, x] += waits * values[z + 1, b, targets[move, NEXT]]
    return values


@tiered
def _chain_at_cap(rules: Rules, policy: Floats) -> Chain:
    """At the cap the contexts form a chain of their own, with the delivery as state m."""
    starts, targets, chances, _, _, nodes = rules
    m, size = len(policy), 0
    firsts, order = np.zeros(m + 2, np.int64), np.full(m + 1, m)
    columns, entries = np.empty(starts[m] + m, np.int64), np.empty(starts[m] + m)
    places = _places(nodes, len(nodes) - m, m)
    for x in range(m):
        order[places[x]], lands = x, 0.0
        for move in range(starts[x], starts[x + 1]):
            lands += policy[x] * chances[move, DELIVERED]
            waits = _waiting(chances, policy[x], move)
            if waits > 0:
                columns[size], entries[size], size = targets[move, NEXT], waits, size + 1
        if lands > 0:
            columns[size], entries[size], size = m, lands, size + 1
        firsts[x + 1] = firsts[x + 2] = size
    return firsts, columns, entries, order
