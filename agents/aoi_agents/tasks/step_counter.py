"""The count of the slots that a run has played, and its scores along the way."""

import math
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.budget.backoff import Backoff
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_agents.tasks.memory_policy import MemoryPolicy
from aoi_agents.tasks.reported_copies import copy_policy
from aoi_baselines import PlayWarning, ScoreProtocol
from aoi_baselines.kind import Kind, kind_of
from aoi_gym import InputError
from aoi_gym.fleet.policies import TablePolicy
from aoi_gym.problem import Problem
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

    # The time that has passed beyond one unit for each slot, in the units of the problem's metrics.
    _extra_time = 0.0
    # Whether the agent played any steps by itself, and told us their number.
    has_stated_steps = False

    def __init__(
        self, problem: Problem, steps: int, on_checkpoint: Callable[[Checkpoint], object] | None
    ) -> None:
        self._scenario, self.steps, self.played = problem, steps, 0
        self.backoff: Backoff | None = None
        self._penalties, self._costs = 0.0, 0
        self.limits = np.array(self.kind.budgets) / self.kind.clock.length
        self.clipped = np.zeros(len(self.limits))
        self.policy: Any = self.kind.uniform_policy()
        self.curve: list[Checkpoint] = []
        self.reported = self.interrupted = False
        self._on_checkpoint = on_checkpoint
        self._next_checkpoint = 0
        self.is_open, self._process = True, os.getpid()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "limits" not in state:  # It was pickled by release 0.4 or earlier.
            self.limits = np.array(self.kind.budgets)
            self.clipped = np.full(len(self.limits), math.nan)

    @property
    def kind(self) -> Kind:
        """What answers for the true problem."""
        return kind_of(self._scenario)

    def __getstate__(self) -> dict[str, object]:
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

    def add(self, slots: int, penalties: float, costs: Any, time: float | None = None) -> None:
        """Count slots that were played. `time` is what they span, if that is not 1 for each."""
        if time is not None:
            self._extra_time += time - slots
        self.played += slots
        self._penalties += penalties
        self._costs += costs

    def add_stated(self, slots: int) -> None:
        """Count slots that we did not see, so that nothing is known of their penalties or costs."""
        if self.backoff:
            raise InputError("confidence needs to see the steps that are played; leave it out")
        self.admit(slots)
        self.add(slots, math.nan, math.nan)
        self.has_stated_steps, self.clipped = True, self.clipped * math.nan

    def take(self, policy: object) -> None:
        """Keep a reported policy."""
        self.check_process()
        if self.backoff and isinstance(policy, MemoryPolicy):
            raise InputError(
                "confidence backs a table off, and this policy has memory or samples its action; "
                "leave out the confidence, or report transmit probabilities"
            )
        self.policy, self.reported = policy, True

    def kept(self, *, final: bool) -> Any:
        """Return the latest policy, backed off if need be."""
        return self.backoff.keep(self.policy, final=final) if self.backoff else self.policy

    def score(self, policy: object) -> ScoreProtocol:
        """Score a policy on the true problem."""
        if not isinstance(policy, MemoryPolicy):
            if callable(policy) and not isinstance(policy, TablePolicy):
                policy = copy_policy(policy, quiet=True)  # Playing would mark its memory.
            return (self.kind.preview if self.is_open else self.kind.score)(policy)
        result, messages = policy.score(self.kind, _SLOTS if self.is_open else _FINAL_SLOTS)
        for message in () if self.is_open else messages:
            warnings.warn(message, PlayWarning, stacklevel=4)
        return result

    def checkpoint(self) -> Any:
        """Score the latest policy, backed off if need be, and return that policy."""
        policy, kind = self.kept(final=not self.is_open), self.kind
        result = self.score(policy)
        points = CHECKPOINTS if isinstance(policy, np.ndarray) else SIMULATED_CHECKPOINTS
        time = self.played + self._extra_time
        regret = self._penalties - time * kind.reference(result)
        overspend = kind.overspend(self._costs, time)
        if self.curve and self.curve[-1].step == self.played:
            self.curve.pop()
        unguarded = None
        if self.backoff:
            unguarded = result if policy is self.policy else self.score(self.policy)
        budgets = zip(np.resize(self._costs, len(kind.budgets)), kind.budgets, strict=True)
        net = (float(cost - time * x) if x < math.inf else 0.0 for cost, x in budgets)
        # A link's cost is 0 or 1, so its total says all, and its steps are spared the count.
        clipped = self.clipped + bool(kind.problem.links) * (1 - self.limits).clip(0) * self._costs
        point = Checkpoint(
            self.played,
            result,
            regret,
            overspend,
            unguarded_relative_gap=None if unguarded is None else unguarded.relative_gap,
            violations=tuple(net),
            clipped_violations=tuple(clipped.tolist()),
            time=time if kind.criterion else None,
            unguarded_unsafe=unguarded is not None and kind.is_unsafe(unguarded),
        )
        self.curve.append(point)
        passed = self.played * points // self.steps
        self._next_checkpoint = -(-(passed + 1) * self.steps // points)
        if self._on_checkpoint is not None:
            self._on_checkpoint(self.curve[-1])
        return policy
