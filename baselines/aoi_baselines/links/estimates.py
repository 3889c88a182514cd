"""The estimate of a link's or a fleet's metrics from some runs."""

from dataclasses import astuple, fields

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.plain_averages import Estimate, student_half_width
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats

METRICS = len(fields(Metrics))


def estimate(
    totals: Floats, slots: float, method: str, problem: Problem | None = None
) -> Estimate[Metrics]:
    """Summarise `totals`, which has a row for each run and a column for each field of `Metrics`.

    Given the `problem` that was simulated, the intervals allow for events too rare to be met.
    """
    runs, means = len(totals), totals / slots
    half_width = student_half_width(means)
    if problem is not None:
        half_width = _with_rare_events(half_width, totals, slots, problem)
    centre = means.mean(axis=0)
    return Estimate(
        Metrics(*centre.tolist()), Metrics(*half_width.tolist()), runs, round(slots), method
    )


def estimate_runs(
    sums: ArrayLike, method: str, problem: Problem | None = None
) -> Estimate[Metrics]:
    """Summarise the runs that an environment has counted, with `plain_sums` for each."""
    slots, totals = np.split(np.array(sums), [1], axis=1)
    return estimate(totals / slots * slots.mean(), float(slots.mean()), method, problem)


def _with_rare_events(half_width: Floats, totals: Floats, slots: float, problem: Problem) -> Floats:
    """Widen the intervals of what some runs never met, whose spread says little or nothing.

    This is Wilson's interval for a count of events. Violations come in spells, so an event is as
    long as the mean time between deliveries, or as the mean spell that was met if that is longer.
    """
    share, weight = 1 / len(problem.links), max(getattr(problem, "weights", [1.0]))
    dearest = weight * max(one.slot_penalty.table.max() for one in set(problem.links))
    sums, met = Metrics(*totals.sum(axis=0)), np.count_nonzero(totals, axis=0)
    spell = min(slots, slots * len(totals) / sums.throughput) if sums.throughput else 1.0
    unit = Metrics(spell, spell, spell, 0, 0, 0, 0, spell * dearest)
    event = np.maximum(share * np.array(astuple(unit)), totals.sum(axis=0) / np.maximum(met, 1))
    is_rare = (met < 0.75 * len(totals)) & np.not_equal(astuple(unit), 0)
    margin = np.where(is_rare, 2 * event / (slots * len(totals)), 0.0)
    return np.asarray(margin + np.hypot(half_width, margin))
