"""The count of the slots that a run has played, and its scores along the way."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.budget.backoff import Backoff
from aoi_agents.tasks.checkpoints import Checkpoint, reference
from aoi_baselines import FleetScore, Score, score, score_fleet
from aoi_gym import Fleet, InputError
from aoi_gym.fleet.fleet import Problem
from aoi_gym.link.policy import policy_shape
from aoi_gym.support.moved import Renamed

# A large fleet's score is a simulation, so it gets fewer.
CHECKPOINTS, FLEET_CHECKPOINTS = 50, 10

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
        hide_channel: bool,
        steps: int,
        on_checkpoint: Callable[[Checkpoint], object] | None,
        backoff: Backoff | None = None,
    ) -> None:
        self.steps, self.backoff = steps, backoff
        self.played = self._transmissions = 0
        self._penalties = 0.0
        self.policy: Any = "random"
        if not isinstance(scenario, Fleet):
            self.policy = np.full(policy_shape(scenario, hide_channel), scenario.budget)
        self.curve: list[Checkpoint] = []
        self.reported = self.interrupted = False
        self._scenario, self._hide_channel = scenario, hide_channel
        self._on_checkpoint = on_checkpoint
        self._next_checkpoint = 0
        self.is_open, self._process = True, os.getpid()

    def __getstate__(self) -> dict[str, Any]:
        if self.is_open:
            raise InputError(_NOT_COUNTED)
        return vars(self)

    def check_process(self) -> None:
        """Refuse play in a forked process, which has a copy of the account and of the seeds."""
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

    def kept(self, *, final: bool) -> Any:
        """Return the latest policy, backed off if need be."""
        return self.backoff.keep(self.policy, final=final) if self.backoff else self.policy

    def score(self, policy: Any) -> Score | FleetScore:
        """Score a policy on the true problem."""
        if isinstance(self._scenario, Fleet):
            return score_fleet(self._scenario, policy)
        return score(self._scenario, policy, hide_channel=self._hide_channel)

    def checkpoint(self) -> Any:
        """Score the latest policy, backed off if need be, and return that policy."""
        policy, problem = self.kept(final=not self.is_open), self._scenario
        result = self.score(policy)
        if isinstance(problem, Fleet):
            allowed, points = float(problem.capacity), FLEET_CHECKPOINTS
        else:
            allowed, points = problem.budget, CHECKPOINTS
        regret = self._penalties - self.played * reference(result)
        overspend = self._transmissions - self.played * allowed
        if self.curve and self.curve[-1].step == self.played:
            self.curve.pop()
        self.curve.append(Checkpoint(self.played, result, regret, overspend))
        passed = self.played * points // self.steps
        self._next_checkpoint = -(-(passed + 1) * self.steps // points)
        if self._on_checkpoint is not None:
            self._on_checkpoint(self.curve[-1])
        return policy
