"""Statistics across runs.

A relative gap cannot be averaged over scenarios: where J* is 1e-6, a fine policy can be a thousand
times worse. So the leaderboard uses the *normalised gap*. It is the same penalised gap, divided
by that of the uniform random policy and capped at 1. The optimum scores 0, and a policy no better
than random scores 1, as does a run that failed.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its `stats` loads on first use, which spares each worker half a second.

from aoi_agents.bench.store import Result
from aoi_agents.runs.registry import AGENTS
from aoi_agents.runs.run import Run
from aoi_baselines.kind import kind_of
from aoi_gym.link.family import drawn_seed
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats

RESAMPLES = 2000
# A run has learned its task once its relative gap stays within this.
TARGET_GAP = 0.05


class Interval(NamedTuple):
    """An interquartile mean and its 95% bootstrap interval, which one seed cannot give."""

    mean: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Standing:
    """An agent's row of the leaderboard.

    Attributes:
        agent: Its name.
        normalised_gap: Over all runs. The interval resamples the seeds of each scenario, or on
            drawn links the links themselves, so that it speaks for their whole family.
        within_budget: The share of runs whose final policy keeps the budget.
        nearly_within_budget: The share that exceed it by at most 1% of it.
        runs, failed: How many runs it has, and how many of them failed.
        relative_gaps: By scenario, over the runs that finished.
        normalised_gaps: By scenario, over all runs.
        rank: One more than the number of agents whose intervals lie wholly below its own. It is
            None if the board is no ranking, and `why_unranked` then gives the reason.
        steps: The steps of each run, or None if they differ or are not known.
        told: What it uses of the task, beside its own play.
        within_5_percent: The share of runs that end with a relative gap of at most 5%.
        steps_to_5_percent: The steps from which on half of its runs stay within 5%, if they do.
            It is also None for a run without its confidence, if release 0.2 stored that.
        seconds: The median time of a run, with its scoring.
    """

    agent: str
    normalised_gap: Interval
    within_budget: float
    nearly_within_budget: float
    runs: int
    failed: int
    relative_gaps: dict[str, Interval]
    normalised_gaps: dict[str, Interval] = field(default_factory=dict)
    rank: int | None = None
    steps: int | None = None
    told: str = "undeclared"
    within_5_percent: float = 0.0
    steps_to_5_percent: int | None = None
    seconds: float | None = field(default=None, compare=False)


def normalised_gap(scenario: Problem, score: Any) -> float:
    """Return the penalised gap as a share of the uniform policy's, at most 1."""
    kind = kind_of(scenario)
    penalised, best = max(0.0, kind.charged_gap(score)), kind.reference(score)
    # Where the uniform policy is itself optimal, anything past rounding is worse than it.
    scale = max(_uniform_gap(scenario), 1e-9 * abs(best), 1e-100)
    return min(1.0, penalised / scale)


def steps_to_target(run: Run) -> int | None:
    """Return the step of the checkpoint from which on the gap stays within 5%, if there is one."""
    near = list(takewhile(lambda point: point.score.relative_gap <= TARGET_GAP, run.curve[::-1]))
    is_whole = run.curve[0].step == 0  # A curve that lacks its start cannot say when.
    return near[-1].step if near and is_whole else None


def interquartile_mean(*groups: Sequence[float]) -> Interval:
    """Pool the groups, and bootstrap by resampling within each."""
    # Sorting makes the interval the same in whatever order the runs were stored.
    samples = [np.sort(group) for group in groups]
    mean = float(_pooled(*samples))
    if min(map(len, samples)) < 2 or not np.isfinite(np.concatenate(samples)).all():
        return Interval(mean, None, None)
    interval = scipy.stats.bootstrap(
        samples, _pooled, n_resamples=RESAMPLES, method="percentile", rng=np.random.default_rng(0)
    ).confidence_interval
    return Interval(mean, float(interval.low), float(interval.high))


def across_tasks(*groups: Sequence[float]) -> Interval:
    """Pool the groups, and bootstrap by resampling whole groups, which must be of one size."""
    table = np.array([np.sort(group) for group in groups])
    rows = np.random.default_rng(0).integers(len(table), size=(RESAMPLES, len(table)))
    means = np.concatenate(
        [_pooled(table[own].reshape(len(own), -1)) for own in np.array_split(rows, 20)]
    )
    # Few tasks understate their own spread, so the tails are those of Student's law.
    reach = scipy.stats.t.ppf(0.975, len(table) - 1) * math.sqrt(len(table) / (len(table) - 1))
    low, high = (np.quantile(means, scipy.stats.norm.cdf(end)) for end in (-reach, reach))
    return Interval(float(_pooled(table.ravel())), float(low), float(high))


def standing(agent: str, results: Sequence[Result]) -> Standing:
    """Sum one agent's runs up, without a rank."""
    normalised, relative = defaultdict(list), defaultdict(list)
    for result in results:
        run = result.run
        normalised[result.scenario].append(normalised_gap(run.scenario, run.score) if run else 1.0)
        if run:
            relative[result.scenario].append(run.score.relative_gap)
    runs = [result.run for result in results if result.run]
    excesses = [kind_of(run.scenario).excess_share(run.score) for run in runs]
    groups = [normalised[name] for name in sorted(normalised)]
    is_sample = len(groups) > 1 and len(set(map(len, groups))) == 1 and are_drawn(normalised)
    reached = sorted(step for run in runs if (step := steps_to_target(run)) is not None)
    half, steps = (len(results) + 1) // 2, {run.steps for run in runs}
    declared = (str(run.settings["told"]) for run in runs if "told" in run.settings)
    return Standing(
        agent=agent,
        normalised_gap=(across_tasks if is_sample else interquartile_mean)(*groups),
        steps=steps.pop() if len(steps) == 1 else None,
        told=next(declared, AGENTS[agent].told if agent in AGENTS else "undeclared"),
        within_5_percent=sum(run.score.relative_gap <= TARGET_GAP for run in runs) / len(results),
        steps_to_5_percent=reached[half - 1] if len(reached) >= half else None,
        seconds=float(np.median([run.seconds for run in runs])) if runs else None,
        within_budget=excesses.count(0) / len(results),
        nearly_within_budget=sum(one <= 0.01 for one in excesses) / len(results),
        runs=len(results),
        failed=len(results) - len(runs),
        relative_gaps={name: interquartile_mean(gaps) for name, gaps in relative.items()},
        normalised_gaps={name: interquartile_mean(gaps) for name, gaps in normalised.items()},
    )


def are_drawn(names: Iterable[str]) -> bool:
    """Return whether these are all names of drawn links."""
    return all(drawn_seed(name) is not None for name in names)


def _pooled(*groups: Floats, axis: int = -1) -> Floats:
    return np.asarray(scipy.stats.trim_mean(np.concatenate(groups, axis=axis), 0.25, axis=axis))


@lru_cache(maxsize=2048)
def _uniform_gap(problem: Problem) -> float:
    kind = kind_of(problem)
    return kind.charged_gap(kind.score(kind.uniform_policy()))
