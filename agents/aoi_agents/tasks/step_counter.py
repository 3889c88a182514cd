"""The count of the slots that a run has played, and its scores along the way."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.budget.backoff import Backoff
from aoi_agents.tasks.checkpoints import Checkpoint, reference
from aoi_agents.tasks.memory_policy import MemoryPolicy
from aoi_agents.tasks.reported_copies import copy_policy
from aoi_baselines import FleetScore, OptimumWarning, PlayWarning, Score, score, score_fleet
from aoi_baselines.fleet_baselines import blind_baseline
from aoi_baselines.fleets.estimation import default_runs, default_slots
from aoi_gym import Fleet, InputError
from aoi_gym.fleet.fleet import Problem
from aoi_gym.fleet.policies import TablePolicy
from aoi_gym.support.moved import Renamed

# The scores of large fleets and of policies with memory are simulations, so they get fewer.
CHECKPOINTS, SIMULATED_CHECKPOINTS = 50, 10
# The slots that a policy with memory plays for a checkpoint, and for the last one.
_SLOTS, _FINAL_SLOTS = 20_000, 100_000
_LEAST_RUNS = 8

_NOT_COUNTED = (
    "a task's environments cannot be copied or moved to another process, where their steps would "
    "not be counted; use task.make_vec(n), which is also faster, or a SyncVectorEnv or DummyVecEnv"
)


class Stop(BaseException):
    """Ends a learner from inside `step`. A learner's own `except Exception` lets it pass."""


class StepCounter(Renamed):
    """Counts slots, takes evenly spaced checkpoints, and stops the learner."""

    def __init__(
        self,
        scenario: Problem,
        steps: int,
        on_checkpoint: Callable[[Checkpoint], object] | None,
        backoff: Backoff | None = None,
    ) -> None:
        self.steps, self.backoff = steps, backoff
        self.played = self._transmissions = 0
        self._penalties = 0.0
        if isinstance(scenario, Fleet):
            self.policy: Any = blind_baseline(scenario)
        else:
            self.policy = np.full(scenario.shape, scenario.budget)
        self.curve: list[Checkpoint] = []
        self.reported = self.interrupted = False
        self._scenario = scenario
        self._on_checkpoint = on_checkpoint
        self._next_checkpoint = 0
        self.is_open, self._process = True, os.getpid()

    def __getstate__(self) -> dict[str, Any]:
        if self.is_open:
            raise InputError(_NOT_COUNTED)
        return vars(self)

    def check_process(self) -> None:
        """Refuse play in a forked process, which has a copy of the count and of the seeds."""
        if os.getpid() != self._process:
            raise InputError(_NOT_COUNTED)

    def admit(self, slots: int) -> None:
        """Let `slots` more be played, or raise `Stop`."""
        self.check_process()
        if self.interrupted or self.played + slots > self.steps:
            raise Stop
        if self.played >= self._next_checkpoint:
            self.checkpoint()

    def add(self, slots: int, penalties: float, transmissions: int) -> None:
        """Count slots that were played."""
        self.played += slots
        self._penalties += penalties
        self._transmissions += transmissions

    def take(self, policy: Any) -> None:
        """Keep a reported policy."""
        if self.backoff and isinstance(policy, MemoryPolicy):
            raise InputError(
                "confidence backs a table off, and this policy has memory or samples its action; "
                "leave out the confidence, or report transmit probabilities"
            )
        self.policy, self.reported = policy, True

    def kept(self, *, final: bool) -> Any:
        """Return the latest policy, backed off if need be."""
        return self.backoff.keep(self.policy, final=final) if self.backoff else self.policy

    def score(self, policy: Any) -> Score | FleetScore:
        """Score a policy on the true problem."""
        if isinstance(self._scenario, Fleet):
            is_ours = isinstance(policy, str | TablePolicy)
            # Playing would leave its mark on a function's memory.
            policy = policy if is_ours else copy_policy(policy, quiet=True)
            with warnings.catch_warnings():
                if self.is_open:  # An early policy's faults say nothing of the run's result.
                    warnings.simplefilter("ignore", OptimumWarning)
                return score_fleet(self._scenario, policy, **self._effort(self._scenario, policy))
        if not isinstance(policy, MemoryPolicy):
            return score(self._scenario, policy)
        result: Score
        result, messages = policy.score(self._scenario, _SLOTS if self.is_open else _FINAL_SLOTS)
        for message in () if self.is_open else messages:
            warnings.warn(message, PlayWarning, stacklevel=4)
        return result

    def _effort(self, fleet: Fleet, policy: Any) -> dict[str, Any]:
        """Shrink an early checkpoint's simulation, which would take most of the run's time."""
        # Any other function may hold a memory for exactly the usual number of runs.
        takes_any = isinstance(policy, str | TablePolicy) or getattr(policy, "memoryless", False)
        if not (self.is_open and takes_any):
            return {}
        if fleet.is_random:  # Such runs go on until they have settled.
            return {"runs": max(_LEAST_RUNS, default_runs(fleet) // 8)}
        runs = max(_LEAST_RUNS, default_runs(fleet) // 2)
        return {"runs": runs, "slots": default_slots(fleet) // 4}

    def checkpoint(self) -> Any:
        """Score the latest policy, backed off if need be, and return that policy."""
        policy, problem = self.kept(final=not self.is_open), self._scenario
        result = self.score(policy)
        allowed = float(problem.capacity) if isinstance(problem, Fleet) else problem.budget
        points = CHECKPOINTS if isinstance(policy, np.ndarray) else SIMULATED_CHECKPOINTS
        regret = self._penalties - self.played * reference(result)
        overspend = self._transmissions - self.played * allowed
        if self.curve and self.curve[-1].step == self.played:
            self.curve.pop()
        unguarded = None
        if self.backoff:
            unguarded = (result if policy is self.policy else self.score(self.policy)).relative_gap
        self.curve.append(Checkpoint(self.played, result, regret, overspend, unguarded))
        passed = self.played * points // self.steps
        self._next_checkpoint = -(-(passed + 1) * self.steps // points)
        if self._on_checkpoint is not None:
            self._on_checkpoint(self.curve[-1])
        return policy
