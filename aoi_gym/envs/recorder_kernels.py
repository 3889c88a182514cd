"""The compiled loops of the recorders."""

import numpy as np

from aoi_gym.envs.play import DELIVERIES, DISPERSION, OVERAGE, PENALTY, SLOTS, STARTS
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit


@jit
def count(
    before: Integers,
    sent: Flags,
    delivered: Flags,
    penalties: Floats,
    played: Flags,
    width: int,
    oldest: int,
    counts: Integers,
    totals: Floats,
) -> int:
    """Add a step to `counts` and `totals`, and return 0. Or return the room that it needs first."""
    _, copies, size = before.shape
    places, ages, dispersions = before[0].reshape(-1), before[1].reshape(-1), before[2].reshape(-1)
    sends, arrivals, largest = sent.reshape(-1), delivered.reshape(-1), 0
    for i in range(len(ages)):
        largest = max(largest, ages[i])
    if min(largest, oldest) * width > counts.shape[1]:
        return min(largest, oldest) * width
    keys = np.empty(len(ages), np.uint64)
    for lane in range(len(counts)):
        own, first = counts[lane], lane * copies // len(counts)
        last = (lane + 1) * copies // len(counts)
        # Copies that play come in long runs, so the loops over their sensors stay long and plain.
        while first < last:
            end, penalty = first, 0.0
            while end < last and played[np.uint64(end)]:
                penalty += penalties[np.uint64(end)]
                end += 1
            deliveries = dispersion = overage = 0
            for i in range(np.uint64(first * size), np.uint64(end * size)):
                keys[i] = (min(ages[i], oldest) - 1) * width + places[i] + sends[i]
                overage += max(ages[i] - oldest, 0)
                deliveries += arrivals[i]
                dispersion += dispersions[i]
            # Without this part, the loop above compiles to vector instructions.
            for i in range(np.uint64(first * size), np.uint64(end * size)):
                own[keys[i]] += 1
            totals[lane, SLOTS] += end - first
            totals[lane, DELIVERIES] += deliveries
            totals[lane, DISPERSION] += dispersion
            totals[lane, OVERAGE] += overage
            totals[lane, PENALTY] += penalty
            first = end + 1
    return 0


@jit
def count_pairs(
    pairs: Integers,
    penalties: Floats,
    played: Flags,
    weights: Integers,
    places: Integers,
    counts: Integers,
    weighted: Integers,
    totals: Floats,
) -> None:
    """Add a step of an MDP's copies to the two counts and the `totals`.

    A copy's weight is that at its place in `weights`, or 0 past their end.
    """
    copies, lanes = len(pairs), len(counts)
    for lane in range(lanes):
        slots, penalty = 0, 0.0
        for copy in range(lane * copies // lanes, (lane + 1) * copies // lanes):
            if played[copy]:
                counts[lane, pairs[copy]] += 1
                if places[copy] < len(weights):
                    weighted[lane, pairs[copy]] += weights[places[copy]]
                slots += 1
                penalty += penalties[copy]
        totals[lane, SLOTS] += slots
        totals[lane, PENALTY] += penalty


@jit
def mark_octaves(elapsed: Integers, octaves: Integers, totals: Floats) -> tuple[int, int]:
    """Write each copy's octave, count the starts, and return the least and the greatest octave."""
    first, last = 64, 0
    for i in range(len(elapsed)):
        octave = 0
        while elapsed[i] >> octave:
            octave += 1
        octaves[i], first, last = octave, min(first, octave), max(last, octave)
        totals[0, STARTS] += octave == 0
    return first, last
