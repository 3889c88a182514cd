"""One stationary policy that stands for a stretch of play.

A primal-dual learner circles the optimum, and it is the average of its play that converges. The
state-action counts of any long stretch are (nearly) an occupation measure. So the policy
`transmissions(s) / visits(s)` has the same violation and rate as that stretch had.
"""

import numpy as np

from aoi_gym.link.scenario import Shape
from aoi_gym.support.checks import Floats


class LateAverage:
    """The policy given by the counts of the latest `share` of the rounds so far."""

    def __init__(self, shape: Shape, share: float) -> None:
        self._shape, self._share = shape, share
        self._rounds = 0
        self._late: list[Floats] = []

    def add(self, visits: Floats, transmissions: Floats) -> None:
        """Count one round. Both arrays have an entry for each state."""
        self._rounds += 1
        self._late.append(np.array([visits, transmissions]).reshape(2, *self._shape))
        del self._late[: -max(1, round(self._share * self._rounds))]

    def policy(self) -> Floats:
        """Return the policy. A state that was not visited transmits, which cannot trap it."""
        visits, transmissions = np.sum(self._late, axis=0)
        return np.asarray(np.divide(transmissions, visits, np.ones(self._shape), where=visits > 0))
