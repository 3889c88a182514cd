"""What a learner is given, and all that it is given.

An agent is a function of one task. It plays in the task's environments and calls `report`
whenever it has a better policy. It may return when it likes, or loop until the steps run out and
the next `step` stops it. Its last report is its result.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from gymnasium.wrappers import TimeLimit

from aoi_agents.budget.channel_statistics import StatisticsFeed
from aoi_agents.tasks.counting_wrappers import Counted, CountedVector
from aoi_agents.tasks.observation_modes import ObservationModes
from aoi_agents.tasks.reported_copies import HoldsGenerator
from aoi_agents.tasks.step_counter import StepCounter
from aoi_baselines.kind import kind_of
from aoi_gym import InputError
from aoi_gym.support.checks import check_integer
from aoi_gym.support.hints import Env, Envs
from aoi_gym.support.moved import Renamed

Agent = Callable[[Any], object]
# A discounted episode is cut where a step has only this weight left.
_LAST_WEIGHT = 0.01


class BaseTask(Renamed, HoldsGenerator):
    """The task of any kind of problem. A subclass adds what a learner may know of its kind."""

    is_fleet = False
    discount: float | None = None
    horizon: int | None = None
    # After this many steps the environments truncate. Only a discount without a horizon has that.
    max_episode_steps: int | None = None
    # The observation that suits a neural network.
    network_observation = "onehot"

    def __init__(self, seed: np.random.SeedSequence, counter: StepCounter) -> None:
        self.steps, self.budgets = counter.steps, counter.kind.budgets
        self.rng, self._env_seeds = map(np.random.default_rng, seed.spawn(2))
        self.discount, self.horizon = counter.kind.clock
        self.max_episode_steps = counter.kind.clock.steps_until(_LAST_WEIGHT)
        self.settings: dict[str, Any] = {}
        self.model: Any = None
        self._counter, self._modes = counter, ObservationModes()

    @property
    def played(self) -> int:
        """The slots played so far."""
        return self._counter.played

    def make_env(self, *, observation: str = "factored") -> Env:
        """Return an environment with a multiplier of 0. The run's seed seeds it.

        It is endless, unless the task has a `discount` or a `horizon`.

        Args:
            observation: As for the problem's own environment.
        """
        return cast(Env, self._make(None, observation))

    def make_vec(self, num_envs: int, *, observation: str = "factored") -> Envs:
        """Return `num_envs` such copies, which restart in the same step in which they end."""
        return cast(Envs, self._make(check_integer("num_envs", num_envs), observation))

    def make_jax(self, **options: Any) -> tuple[Any, Any]:
        """Return a gymnax environment and its parameters, as `aoi_gym.jax_env.make` does.

        Compiled steps cannot be counted, so state them with `add_steps`. The parameters hold the
        true tables: a learner should read only their `budget` and `multiplier`.
        """
        from aoi_gym.jax_env import make

        options = {"max_episode_steps": self.max_episode_steps} | options
        return make(self._counter.kind.problem, **options)

    def add_steps(self, steps: int) -> None:
        """State that so many more steps were played in `make_jax`'s environment, then report.

        Steps past the run's limit end the run, as a `step` would. The run and any leaderboard say
        that its steps were stated and not counted, and it has no regret.
        """
        self._counter.add_stated(check_integer("steps", steps))

    def report(self, policy: object) -> None:
        """Hand in the best policy so far. Nothing comes back: scores never steer a run."""
        self._counter.take(self._counter.kind.check_policy(policy))

    def _make(self, copies: int | None, mode: str, **options: object) -> Counted | CountedVector:
        counter, options["observation"] = self._counter, mode
        env: Any
        if copies:
            options |= {"max_episode_steps": limit} if (limit := self.max_episode_steps) else {}
            env = counter.kind.make_vec(copies, autoreset_mode="SameStep", **options)
        else:
            env = counter.kind.make_env(**options)
            env = TimeLimit(env, self.max_episode_steps) if self.max_episode_steps else env
        first, _ = env.reset(seed=np.asarray(self._env_seeds.integers(2**63, size=copies)).tolist())
        self._modes.used.add(mode)
        feed = StatisticsFeed(counter.backoff.statistics, mode, first) if counter.backoff else None
        return (
            CountedVector(env, counter, feed)
            if copies
            else Counted(env, counter, self._modes, feed)
        )

    def _keep_budget(self, confidence: float, seed: np.random.SeedSequence) -> None:
        """Back the reported policies off, if they could overspend at all."""

    @classmethod
    def _check_confidence(cls, problem: Any) -> None:
        """Refuse a problem whose budget cannot be kept with a confidence."""
        if kind_of(problem).budgets:
            raise InputError(f"confidence does not apply to {problem.noun}; leave it out")
