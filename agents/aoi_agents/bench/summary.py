"""Statistics across runs.

A relative gap cannot be averaged over scenarios: where J* is 1e-6, a fine policy can be a thousand
times worse. So the leaderboard uses the *normalised gap*. It is the same penalised gap, divided
by that of the uniform random policy and capped at 1. The optimum scores 0, and a policy no better
than random scores 1, as does a run that failed.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from aoi_agents.bench.store import Result
from aoi_baselines import Score, solve
from aoi_gym import Scenario
from aoi_gym.support.checks import Floats

RESAMPLES = 2000


class Interval(NamedTuple):
    """An interquartile mean and its 95% bootstrap interval, which one seed cannot give."""

    mean: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Standing:
    """An agent's row of the leaderboard.

    Attributes:
        normalised_gap: Over all runs, resampled within each scenario.
        within_budget: The share of runs whose final policy keeps the budget.
        nearly_within_budget: The share that exceed it by at most 1% of it.
        relative_gaps: By scenario, over the runs that finished.
    """

    agent: str
    normalised_gap: Interval
    within_budget: float
    nearly_within_budget: float
    runs: int
    failed: int
    relative_gaps: dict[str, Interval]


def normalised_gap(scenario: Scenario, score: Score) -> float:
    """Return the penalised gap as a share of the uniform policy's, at most 1."""
    penalised = max(0.0, score.gap + 2 * score.multiplier * score.excess_rate)
    # Where the uniform policy is itself optimal, anything past rounding is worse than it.
    scale = max(_uniform_penalty(scenario) - score.optimum, 1e-9 * score.optimum, 1e-100)
    return min(1.0, penalised / scale)


def interquartile_mean(*groups: Sequence[float]) -> Interval:
    """Pool the groups, and bootstrap by resampling within each."""
    # Sorting makes the interval the same in whatever order the runs were stored.
    samples = [np.sort(group) for group in groups]
    mean = float(_pooled(*samples))
    if min(map(len, samples)) < 2 or not np.isfinite(np.concatenate(samples)).all():
        return Interval(mean, None, None)
    interval = stats.bootstrap(
        samples, _pooled, n_resamples=RESAMPLES, method="percentile", rng=np.random.default_rng(0)
    ).confidence_interval
    return Interval(mean, float(interval.low), float(interval.high))


def leaderboard(results: Sequence[Result]) -> list[Standing]:
    """Return each agent's standing, best first."""
    by_agent = defaultdict(list)
    for result in results:
        by_agent[result.agent].append(result)
    standings = [_standing(agent, own) for agent, own in by_agent.items()]
    return sorted(standings, key=lambda standing: (standing.normalised_gap.mean, standing.agent))


def _standing(agent: str, results: list[Result]) -> Standing:
    normalised, relative = defaultdict(list), defaultdict(list)
    for result in results:
        run = result.run
        normalised[result.scenario].append(normalised_gap(run.scenario, run.score) if run else 1.0)
        if run:
            relative[result.scenario].append(run.score.relative_gap)
    runs = [result.run for result in results if result.run]
    nearly = [run.score.excess_rate <= 0.01 * run.scenario.budget for run in runs]
    return Standing(
        agent=agent,
        normalised_gap=interquartile_mean(*(normalised[name] for name in sorted(normalised))),
        within_budget=sum(run.score.feasible for run in runs) / len(results),
        nearly_within_budget=sum(nearly) / len(results),
        runs=len(results),
        failed=len(results) - len(runs),
        relative_gaps={name: interquartile_mean(gaps) for name, gaps in relative.items()},
    )


def _pooled(*groups: Floats, axis: int = -1) -> Floats:
    return np.asarray(stats.trim_mean(np.concatenate(groups, axis=axis), 0.25, axis=axis))


@lru_cache(maxsize=64)
def _uniform_penalty(scenario: Scenario) -> float:
    return solve(scenario, objective="uniform").metrics.penalty
