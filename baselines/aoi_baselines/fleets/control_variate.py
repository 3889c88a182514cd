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
from aoi_gym.envs.play import Keys
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit


class ControlVariate:
    """What each sensor's state and action add to a slot's penalty. Ages end at `oldest`."""

    def __init__(self, fleet: Fleet, oldest: int | None = None) -> None:
        relaxed = relax(fleet)
        biases = (one.bias[:oldest] for one in relaxed.greedy)
        drifts = [
            arm.model.expected(bias) - bias[..., None]
            for arm, bias in zip(relaxed.arms, biases, strict=True)
        ]
        starts = np.cumsum([0, *(drift.size for drift in drifts)])[:-1]
        rows = [(start, *drift.shape[:3:2]) for start, drift in zip(starts, drifts, strict=True)]
        self._layout = np.array(rows)[fleet.kinds.of_sensor]
        self._drifts = np.concatenate([drift.ravel() for drift in drifts]) / fleet.size
        if fleet.is_random:  # A sensor's own model knows of no collision, so the mean would move.
            self._drifts[:] = 0.0

    def add(self, ages: Integers, seen: Integers, sent: Flags, totals: Floats) -> None:
        """Add a slot of each run to its total."""
        _add(self._drifts, self._layout, ages, seen, sent, totals)

    def at(self, keys: Keys) -> Floats:
        """Return what each key of a play adds."""
        start, ages, contexts = self._layout[keys.sensor].T
        state = (2 * np.minimum(keys.z, ages - 1) + keys.b) * contexts + keys.context
        return np.asarray(self._drifts[start + 2 * state + keys.sent])


def least_half_width(fleet: Fleet, oldest: Integers, slots: float) -> float:
    """Return the narrowest interval for so many slots, in which the sensors got this old."""
    relaxed = relax(fleet)
    reached = np.ones(len(relaxed.arms), np.int64)
    np.maximum.at(reached, fleet.kinds.of_sensor, oldest)
    worst = max(
        np.abs(one.surcharge[: age if arm.model.penalty.power else None]).max()
        for one, arm, age in zip(relaxed.greedy, relaxed.arms, reached, strict=True)
    )
    return float(3 * worst / (fleet.size * slots))


@jit
def _add(
    drifts: Floats, layout: Integers, ages: Integers, seen: Integers, sent: Flags, totals: Floats
) -> None:
    for run in range(len(totals)):
        total = 0.0
        for i in range(len(layout)):
            row = 2 * (min(ages[run, i], layout[i, 1]) - 1) + seen[run, i, 1]
            total += drifts[
                layout[i, 0] + 2 * (row * layout[i, 2] + seen[run, i, 2]) + sent[run, i]
            ]
        totals[run] += total
