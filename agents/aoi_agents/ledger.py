"""The account of a run: the slots that were played, and exact scores along the way."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_baselines import Score, score
from aoi_gym import InputError, Scenario
from aoi_gym.link.policy import policy_shape
from aoi_gym.support.checks import Floats

CHECKPOINTS = 50

_NOT_COUNTED = (
    "a task's environments cannot be copied or moved to another process, where their steps would "
    "not be counted; use task.make_vec(n), which is also faster, or a SyncVectorEnv or DummyVecEnv"
)


@dataclass(frozen=True)
class Checkpoint:
    """A point of the learning curve.

    Attributes:
        step: The slots played so far.
        score: The exact score of the latest reported policy.
        regret: The penalties in those slots, less `step * optimum`.
        overspend: The transmissions in those slots, less `step * budget`.
    """

    step: int
    score: Score
    regret: float
    overspend: float


class Stop(BaseException):
    """Ends a learner from inside `step`. A learner's own `except Exception` lets it pass."""


class Ledger:
    """Counts slots, takes evenly spaced checkpoints, and stops the learner."""

    def __init__(
        self,
        scenario: Scenario,
        hide_channel: bool,
        steps: int,
        on_checkpoint: Callable[[Checkpoint], object] | None,
    ) -> None:
        self.steps = steps
        self.played = self._transmissions = 0
        self._penalties = 0.0
        self.policy: Floats = np.full(policy_shape(scenario, hide_channel), scenario.budget)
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

    def checkpoint(self) -> None:
        """Score the latest policy."""
        exact = score(self._scenario, self.policy, hide_channel=self._hide_channel)
        regret = self._penalties - self.played * exact.optimum
        overspend = self._transmissions - self.played * self._scenario.budget
        if self.curve and self.curve[-1].step == self.played:
            self.curve.pop()
        self.curve.append(Checkpoint(self.played, exact, regret, overspend))
        passed = self.played * CHECKPOINTS // self.steps
        self._next_checkpoint = -(-(passed + 1) * self.steps // CHECKPOINTS)
        if self._on_checkpoint is not None:
            self._on_checkpoint(self.curve[-1])
