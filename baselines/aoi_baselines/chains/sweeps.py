"""Sweeps over the age, which make a policy's evaluation linear in the thresholds.

Between deliveries the age only climbs, until it stays at its cap H. So the process can be watched
at 4m *nodes* alone: the 2m landings of a delivery (see `model`), then the 2m states at the cap.
Node `(2 * level + b) * m + x` has flag b and index x, with level 0 for a landing and 1 for the cap.
Keeping the capped states as nodes makes a policy that stops transmitting an ordinary case.

Here `moves` and `lag` are the model's, `d0` is the dispersion threshold, and `policy` has shape
(H, 2, m). Array index z is age z + 1, so a delivery from it sets the flag when z >= d0 + lag[x].
"""

import numpy as np

from aoi_baselines.chains.markov import spread, total_until
from aoi_baselines.chains.model import DELIVERED, IDLE, LOST
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.jit import jit

# Columns of the totals that `reduce` returns.
COST, SENT, SLOTS = range(3)

# A path that is possible never underflows to zero, since that would change the closed classes.
_FLOOR = 1e-200


@jit
def _waiting(moves: Floats, chance: float, x: int, y: int) -> float:
    """The probability of moving from context x to y without a delivery."""
    return float((1 - chance) * moves[IDLE, x, y] + chance * moves[LOST, x, y])


@jit
def reduce(
    moves: Floats, d0: int, lag: Integers, policy: Floats, cost: Floats
) -> tuple[Floats, Floats]:
    """Return the chain on the nodes, shape (4m, 4m), and the totals of a step of it, (4m, 3).

    The totals are the expected `cost` (shape (H, 2, m, 2)), transmissions and slots.
    """
    ages, _, m = policy.shape
    chain, totals = np.zeros((4 * m, 4 * m)), np.zeros((4 * m, 3))
    for block in range(4):
        b, first = block % 2, block * m
        # alive[x, i]: the chance of being in context x, undelivered, having started in context i.
        alive, following = np.zeros((m, m)), np.zeros((m, m))
        sending, sums = np.zeros((2, m, m)), np.zeros((2, m))
        for z in range(0, ages - 1) if block < 2 else range(ages - 1, ages):
            for i in range(m):
                if block >= 2:
                    alive[i, i] = 1.0
                elif lag[i] == z:
                    alive[i - z, i] = 1.0
            for x in range(m):
                chance, flag = policy[z, b, x], 1 if z >= d0 + lag[x] else 0
                price = (1 - chance) * cost[z, b, x, 0] + chance * cost[z, b, x, 1]
                for i in range(m):
                    sending[flag, x, i] += chance * alive[x, i]
                    sums[0, i] += price * alive[x, i]
                    sums[1, i] += alive[x, i]
                for y in range(m):
                    move = _waiting(moves, chance, x, y)
                    if move > 0:
                        for i in range(m):
                            following[y, i] += move * alive[x, i]
            for x in range(m):
                for i in range(m):
                    value = following[x, i]
                    alive[x, i] = _FLOOR if 0 < value < _FLOOR else value
                    following[x, i] = 0.0
        for i in range(m):
            totals[first + i, COST], totals[first + i, SLOTS] = sums[0, i], sums[1, i]
            for x in range(m):
                chain[first + i, (2 + b) * m + x] = alive[x, i]
                for flag in range(2):
                    sent = sending[flag, x, i]
                    totals[first + i, SENT] += sent
                    if sent > 0:
                        for y in range(m):
                            chain[first + i, flag * m + y] += sent * moves[DELIVERED, x, y]
    return chain, totals


@jit
def expand(moves: Floats, lag: Integers, policy: Floats, node_rates: Floats) -> Floats:
    """Turn the visits per slot to each node into the share of slots in each state."""
    ages, _, m = policy.shape
    shares = np.zeros((ages, 2, m))
    for b in range(2):
        for x in range(m):
            shares[lag[x], b, x - lag[x]] = node_rates[b * m + x]
            shares[ages - 1, b, x] = node_rates[(2 + b) * m + x]
        for z in range(ages - 2):
            for x in range(m):
                for y in range(m):
                    shares[z + 1, b, y] += shares[z, b, x] * _waiting(moves, policy[z, b, x], x, y)
    return shares


@jit
def until_delivery(
    moves: Floats,
    d0: int,
    lag: Integers,
    policy: Floats,
    reward: Floats,
    landing: Floats,
    never: float,
) -> Floats:
    """Return, for each state, the expected total up to the next delivery, shape (H, 2, m).

    Each slot adds its `reward`, shape (H, 2, m). The delivery adds the `landing` value, shape
    (2, m), of its node. A capped state from which no delivery can come is worth
    `never`.
    """
    ages, _, m = policy.shape
    values = reward.copy()
    for b in range(2):
        for z in range(ages):
            for x in range(m):
                for y in range(m):
                    move = policy[z, b, x] * moves[DELIVERED, x, y]
                    if move > 0:
                        values[z, b, x] += move * landing[1 if z >= d0 + lag[x] else 0, y]

        # At the cap the contexts form a chain of their own, with the delivery as state m.
        chain, stops = np.zeros((m + 1, m + 1)), np.zeros(m + 1, np.bool_)
        for x in range(m):
            for y in range(m):
                chain[x, y] = _waiting(moves, policy[ages - 1, b, x], x, y)
                chain[x, m] += policy[ages - 1, b, x] * moves[DELIVERED, x, y]
        stops[m] = True
        spread(chain, stops, True)
        capped = np.zeros((m + 1, 1))
        for x in range(m):
            stops[x] = not stops[x]
            capped[x, 0] = never if stops[x] else values[ages - 1, b, x]
        capped = total_until(chain, stops, capped)
        for x in range(m):
            values[ages - 1, b, x] = capped[x, 0]

        for z in range(ages - 2, -1, -1):
            for x in range(m):
                for y in range(m):
                    move = _waiting(moves, policy[z, b, x], x, y)
                    if move > 0:
                        values[z, b, x] += move * values[z + 1, b, y]
    return values
