"""One stationary policy that stands for a stretch of play.

A primal-dual learner circles the optimum, and it is the average of its play that converges. The
state-action counts of any long stretch are (nearly) an occupation measure. So the policy
`counts(s, a) / visits(s)` has the same penalty and costs as that stretch had.
"""

import numpy as np

from aoi_agents.tasks.table_task import TableTask
from aoi_gym.support.checks import Floats


class LateAverage:
    """The policy given by the counts of the latest `share` of the rounds so far."""

    def __init__(self, task: TableTask, share: float) -> None:
        self._table_from_counts, self._share = task.table_from_counts, share
        self._rounds = 0
        self._late: list[Floats] = []

    def add(self, counts: Floats) -> None:
        """Take one round's counts, by state and action."""
        self._rounds += 1
        self._late.append(counts.copy())
        del self._late[: -max(1, round(self._share * self._rounds))]

    def policy(self) -> Floats:
        """Return the policy."""
        return self._table_from_counts(np.sum(self._late, axis=0))
