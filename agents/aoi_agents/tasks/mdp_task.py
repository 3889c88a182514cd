"""What the learner of a constrained MDP is given."""

from typing import Any

import numpy as np

from aoi_agents.tasks.memory_policy import MemoryPolicy, is_network
from aoi_agents.tasks.step_counter import StepCounter
from aoi_agents.tasks.table_task import TableTask
from aoi_baselines.kind import Kind
from aoi_gym.mdp.mdp import as_mdp
from aoi_gym.mdp.policies import sampler
from aoi_gym.support.checks import Integers
from aoi_gym.support.hints import Env


class _MDPMemoryPolicy(MemoryPolicy):
    def _player(self, kind: Kind, agent: Any) -> tuple[Env, object]:
        if is_network(agent):
            return kind.make_env(observation=self.observation), agent
        return kind.make_env(observation="index"), sampler(
            as_mdp(kind.problem), agent, self.observation
        )


class MDPTask(TableTask):
    """One training run on a `ConstrainedMDP`. Its transitions, penalties and costs are left out.

    `train` makes it, and passes it to the agent. It has all that a `TableTask` has.

    Attributes:
        shape, states, actions, allowed, budget, budgets: As in the `ConstrainedMDP`.
        discount, horizon: Likewise. With a horizon, the last entry of a state is the time.
        max_episode_steps: With a discount alone, the environments truncate after this many steps,
            where the discount has fallen to 1%.
        is_fleet, steps, played, rng, settings, model: As in `Task`.
    """

    _memory_policy, _own_modes = _MDPMemoryPolicy, ("state",)

    def __init__(self, seed: np.random.SeedSequence, counter: StepCounter) -> None:
        super().__init__(seed, counter)
        mdp = as_mdp(counter.kind.problem)
        self.shape, self.states, self.actions = mdp.shape, mdp.states, mdp.actions
        self.allowed, self.budget = mdp.allowed, mdp.budget

    def report(
        self, policy: object, *, observation: str | None = None, memory: bool = False
    ) -> None:
        """Hand in the best policy so far. Nothing comes back: scores never steer a run.

        Args:
            policy: A table of shape `shape`, a function that returns an action or each action's
                probability, or a Stable-Baselines3 model. A model, and a function that samples or
                has memory, is copied as it stands, and its score is estimated from play.
            observation: What such a function takes: a kind of observation, or "state" for the
                model's own states. By default it is the kind that the agent plays on.
            memory: The function has memory. Saying so spares it the questions that find that out.
        """
        if callable(policy) or is_network(policy):
            observation = observation or (self._modes.only(None) if self._modes.used else "state")
        self._take(policy, observation, memory)

    @property
    def entries(self) -> Integers:
        """Each state's "factored" observation, shape (S, k)."""
        entries = np.reshape(self.states, (self.num_states, -1))
        return np.asarray(entries - entries.min(axis=0))

    @property
    def longest_wait(self) -> int:
        """The most values that one entry of the state takes."""
        return max(len(np.unique(entry)) for entry in self.entries.T)

    @property
    def first_rate(self) -> float:
        """A rate that suits a first action that is free, and others that cost about 1."""
        return float(np.clip(min(self.budgets), 0.1, 1 - 1 / max(self.actions, 2)))
