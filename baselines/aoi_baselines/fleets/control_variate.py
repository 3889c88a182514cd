"""A control variate for the penalty of a fleet.

For any bounded values h of a sensor's state, E[h(next) | state, action] - h(state) averages to zero
in the long run, so adding it to the penalty leaves the mean alone. With the relaxed problem's
relative values, what is left of a slot is the bound, the price of the unused capacity, and how much
worse each action was than the relaxed best. For a good policy those hardly vary.

A mistake that is too rare to be met leaves no spread either. So no interval is narrower than three
of the worst mistakes would make it, which is the 95% limit on a count that came out as zero.
"""

import numpy as np

from aoi_baselines.fleets.relaxation import relax
from aoi_gym.envs.play import Keys, layout_of
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit


class ControlVariate:
    """What each sensor's state and action add to a slot's penalty. Ages end at `oldest`."""

    def __init__(self, fleet: Fleet, oldest: int | None = None) -> None:
        drifts = [arm.drifts(oldest) for arm in relax(fleet).arms]
        starts = np.cumsum([0, *(drift.size for drift in drifts)])[:-1]
        rows = [(start, len(own), own[0].size) for start, own in zip(starts, drifts, strict=True)]
        self._layout = np.array(rows)[fleet.kinds.of_sensor]
        self._firsts = layout_of(fleet).starts
        self._drifts = np.concatenate([drift.ravel() for drift in drifts]) / fleet.size
        if fleet.is_random:  # A sensor's own model knows of no collision, so the mean would move.
            self._drifts[:] = 0.0

    def add(self, recorded: Integers, sent: Flags, totals: Floats) -> None:
        """Add a slot of each run to its total, from what its environment has `recorded`."""
        _add(self._drifts, self._layout, self._firsts, recorded, sent, totals)

    def at(self, keys: Keys) -> Floats:
        """Return what each key of a play adds."""
        start, ages, width = self._layout[keys.sensor].T
        row = start + np.minimum(keys.z, ages - 1) * width
        return np.asarray(self._drifts[row + 2 * keys.place + keys.sent])


def least_half_width(fleet: Fleet, oldest: Integers, slots: float) -> float:
    """Return the narrowest interval for so many slots, in which the sensors got this old."""
    relaxed = relax(fleet)
    reached = np.ones(len(relaxed.arms), np.int64)
    np.maximum.at(reached, fleet.kinds.of_sensor, oldest)
    worst = max(
        arm.worst_mistake(age) for arm, age in zip(relaxed.arms, reached.tolist(), strict=True)
    )
    return float(3 * worst / (fleet.size * slots))


@jit
def _add(
    drifts: Floats,
    layout: Integers,
    firsts: Integers,
    before: Integers,
    sent: Flags,
    totals: Floats,
) -> None:
    for run in range(len(totals)):
        total = 0.0
        for i in range(len(layout)):
            row = layout[i, 0] + (min(before[1, run, i], layout[i, 1]) - 1) * layout[i, 2]
            total += drifts[row + before[0, run, i] - firsts[i] + sent[run, i]]
        totals[run] += total
