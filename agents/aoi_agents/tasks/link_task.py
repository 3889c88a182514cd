"""What the learner of one link is given."""

from functools import cached_property
from typing import cast

import numpy as np

from aoi_agents.budget.backoff import Backoff
from aoi_agents.budget.channel_statistics import ChannelStatistics
from aoi_agents.inference.rules import Rules
from aoi_agents.tasks.step_counter import StepCounter
from aoi_agents.tasks.table_task import TableTask
from aoi_agents.tasks.task import BaseTask
from aoi_gym import InputError, Scenario
from aoi_gym.fleet.policies import TablePolicy
from aoi_gym.support.checks import Flags, Integers


class Task(TableTask, Rules):
    """One training run, as the learner sees it. The channel's parameters are not part of it.

    `train` makes it, and passes it to the agent. It has all that a `TableTask` has.

    Attributes:
        shape: The shape of a policy.
        axes, can_send, age_threshold, dispersion_threshold, budget: As in the `Scenario`.
        csi_delay, penalty, age_power, retries, packet_life, battery, send_cost: Likewise. Its
            `retry_factor`, `arrival_rate` and `harvest_rate` are for the agent to learn, so they
            are left out.
        budgets: The budget, in a tuple of one.
        hide_channel: Whether the observations leave out the channel.
        is_fleet: False. On a fleet the agent gets a `FleetTask` instead.
        steps: The most slots that the learner may play, over all its environments.
        network_observation: The kind of observation that suits a plain neural network.
        rng: The learner's own random numbers.
        settings: A dict for the learner's hyperparameters, which are stored with the run.
        model: A place for a Stable-Baselines3 model, which is stored with the run.
    """

    action_is_cost = True

    def __init__(self, seed: np.random.SeedSequence, counter: StepCounter) -> None:
        BaseTask.__init__(self, seed, counter)
        Rules.__init__(self, cast(Scenario, counter.kind.problem))

    def report(
        self, policy: object, *, observation: str | None = None, memory: bool = False
    ) -> None:
        """Hand in the best policy so far. Nothing comes back: scores never steer a run.

        Args:
            policy: A table of shape `shape` or (S, 2), a function from an observation to the
                transmit probability, or a Stable-Baselines3 model. A model, and a function that
                samples or has memory, is copied as it stands, and its score is estimated from play.
            observation: The kind that such a function takes. By default it is the kind that the
                agent plays on, or "factored" if the function can only be read that way.
            memory: The function has memory. Saying so spares it the questions that find that out.
        """
        if isinstance(policy, TablePolicy):
            raise InputError(
                f"a {type(policy).__name__} is a fleet's policy, and this task is one link; check "
                "task.is_fleet, and report transmit probabilities of shape task.shape"
            )
        self._take(policy, observation, memory)

    @cached_property
    def allowed(self) -> Flags:  # type: ignore[override]
        """Which actions are allowed, shape (S, 2). Where it cannot transmit, a sensor idles."""
        can_send = np.broadcast_to(self.can_send, self.shape).ravel()
        return np.column_stack([np.ones_like(can_send), can_send])

    @property
    def entries(self) -> Integers:
        """Each state's "factored" observation, shape (S, 3)."""
        return np.indices(self.shape).reshape(3, -1).T

    @property
    def longest_wait(self) -> int:
        """The age cap."""
        return int(self.shape[0])

    @property
    def first_rate(self) -> float:
        """The budget."""
        return self.budget

    def _unvisited(self) -> Flags:
        return np.array([False, True])

    def _keep_budget(self, confidence: float, seed: np.random.SeedSequence) -> None:
        statistics = ChannelStatistics(Rules(cast(Scenario, self._counter.kind.problem)), seed)
        self._counter.backoff = Backoff(statistics, confidence)

    @classmethod
    def _check_confidence(cls, problem: Scenario) -> None:
        if problem.retries and problem.hide_channel:
            raise InputError("confidence cannot judge a hidden channel with retries; leave it out")
