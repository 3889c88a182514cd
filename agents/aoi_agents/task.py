"""What a learner is given, and all that it is given.

An agent is a function of one `Task`. It plays in the task's environments and calls `report`
whenever it has a better policy. It may return when it likes, or loop until the steps run out and
the next `step` stops it. Its last report is its result.
"""

from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from aoi_agents.ledger import Ledger
from aoi_agents.views import Views
from aoi_gym import AoIEnv, Scenario
from aoi_gym.envs.vector import AoIVectorEnv
from aoi_gym.link.policy import PolicyLike, policy_shape, policy_table
from aoi_gym.wrappers import HideChannel, HideChannelVector


class Rules:
    """What a learner knows of a link beforehand: all but its channel. See `Task`."""

    def __init__(self, scenario: Scenario, hide_channel: bool = False) -> None:
        self.shape = policy_shape(scenario, hide_channel)
        self.age_threshold = scenario.age_threshold
        self.dispersion_threshold = scenario.dispersion_threshold
        self.budget = scenario.budget
        self.csi_delay = scenario.csi_delay
        self.penalty, self.age_power = scenario.penalty, scenario.age_power
        self.retries = scenario.retries
        self.hide_channel = hide_channel


class Task(Rules):
    """One training run, as the learner sees it. The channel's parameters are not part of it.

    Attributes:
        shape: The shape of a policy.
        age_threshold, dispersion_threshold, budget, csi_delay, penalty, age_power, retries: As in
            the scenario. Its `retry_factor` belongs to the channel, so it is left out.
        hide_channel: Whether the observations leave out the channel.
        steps: The most slots that the learner may play, over all its environments.
        rng: The learner's own random numbers.
        settings: A dict for the learner's hyperparameters, which are stored with the run.
        model: A place for a Stable-Baselines3 model, which is stored with the run.
    """

    def __init__(
        self, scenario: Scenario, hide_channel: bool, seed: np.random.SeedSequence, ledger: Ledger
    ) -> None:
        super().__init__(scenario, hide_channel)
        self.steps = ledger.steps
        self.rng, self._env_seeds = map(np.random.default_rng, seed.spawn(2))
        self.settings: dict[str, Any] = {}
        self.model: Any = None
        self._scenario, self._ledger = scenario, ledger
        self._views = Views()

    @property
    def played(self) -> int:
        """The slots played so far."""
        return self._ledger.played

    def make_env(self, *, observation: str = "factored") -> gym.Env[Any, Any]:
        """Return an endless environment, with a multiplier of 0. The run's seed seeds it."""
        env: gym.Env[Any, Any] = AoIEnv(self._scenario, observation=observation)
        env.reset(seed=self._new_seeds(1)[0])
        self._views.modes.add(observation)
        return _Counted(HideChannel(env) if self.hide_channel else env, self._ledger, self._views)

    def make_vec(self, num_envs: int, *, observation: str = "factored") -> VectorEnv[Any, Any, Any]:
        """Return `num_envs` endless copies as a vector environment, seeded likewise."""
        envs: VectorEnv[Any, Any, Any] = AoIVectorEnv(
            num_envs,
            self._scenario,
            observation=observation,
            autoreset_mode=AutoresetMode.SAME_STEP,
        )
        envs.reset(seed=self._new_seeds(num_envs))  # type: ignore[arg-type]
        self._views.modes.add(observation)
        return _CountedVector(HideChannelVector(envs) if self.hide_channel else envs, self._ledger)

    def report(self, policy: PolicyLike, *, observation: str | None = None) -> None:
        """Hand in the best policy so far. Nothing comes back: scores never steer a run.

        Args:
            policy: A table, or a function from an observation to the transmit probability.
            observation: The kind that such a function takes. By default it is the kind that the
                agent plays on, or "factored" if the function can only be read that way.
        """
        self._ledger.check_process()
        if observation is None and callable(policy):
            self._ledger.policy = self._views.read(policy, self.shape)
        else:
            self._ledger.policy = policy_table(policy, self.shape, observation or "factored")
        self._ledger.reported = True

    def _new_seeds(self, count: int) -> list[int]:
        return [int(seed) for seed in self._env_seeds.integers(2**63, size=count)]


Agent = Callable[[Task], object]


class _Counted(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], ledger: Ledger, views: Views) -> None:
        super().__init__(env)
        self._ledger, self._views, self._stepped = ledger, views, False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        # Not in `make_env`, since an AsyncVectorEnv passes on only the errors of later calls.
        self._ledger.check_process()
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._ledger.admit(1)
        if not self._stepped:
            self._stepped = True
            self._views.note_wrappers(self)
        result = self.env.step(action)
        self._ledger.add(1, result[4]["penalty"], int(result[4]["cost"]))
        return result


class _CountedVector(VectorWrapper):
    def __init__(self, envs: VectorEnv[Any, Any, Any], ledger: Ledger) -> None:
        super().__init__(envs)
        self._ledger = ledger

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        self._ledger.admit(self.num_envs)
        result = self.env.step(actions)
        self._ledger.add(
            self.num_envs, float(result[4]["penalty"].sum()), int(result[4]["cost"].sum())
        )
        return result
