"""Statistics across runs.

A relative gap cannot be averaged over scenarios: where J* is 1e-6, a fine policy can be a thousand
times worse. So the leaderboard uses the *normalised gap*. It is the same penalised gap, divided
by that of the uniform random policy and capped at 1. The optimum scores 0, and a policy no better
than random scores 1, as does a run that failed.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from aoi_agents.bench.plan import Plan
from aoi_agents.bench.store import Result
from aoi_agents.tasks.checkpoints import reference
from aoi_baselines import FleetScore, Score, score_fleet
from aoi_baselines.fleet_baselines import blind_baseline
from aoi_baselines.optimum.solving import solve_quietly
from aoi_gym import Fleet
from aoi_gym.fleet.fleet import Problem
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
        normalised_gaps: By scenario, over all runs.
    """

    agent: str
    normalised_gap: Interval
    within_budget: float
    nearly_within_budget: float
    runs: int
    failed: int
    relative_gaps: dict[str, Interval]
    normalised_gaps: dict[str, Interval] = field(default_factory=dict)


def normalised_gap(scenario: Problem, score: Score | FleetScore) -> float:
    """Return the penalised gap as a share of the uniform policy's, at most 1."""
    charge = 2 * score.multiplier * score.excess_rate if isinstance(score, Score) else 0.0
    penalised, best = max(0.0, score.gap + charge), reference(score)
    # Where the uniform policy is itself optimal, anything past rounding is worse than it.
    scale = max(_uniform_penalty(scenario) - best, 1e-9 * best, 1e-100)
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
    """Return each agent's standing, best first among those that ran as many scenarios."""
    by_agent = defaultdict(list)
    for result in results:
        by_agent[result.agent].append(result)
    standings = [_standing(agent, own) for agent, own in by_agent.items()]
    return sorted(
        standings, key=lambda one: (-len(one.normalised_gaps), one.normalised_gap.mean, one.agent)
    )


def leaderboards(plan: Plan, results: Sequence[Result]) -> dict[str, list[Standing]]:
    """Return a leaderboard for each group of runs that can be ranked together, by its title.

    Links and fleets have different agents. With a confidence, the same runs on links are ranked
    twice: as the agents reported, and backed off to keep the budget.
    """
    fleets = [one for one in results if isinstance(plan.scenarios[one.scenario], Fleet)]
    links = [one for one in results if not isinstance(plan.scenarios[one.scenario], Fleet)]
    groups = {"links": [*map(_unguarded, links)]}
    if plan.confidence:
        groups[f"links, confidence {plan.confidence:g}"] = links
    return {title: leaderboard(own) for title, own in (groups | {"fleets": fleets}).items() if own}


def _unguarded(result: Result) -> Result:
    if not (result.run and result.run.unguarded_score):
        return result
    last = replace(result.run.curve[-1], score=result.run.unguarded_score)
    return replace(result, run=replace(result.run, curve=(last,)))


def _standing(agent: str, results: list[Result]) -> Standing:
    normalised, relative = defaultdict(list), defaultdict(list)
    for result in results:
        run = result.run
        normalised[result.scenario].append(normalised_gap(run.scenario, run.score) if run else 1.0)
        if run:
            relative[result.scenario].append(run.score.relative_gap)
    runs = [result.run for result in results if result.run]
    # A fleet cannot exceed its capacity.
    links = [run for run in runs if isinstance(run.score, Score)]
    over = [run for run in links if not run.score.feasible]
    far_over = [run for run in links if run.score.excess_rate > 0.01 * run.scenario.budget]
    return Standing(
        agent=agent,
        normalised_gap=interquartile_mean(*(normalised[name] for name in sorted(normalised))),
        within_budget=(len(runs) - len(over)) / len(results),
        nearly_within_budget=(len(runs) - len(far_over)) / len(results),
        runs=len(results),
        failed=len(results) - len(runs),
        relative_gaps={name: interquartile_mean(gaps) for name, gaps in relative.items()},
        normalised_gaps={name: interquartile_mean(gaps) for name, gaps in normalised.items()},
    )


def _pooled(*groups: Floats, axis: int = -1) -> Floats:
    return np.asarray(stats.trim_mean(np.concatenate(groups, axis=axis), 0.25, axis=axis))


@lru_cache(maxsize=64)
def _uniform_penalty(problem: Problem) -> float:
    if isinstance(problem, Fleet):
        return score_fleet(problem, blind_baseline(problem)).penalty
    return solve_quietly(problem, "uniform").metrics.penalty
