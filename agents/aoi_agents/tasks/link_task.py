"""What the learner of one link is given."""

import numpy as np

from aoi_agents.budget.backoff import Backoff
from aoi_agents.budget.channel_statistics import ChannelStatistics
from aoi_agents.inference.rules import Rules
from aoi_agents.tasks.memory_policy import MemoryPolicy, is_network, network_of
from aoi_agents.tasks.reported_copies import copy_policy
from aoi_agents.tasks.step_counter import StepCounter
from aoi_agents.tasks.task import BaseTask
from aoi_gym import InputError, Scenario
from aoi_gym.fleet.policies import TablePolicy
from aoi_gym.link.policy import PolicyLike, policy_table
from aoi_gym.link.tabulation import UnsteadyError
from aoi_gym.support.checks import Floats


class Task(BaseTask, Rules):
    """One training run, as the learner sees it. The channel's parameters are not part of it.

    `train` makes it, and passes it to the agent.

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
        rng: The learner's own random numbers.
        settings: A dict for the learner's hyperparameters, which are stored with the run.
        model: A place for a Stable-Baselines3 model, which is stored with the run.
    """

    def __init__(self, seed: np.random.SeedSequence, counter: StepCounter) -> None:
        BaseTask.__init__(self, seed, counter)
        Rules.__init__(self, counter.kind.problem)

    def report(
        self, policy: PolicyLike, *, observation: str | None = None, memory: bool = False
    ) -> None:
        """Hand in the best policy so far. Nothing comes back: scores never steer a run.

        Args:
            policy: A table, a function from an observation to the transmit probability, or a
                Stable-Baselines3 model. A model, and a function that samples or has memory, is
                copied as it stands, and its score is estimated from play.
            observation: The kind that such a function takes. By default it is the kind that the
                agent plays on, or "factored" if the function can only be read that way.
            memory: The function has memory. Saying so spares it the questions that find that out.
        """
        if isinstance(policy, TablePolicy):
            raise InputError(
                f"a {type(policy).__name__} is a fleet's policy, and this task is one link; check "
                "task.is_fleet, and report transmit probabilities of shape task.shape"
            )
        if is_network(policy) or (memory and callable(policy)):
            mode = self._modes.only(observation)
            agent = network_of(policy, mode, self.axes) if is_network(policy) else policy
            self._counter.take(MemoryPolicy(copy_policy(agent), mode))
            return
        # Questions disturb a memory, so it is copied first. An agent of tables is spared that.
        has_tables = self._counter.reported and isinstance(self._counter.policy, np.ndarray)
        before = policy if has_tables or not callable(policy) else copy_policy(policy, quiet=True)
        try:
            if observation is None and callable(policy):
                self._counter.take(self._modes.read(policy, self.axes))
            else:
                self._counter.take(policy_table(policy, self.axes, observation or "factored"))
        except UnsteadyError as error:
            agent = copy_policy(policy) if before is policy else before
            self._counter.take(MemoryPolicy(agent, error.observation))

    def result(self) -> Floats:
        """Return the table that the run would end with now: the last report, after `confidence`."""
        if isinstance(self._counter.policy, MemoryPolicy):
            raise InputError("the last report has memory, so it is no table; leave out result()")
        return np.array(self._counter.kept(final=True))

    def _keep_budget(self, confidence: float, seed: np.random.SeedSequence) -> None:
        statistics = ChannelStatistics(Rules(self._counter.kind.problem), seed)
        self._counter.backoff = Backoff(statistics, confidence)

    @classmethod
    def _check_confidence(cls, problem: Scenario) -> None:
        if problem.retries and problem.hide_channel:
            raise InputError("confidence cannot judge a hidden channel with retries; leave it out")
