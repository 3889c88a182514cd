"""Backs a reported policy off until it keeps the budget with the wanted confidence.

Thinning every transmission alike is a poor way to save a little: a missed deadline is paid for
with more attempts. So the policy is mixed with a thriftier one, planned on the believed channel.
That one's share is limited, so that the result is still the agent's work. A policy that is too far
over its budget for that is thinned.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from aoi_agents.budget.channel_statistics import Belief, ChannelStatistics
from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import Model, build_model
from aoi_baselines.links.evaluation.metrics import to_contexts
from aoi_baselines.links.optimum.solving import solve_quietly
from aoi_gym import Channel
from aoi_gym.support.checks import Floats
from aoi_gym.support.moved import Renamed

MOST_SHARE = 0.25
# The thrifty policies to try, as shares of the budget.
_THRIFT = (0.9, 0.7, 0.4)
# Between checkpoints, a belief serves until the evidence has grown by this factor.
_STALE = 2
_HALVINGS = 14


class Backoff(Renamed):
    """Backs reported policies off. It never tells the agent anything."""

    _is_rough = False  # Older pickles lack it.

    def __init__(self, statistics: ChannelStatistics, confidence: float) -> None:
        self.statistics, self._confidence = statistics, confidence
        self._test: _RateTest | None = None
        self._slots = -1

    def keep(self, policy: Floats, *, final: bool) -> Floats:
        """Return the policy, backed off if need be. A `final` one is judged on all the evidence."""
        if self.statistics.slots > self._slots * (1 if final else _STALE) or (
            final and self._is_rough
        ):
            self._slots, self._is_rough = self.statistics.slots, not final
            belief = self.statistics.belief(rough=not final)
            self._test = belief and _RateTest(belief, self._confidence)
        budget = self.statistics.rules.budget
        sure: Floats = policy * min(1.0, budget / max(policy.max(), budget))
        if self._test is None or self._is_sure(policy):
            return sure
        return self._test.keep(policy, sure)

    def warnings(self, policy: Floats) -> list[str]:
        """Return the doubts about the last result of `keep`, which was given this policy."""
        channel = self._test.channel if self._test else None
        return [] if self._is_sure(policy) else list(self.statistics.warnings(channel))

    def _is_sure(self, policy: Floats) -> bool:
        """A table with no entry above the budget keeps it on any channel."""
        return bool(policy.max() <= self.statistics.rules.budget)


class _RateTest:
    def __init__(self, belief: Belief, confidence: float) -> None:
        self._link = belief.centre
        self._centre = build_model(belief.centre)
        self._others = [build_model(one) for one in belief.others]
        self._factor = belief.scale * stdtrit(len(belief.others) - 1, confidence)
        self._thrifty: dict[float, Floats] = {}

    @property
    def channel(self) -> Channel:
        return self._link.channel

    def keep(self, policy: Floats, sure: Floats) -> Floats:
        margin = self._margin(policy)
        if _rate(self._centre, policy) + margin <= self._link.budget:
            return policy
        own = self._occupancy(policy)
        for thrift in _THRIFT:
            if thrift not in self._thrifty:
                self._thrifty[thrift] = self._occupancy(self._plan(thrift, policy.shape[2]))

            def mixed(step: float, other: Floats = self._thrifty[thrift]) -> Floats:
                both = own + step * MOST_SHARE * (other - own)
                visits = both.sum(axis=-1)
                return np.asarray(np.divide(both[..., 1], visits, policy.copy(), where=visits > 0))

            if (found := self._first_safe(mixed, margin)) is not None:
                return found
        found = self._first_safe(lambda step: policy + step * (sure - policy), margin)
        return sure if found is None else found

    def _first_safe(self, path: Callable[[float], Floats], margin: float) -> Floats | None:
        """Return the first policy on a path from 0 to 1 that is safe, if its end is."""
        low = 0.0
        for _ in range(4):
            room, high = self._link.budget - margin, 1.0
            if _rate(self._centre, path(high)) > room:
                return None
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                is_safe = _rate(self._centre, path(middle)) <= room
                low, high = (low, middle) if is_safe else (middle, high)
            # The margin belongs to the policy, so it is checked again.
            if (needed := self._margin(path(high))) <= margin:
                return path(high)
            margin = 1.02 * needed
        return None

    def _margin(self, policy: Floats) -> float:
        return float(self._factor * np.std([_rate(one, policy) for one in self._others], ddof=1))

    def _plan(self, thrift: float, shown: int) -> Floats:
        link = replace(self._link, budget=thrift * self._link.budget)
        if link.contexts > shown:
            from aoi_baselines.links.optimum.blind import (
                plan_blind,  # SciPy's optimisers load slowly.
            )

            return plan_blind(link, quick=True)
        return solve_quietly(link).policy

    def _occupancy(self, policy: Floats) -> Floats:
        occupancy = long_run(self._centre, _full(self._centre, policy)).occupancy
        return np.asarray(occupancy.reshape(len(policy), 2, -1, policy.shape[2], 2).sum(axis=2))


def _full(model: Model, policy: Floats) -> Floats:
    return to_contexts(policy.clip(0, 1), model.shape[2])


def _rate(model: Model, policy: Floats) -> float:
    return long_run(model, _full(model, policy)).rate
