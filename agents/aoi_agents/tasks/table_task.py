"""What the tasks of a link and of an MDP share: their policies are tables over their states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aoi_agents.tasks.memory_policy import MemoryPolicy, is_network, network_of
from aoi_agents.tasks.reported_copies import copy_policy
from aoi_agents.tasks.task import BaseTask
from aoi_gym import InputError
from aoi_gym.link.tabulation import UnsteadyError
from aoi_gym.support.checks import Flags, Floats, Integers


class TableTask(BaseTask):
    """Turns what an agent reports into a table, or else into a policy that is scored from play.

    A built-in learner that suits any table reads `_choices`, and reports through `_table_of`.
    """

    shape: Any
    _memory_policy = MemoryPolicy
    # Whether action 1 has a cost of 1 wherever it does anything, and action 0 none.
    _is_action_cost = False
    # What a reported function may take, beside the environment's observations.
    _own_modes: tuple[str, ...] = ()

    def result(self) -> Floats:
        """Return the table that the run would end with now: the last report, after `confidence`."""
        if isinstance(self._counter.policy, MemoryPolicy):
            raise InputError("the last report has memory, so it is no table; leave out result()")
        return np.array(self._counter.kept(final=True))

    @property
    def _longest_wait(self) -> int:
        """About how many slots of one action it takes to see where that leads."""
        raise NotImplementedError

    @property
    def _first_rate(self) -> float:
        """A share of slots with another action than the first, from which a learner can start."""
        raise NotImplementedError

    @staticmethod
    def _costs(info: Mapping[str, Any]) -> Floats:
        """Return the costs in a vector environment's info, shape (B, K)."""
        return np.asarray(info["costs"] if "costs" in info else info["cost"][:, None])

    def _entries(self) -> Integers:
        """Return the entries of each state, by the "index" observation: shape (S, d)."""
        raise NotImplementedError

    def _choices(self) -> Flags:
        """Return the actions to choose from, by the "index" observation: shape (S, A)."""
        raise NotImplementedError

    def _table_of(self, counts: Floats) -> Floats:
        """Return the policy that takes each action as often as these counts, shape (S, A), did."""
        raise NotImplementedError

    def _take(self, policy: Any, observation: str | None, memory: bool) -> None:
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
                counter.take(self._modes.read(policy, kind.check_policy))
            else:
                counter.take(kind.check_policy(policy, observation or "factored"))
        except UnsteadyError as error:
            agent = copy_policy(policy) if before is policy else before
            counter.take(self._memory_policy(agent, error.observation))
