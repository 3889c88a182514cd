"""The exact, uncapped joint law of age and dispersion under any policy table.

Follow the pair (b, x) from one delivery to the next. Let F_z and L_z be its moves at age z
without and with a delivery, which stop changing at the cap, and M_y = F_1 ... F_(y-1). With w the
rate of deliveries into each pair,

    Pr{age = a, dispersion = d} = (w M_d L_d) . (M_a 1).

If deliveries can stop for good, some mass sits at an infinite age, with the last dispersion.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from aoi_baselines.links.chains.long_run import LongRun
from aoi_baselines.links.chains.model import DELIVERED, IDLE, LOST
from aoi_baselines.links.evaluation.grids import check_points
from aoi_baselines.links.evaluation.metrics import long_run_of
from aoi_gym.link.policy import PolicyLike
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import Floats, check_number
from aoi_gym.support.errors import InputError

MAX_POINT = 2**50


class _Terms(NamedTuple):
    """Vectors over the pairs, then probabilities, at each point y that was asked for."""

    surviving: Floats  # M_y 1
    survived: Floats  # its sum up to y
    entering: Floats  # w M_y L_y
    entered: Floats  # its sum up to y
    age_tail: Floats
    dispersion_tail: Floats


class JointLaw:
    """The long-run distribution of (age, dispersion). `joint_law` builds it.

    A grid of `ages` and `dispersions` gives an array of shape `ages.shape + dispersions.shape`.
    Tails are summed, not subtracted from one, so they stay accurate when tiny.

    Attributes:
        infinite_age: The probability that deliveries stop for good.
    """

    def __init__(self, run: LongRun) -> None:
        self._run = run
        self._rates = run.shares[0].ravel()
        self._wait = run.until_delivery(reward=1.0)
        self._next_interval = run.until_delivery(landing=self._wait[0])
        never = run.until_delivery(never=1.0)
        self._one_more = run.until_delivery(landing=never[0])
        self._none_at_all = float(run.model.start @ never[0, 0])
        last = float(np.vdot(run.passing, self._one_more[0]))
        self.infinite_age = min(1.0, self._none_at_all + last)

    def pmf(self, ages: ArrayLike, dispersions: ArrayLike) -> Floats:
        """Return Pr{age = a, dispersion = d} on a grid."""
        age, dispersion = self._terms("ages", ages), self._terms("dispersions", dispersions)
        return np.asarray(np.inner(age.surviving, dispersion.entering))

    def cdf(self, ages: ArrayLike, dispersions: ArrayLike) -> Floats:
        """Return Pr{age <= a, dispersion <= d} on a grid."""
        age, dispersion = self._terms("ages", ages), self._terms("dispersions", dispersions)
        return np.asarray(np.inner(age.survived, dispersion.entered))

    def age_tail(self, ages: ArrayLike) -> Floats:
        """Return Pr{age > a} at each age."""
        return self._terms("ages", ages).age_tail

    def dispersion_tail(self, dispersions: ArrayLike) -> Floats:
        """Return Pr{dispersion > d} at each dispersion."""
        return self._terms("dispersions", dispersions).dispersion_tail

    def age_quantile(self, probability: float) -> float:
        """Return the least a with Pr{age <= a} >= `probability`, or infinity past 2**50."""
        return _quantile(self.age_tail, probability)

    def dispersion_quantile(self, probability: float) -> float:
        """Return the least d with Pr{dispersion <= d} >= `probability`, likewise."""
        return _quantile(self.dispersion_tail, probability)

    def _slot(self, age: int) -> Floats:
        """Return [[F, L, 1], [0, I, 0], [0, 0, 1]]. Its products accumulate M L and M 1."""
        model, n = self._run.model, len(self._rates)
        chances = self._run.policy[min(age, model.shape[0]) - 1, :, :, None]
        waiting = (1 - chances) * model.moves[IDLE] + chances * model.moves[LOST]
        landing = n + (age > model.dispersion_threshold) * n // 2
        slot = np.eye(2 * n + 1)
        slot[:n, :n] = block_diag(*waiting)
        slot[:n, landing : landing + n // 2] = (chances * model.moves[DELIVERED]).reshape(n, -1)
        slot[:n, -1] = 1.0
        return slot

    def _terms(self, name: str, points: ArrayLike) -> _Terms:
        whole = check_points(name, points, MAX_POINT)
        wanted, places = np.unique(whole, return_inverse=True)
        n, cap = len(self._rates), self._run.model.shape[0]
        vectors, tails = np.zeros((4, len(wanted), n)), np.zeros((2, len(wanted)))
        product, done = np.eye(n, 2 * n + 1), 0
        for i, point in enumerate(wanted.tolist()):
            while done < point - 1:
                leap = point - 1 - done if done + 1 >= cap else 1
                product = product @ np.linalg.matrix_power(self._slot(done + 1), leap)
                done += leap
            if point > 0:
                slot, alive = self._slot(point), product[:, :n]
                vectors[0, i], vectors[2, i] = (
                    alive.sum(axis=1),
                    self._rates @ alive @ slot[:n, n:-1],
                )
                product, done = product @ slot, point
            vectors[1, i], vectors[3, i] = product[:, -1], self._rates @ product[:, n:-1]
            z = min(point, cap - 1)
            steady, passing = (
                self._rates @ product[:, :n],
                self._run.passing.ravel() @ product[:, :n],
            )
            tails[0, i] = steady @ self._wait[z].ravel() + self.infinite_age
            tails[1, i] = (
                steady @ self._next_interval[z].ravel() + passing @ self._one_more[z].ravel()
            )
            tails[1, i] += self._none_at_all * (point == 0)
        places = places.reshape(whole.shape)
        return _Terms(*vectors[:, places], *np.minimum(tails, 1.0)[:, places])


def joint_law(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    observation: str = "factored",
    hide_channel: bool = False,
) -> JointLaw:
    """Return the joint law under a policy. The arguments are those of `evaluate`.

    A paced policy, retries and a `packet_life` above 0 are refused.

    >>> from aoi_baselines import solve
    >>> law = joint_law("paper", solve("paper").policy)
    >>> round(float(law.age_tail(10)), 5), law.age_quantile(0.99)
    (0.07966, 18.0)
    """
    scenario = as_scenario(scenario, hide_channel=hide_channel)
    if aged := [part.size_key for part in scenario.sensor.parts if np.any(part.packet_age)]:
        raise InputError(
            f"joint_law does not cover {aged[0]}, with which a packet can arrive old; use evaluate "
            "for the means, or simulate"
        )
    return JointLaw(long_run_of(scenario, policy, observation))


def _quantile(tail: Callable[[int], Floats], probability: float) -> float:
    # The slack lets a tail that equals the level, but for rounding, reach it.
    level = (1 - check_number("probability", probability, "(0, 1)")) * (1 + 1e-12)
    high = 1
    while tail(high) > level:
        if high >= MAX_POINT:
            return math.inf
        high *= 2
    return float(1 + bisect_left(range(1, high), True, key=lambda x: bool(tail(x) <= level)))
