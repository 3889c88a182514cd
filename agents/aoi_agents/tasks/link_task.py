"""What a learner is given, and all that it is given.

An agent is a function of one `Task`. It plays in the task's environments and calls `report`
whenever it has a better policy. It may return when it likes, or loop until the steps run out and
the next `step` stops it. Its last report is its result.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from aoi_agents.budget.channel_statistics import StatisticsFeed
from aoi_agents.inference.rules import Rules
from aoi_agents.tasks.counting_wrappers import Counted, CountedVector
from aoi_agents.tasks.memory_policy import MemoryPolicy, is_network, network_of
from aoi_agents.tasks.observation_modes import ObservationModes
from aoi_agents.tasks.reported_copies import HoldsGenerator, copy_policy
from aoi_agents.tasks.step_counter import StepCounter
from aoi_gym import AoIEnv, InputError, Scenario
from aoi_gym.envs.vector import AoIVectorEnv
from aoi_gym.fleet.policies import TablePolicy
from aoi_gym.link.policy import PolicyLike, policy_table
from aoi_gym.link.tabulation import UnsteadyError
from aoi_gym.support.checks import Floats
from aoi_gym.support.moved import Renamed


class BaseTask(Renamed, HoldsGenerator):
    """What the tasks of a link and of a fleet share."""

    is_fleet = False

    def __init__(self, seed: np.random.SeedSequence, counter: StepCounter) -> None:
        self.steps = counter.steps
        self.rng, self._env_seeds = map(np.random.default_rng, seed.spawn(2))
        self.settings: dict[str, Any] = {}
        self.model: Any = None
        self._counter = counter

    @property
    def played(self) -> int:
        """The slots played so far."""
        return self._counter.played

    def _new_seeds(self, count: int) -> list[Any]:
        return [int(seed) for seed in self._env_seeds.integers(2**63, size=count)]


class Task(BaseTask, Rules):
    """One training run, as the learner sees it. The channel's parameters are not part of it.

    `train` makes it, and passes it to the agent.

    Attributes:
        shape: The shape of a policy.
        axes, can_send, age_threshold, dispersion_threshold, budget: As in the `Scenario`.
        csi_delay, penalty, age_power, retries, packet_life, battery, send_cost: Likewise. Its
            `retry_factor`, `arrival_rate` and `harvest_rate` are for the agent to learn, so they
            are left out.
        hide_channel: Whether the observations leave out the channel.
        is_fleet: False. On a fleet the agent gets a `FleetTask` instead.
        steps: The most slots that the learner may play, over all its environments.
        rng: The learner's own random numbers.
        settings: A dict for the learner's hyperparameters, which are stored with the run.
        model: A place for a Stable-Baselines3 model, which is stored with the run.
    """

    def __init__(
        self, scenario: Scenario, seed: np.random.SeedSequence, counter: StepCounter
    ) -> None:
        BaseTask.__init__(self, seed, counter)
        Rules.__init__(self, scenario)
        self._scenario, self._modes = scenario, ObservationModes()

    def make_env(self, *, observation: str = "factored") -> gym.Env[Any, Any]:
        """Return an endless environment, with a multiplier of 0. The run's seed seeds it.

        Args:
            observation: As for `AoIEnv`.
        """
        env = AoIEnv(self._scenario, observation=observation)
        first, _ = env.reset(seed=self._new_seeds(1)[0])
        return Counted(env, self._counter, self._modes, self._feed(observation, first))

    def make_vec(self, num_envs: int, *, observation: str = "factored") -> VectorEnv[Any, Any, Any]:
        """Return `num_envs` endless copies as a vector environment, seeded likewise."""
        envs = AoIVectorEnv(
            num_envs,
            self._scenario,
            observation=observation,
            autoreset_mode=AutoresetMode.SAME_STEP,
        )
        first, _ = envs.reset(seed=self._new_seeds(num_envs))
        return CountedVector(envs, self._counter, self._feed(observation, first))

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
        self._counter.check_process()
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

    def _feed(self, mode: str, first: Any) -> StatisticsFeed | None:
        self._modes.used.add(mode)
        backoff = self._counter.backoff
        return StatisticsFeed(backoff.statistics, mode, first) if backoff else None


# It takes a `Task` or a `FleetTask`.
Agent = Callable[[Any], object]
