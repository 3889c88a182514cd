"""What the tasks of a link and of an MDP share: their policies are tables over their states."""

from typing import cast

import numpy as np

from aoi_agents.tasks.memory_policy import MemoryPolicy, is_network, network_of
from aoi_agents.tasks.observation_modes import Tabulate
from aoi_agents.tasks.reported_copies import copy_policy
from aoi_agents.tasks.task import BaseTask
from aoi_gym import InputError
from aoi_gym.link.tabulation import UnsteadyError
from aoi_gym.support.checks import Flags, Floats, Integers


class TableTask(BaseTask):
    """The task of a link or of an MDP, so that one agent serves both.

    States are numbered as in the "index" observation, and each `info` has `costs`, with an entry
    for each of the `budgets`. `report` takes a table of shape (S, A).

    Attributes:
        allowed: Which actions are allowed in each state, shape (S, A).
        action_is_cost: Whether action 1 costs 1 wherever it is allowed, and action 0 nothing, as
            on a link. Otherwise the costs are for the agent to learn.
    """

    allowed: Flags
    action_is_cost = False
    _memory_policy = MemoryPolicy
    # What a reported function may take, beside the environment's observations.
    _own_modes: tuple[str, ...] = ()

    @property
    def num_states(self) -> int:
        """S, the number of states."""
        return len(self.allowed)

    @property
    def num_actions(self) -> int:
        """A, the number of actions."""
        return int(self.allowed.shape[1])

    @property
    def entries(self) -> Integers:
        """Each state's "factored" observation, shape (S, k)."""
        raise NotImplementedError

    @property
    def longest_wait(self) -> int:
        """About how many slots of one action it takes to see where that leads."""
        raise NotImplementedError

    @property
    def first_rate(self) -> float:
        """A share of slots with another action than the first, from which a learner can start."""
        raise NotImplementedError

    def table_from_counts(self, counts: Floats) -> Floats:
        """Return the table that takes each action as often as these counts, shape (S, A), did.

        A state without counts gets actions that cannot trap it there.
        """
        counts = np.where(counts.any(axis=1, keepdims=True), counts, self._unvisited())
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def report(
        self, policy: object, *, observation: str | None = None, memory: bool = False
    ) -> None:
        """Hand in the best policy so far. Nothing comes back: scores never steer a run."""
        self._take(policy, observation, memory)

    def result(self) -> Floats:
        """Return the table that the run would end with now: the last report, after `confidence`."""
        if isinstance(self._counter.policy, MemoryPolicy):
            raise InputError("the last report has memory, so it is no table; leave out result()")
        return np.array(self._counter.kept(final=True))

    def _unvisited(self) -> Flags:
        """Return the actions of a state that has no counts."""
        return self.allowed

    def _take(self, policy: object, observation: str | None, memory: bool) -> None:
        counter, kind = self._counter, self._counter.kind
        if is_network(policy) or (memory and callable(policy)):
            mode = self._modes.only(observation, *self._own_modes)
            if is_network(policy):
                policy = network_of(policy, mode, kind.make_env(observation=mode))
            counter.take(self._memory_policy(copy_policy(policy), mode))
            return
        # Questions disturb a memory, so it is copied first. An agent of tables is spared that.
        has_tables = counter.reported and isinstance(counter.policy, np.ndarray)
        before = policy if has_tables or not callable(policy) else copy_policy(policy, quiet=True)
        try:
            if observation is None and callable(policy):
                counter.take(self._modes.read(policy, cast(Tabulate, kind.check_policy)))
            else:
                counter.take(kind.check_policy(policy, observation or "factored"))
        except UnsteadyError as error:
            agent = copy_policy(policy) if before is policy else before
            counter.take(self._memory_policy(agent, error.observation))
