"""Statistics across runs. A run that failed has a normalised gap of 1."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy  # Its `stats` loads on first use, which spares each worker half a second.

from aoi_agents.bench.measures import (
    TARGET_GAP,
    is_near,
    normalised_gap,
    normalised_regret,
    steps_to_target,
)
from aoi_agents.bench.store import Result
from aoi_agents.runs.registry import entry_of
from aoi_baselines.kind import kind_of
from aoi_gym.link.family import drawn_seed
from aoi_gym.support.checks import Floats

__all__ = ["TARGET_GAP", "Interval", "Standing", "normalised_gap", "standing", "steps_to_target"]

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
        within_5_percent: The share of runs that end safe, with a relative gap of at most 5%.
        steps_to_5_percent: The steps from which on half of its runs stay within 5%, if they do.
            It is also None for a run without its confidence, if release 0.2 stored that.
        seconds: The median time of a run, with its scoring.
        unsafe: The share of runs whose final policy overspends a budget by more than 5%.
        normalised_regret: The normalised gap of the steps that were played while it learned. It is
            None if any run's play is not known.
        runs_without_steps: How many runs took no step, and so learned nothing.
        has_stated_steps: Whether the agent stated its steps, which were then not counted.
        ranked_by: What `rank` goes by: "gap" or "regret".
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
    unsafe: float = 0.0
    normalised_regret: Interval | None = None
    runs_without_steps: int = 0
    has_stated_steps: bool = False
    ranked_by: str = "gap"

    @property
    def measure(self) -> Interval:
        """The interval that it is ranked by. An unknown regret has an infinite mean."""
        if self.ranked_by == "gap":
            return self.normalised_gap
        return self.normalised_regret or Interval(math.inf, None, None)


def interquartile_mean(*groups: Sequence[float] | Floats) -> Interval:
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


def interquartile_band(table: Floats, *, has_interval: bool = True) -> Floats:
    """Return the interquartile mean of each row and the ends of its interval, shape (3, rows)."""
    table, size = np.sort(table), table.shape[1]
    resampled = np.random.default_rng(0).integers(size, size=(RESAMPLES, size))
    band = np.full((3, len(table)), np.nan)
    band[0] = _pooled(table)
    for row in np.flatnonzero(np.isfinite(table).all(axis=1) & (has_interval and size > 1)):
        band[1:, row] = np.quantile(_pooled(table[row, resampled]), [0.025, 0.975])
    return band


def across_tasks(*groups: Sequence[float] | Floats) -> Interval:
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
    normalised, relative, regrets = defaultdict(list), defaultdict(list), defaultdict(list)
    for result in results:
        run = result.run
        normalised[result.scenario].append(normalised_gap(run.scenario, run.score) if run else 1.0)
        regrets[result.scenario].append(normalised_regret(run) if run else 1.0)
        if run:
            relative[result.scenario].append(run.score.relative_gap)
    runs = [result.run for result in results if result.run]
    excesses = [kind_of(run.scenario).excess_share(run.score) for run in runs]
    groups = [normalised[name] for name in sorted(normalised)]
    is_sample = len(groups) > 1 and len(set(map(len, groups))) == 1 and are_drawn(normalised)
    reached = sorted(step for run in runs if (step := steps_to_target(run)) is not None)
    half, steps = (len(results) + 1) // 2, {run.steps for run in runs}
    declared = (str(run.settings["told"]) for run in runs if "told" in run.settings)
    pool, entry = across_tasks if is_sample else interquartile_mean, entry_of(agent)
    played = [np.array(regrets[name], float) for name in sorted(regrets)]  # None becomes NaN.
    return Standing(
        agent=agent,
        normalised_gap=pool(*groups),
        steps=steps.pop() if len(steps) == 1 else None,
        told=next(declared, entry.told if entry else "undeclared"),
        within_5_percent=sum(is_near(run.scenario, run.score) for run in runs) / len(results),
        steps_to_5_percent=reached[half - 1] if len(reached) >= half else None,
        seconds=float(np.median([run.seconds for run in runs])) if runs else None,
        within_budget=excesses.count(0) / len(results),
        nearly_within_budget=sum(one <= 0.01 for one in excesses) / len(results),
        runs=len(results),
        failed=len(results) - len(runs),
        relative_gaps={name: interquartile_mean(gaps) for name, gaps in relative.items()},
        normalised_gaps={name: interquartile_mean(gaps) for name, gaps in normalised.items()},
        unsafe=sum(kind_of(run.scenario).is_unsafe(run.score) for run in runs) / len(results),
        normalised_regret=None if np.isnan(np.concatenate(played)).any() else pool(*played),
        runs_without_steps=sum(not run.curve[-1].step for run in runs),
        has_stated_steps=any(run.has_stated_steps for run in runs),
    )


def are_drawn(names: Iterable[str]) -> bool:
    """Return whether these are all names of drawn links."""
    return all(drawn_seed(name) is not None for name in names)


def _pooled(*groups: Floats, axis: int = -1) -> Floats:
    return np.asarray(scipy.stats.trim_mean(np.concatenate(groups, axis=axis), 0.25, axis=axis))
