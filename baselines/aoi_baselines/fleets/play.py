"""The penalty of whatever played a fleet, from the record of that play.

The record says how long after a reset each slot came. So it is read as a simulation is: the first
part of each episode is a warm-up, and the rest must have settled. Under random access a crowd can
stay for very long in a state that does not last, so the sensors' counts are also made into tables,
whose own long run is then searched. A play that fails a check gets its plain average.
"""

import math
from collections.abc import Callable

import numpy as np

from aoi_baselines.fleets.arms import AnyArm
from aoi_baselines.fleets.control_variate import ControlVariate
from aoi_baselines.fleets.dropped import if_dropped, oldest_ages, split_by, with_doubts
from aoi_baselines.fleets.estimation import default_runs, default_slots
from aoi_baselines.fleets.random_access.estimation import estimate_tables
from aoi_baselines.fleets.random_access.simulation import Runs
from aoi_baselines.fleets.relaxation import relax
from aoi_baselines.fleets.settling import Estimated, Halves, settled
from aoi_baselines.links.play.checks import check_deliveries
from aoi_baselines.links.play.tables import FEW, played_table, state_counts
from aoi_baselines.markov.intervals import batch_mean
from aoi_gym.envs.play import (
    DELIVERIES,
    PENALTY,
    SLOTS,
    STARTS,
    Batch,
    Keys,
    Layout,
    layout_of,
    merge,
    read_keys,
)
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import TransmitTables
from aoi_gym.support.checks import Floats

_LONGER = (
    "play longer episodes (max_episode_steps=-1, or max_cycles=None, and more steps for each "
    "copy), or give a table to score"
)


def estimate_from_play(fleet: Fleet, batches: tuple[Batch, ...]) -> Estimated:
    """Estimate the long-run penalty, or else give the plain average and say why."""
    layout, whole = layout_of(fleet), merge(batches)
    plain = float(whole.totals[PENALTY] / whole.totals[SLOTS])
    keys = read_keys(layout, whole.keys)
    chances = _by_kind(fleet, keys, lambda arm, own: arm.success(own))
    surprise = check_deliveries(whole.totals[DELIVERIES], whole.counts * keys.sent, chances)
    # The counts do not say which transmissions collided, so the missing deliveries show that.
    collides = fleet.is_random and surprise is not None
    if not collides and (lost := if_dropped(fleet, whole)):
        return lost

    slots, penalties, ages = _by_octave(fleet, batches)
    if len(slots) == 1 and 0 < whole.totals[STARTS] < whole.totals[SLOTS]:
        doubt = "a record of release 0.3 does not show what its resets did; record the play again"
        return Estimated(float(penalties.sum() / slots.sum()), math.inf, doubt)
    found = _after_warm_up(fleet, whole, slots, penalties, ages)
    found = with_doubts(fleet, found, _late(layout, whole), max(whole.totals[STARTS], 1), _LONGER)
    if collides and found.half_width < math.inf:
        found = _beside_tables(fleet, whole, found, slots.sum(axis=1))
    elif surprise and found.half_width < math.inf:
        return Estimated(found.mean, found.half_width + abs(plain - found.mean), surprise)
    if found.half_width < math.inf:
        return found
    said = f"the penalty of {plain:.4g} is the average of what was played, and not the long run"
    return Estimated(plain, math.inf, f"{said}: {found.warning}" if found.warning else said)


def _by_kind(fleet: Fleet, keys: Keys, ask: Callable[[AnyArm, Keys], Floats]) -> Floats:
    """Return a value for each key, which the arm of its sensor gives."""
    values, arms = np.zeros(len(keys.sensor)), relax(fleet).arms
    for arm, own in zip(arms, split_by(fleet.kinds.of_sensor[keys.sensor], len(arms)), strict=True):
        values[own] = ask(arm, Keys(*(column[own] for column in keys)))
    return values


def _late(layout: Layout, whole: Batch) -> Batch:
    """Return the counts of the last three octaves."""
    octaves = whole.keys // layout.span
    is_late = octaves >= octaves[-1] - 2
    return whole._replace(keys=whole.keys[is_late], counts=whole.counts[is_late])


def _by_octave(fleet: Fleet, batches: tuple[Batch, ...]) -> Floats:
    """Return the slots, the penalties with their control variate, and the capped ages.

    Each has a row for each octave, and a column for each batch.
    """
    layout, weights = layout_of(fleet), np.divide(fleet.weights, fleet.size)
    variate, size = ControlVariate(fleet, layout.oldest), 1
    size += max(int(batch.keys[-1]) for batch in batches) // layout.span
    sums = np.zeros((3, size, len(batches)))
    for i, batch in enumerate(batches):
        keys, octaves = read_keys(layout, batch.keys), batch.keys // layout.span
        penalties = (
            _by_kind(fleet, keys, lambda arm, own: arm.penalties(own)) * weights[keys.sensor]
        )
        ages = np.minimum(keys.z + 1, fleet.shapes[keys.sensor, 0]) / fleet.size
        for row, values in enumerate((1 / fleet.size, penalties + variate.at(keys), ages)):
            sums[row, :, i] = np.bincount(octaves, values * batch.counts, size)
        # What the keys miss is due to ages past the oldest that they tell apart.
        if keys.z.max() + 1 == layout.oldest:
            sums[1, octaves[-1], i] += batch.totals[PENALTY] - penalties @ batch.counts
    return sums


def _after_warm_up(
    fleet: Fleet, whole: Batch, slots: Floats, penalties: Floats, ages: Floats
) -> Estimated:
    """Judge the last three octaves, which leaves out an eighth to a quarter of the longest run."""
    last, shares = len(slots) - 1, slots.sum(axis=1)
    if last < 2 and whole.totals[STARTS]:
        return Estimated(math.nan, math.inf, f"the episodes are short; {_LONGER}")
    first = max(last - 2, 0)
    middle = last - int(first < last - 1 and shares[last] < shares[first] and shares[first] > 0)

    def halves(totals: Floats) -> Halves:
        early, late = slice(first, middle), slice(middle, None)
        return Halves(*(np.array([x[early].sum(0), x[late].sum(0)]) for x in (totals, slots)))

    # A record of release 0.3 has no octaves, and without starts it is of one long run.
    run = 2 ** (last - 1) if last else round(shares.sum())
    if shares[last - 1] and last:
        run += round(run * min(1, shares[last] / shares[last - 1] / 2))
    found = settled(fleet, halves(penalties), oldest_ages(fleet, whole), run, _LONGER)
    if found.half_width < math.inf and halves(ages).has_moved():
        reason = f"the episodes are short, and the ages still moved in their second half; {_LONGER}"
        return Estimated(found.mean, math.inf, reason)
    return found


def _beside_tables(fleet: Fleet, whole: Batch, found: Estimated, slots: Floats) -> Estimated:
    """Allow for how far the sensors' tables move after the times that were played.

    An agent with memory need not score as its tables do, so that difference alone is no fault.
    """
    tables, runs = _tables_of(fleet, whole), default_runs(fleet)
    long_run = estimate_tables(fleet, tables, default_slots(fleet), runs, 0, is_fixed=False)
    if long_run.warning:
        return Estimated(found.mean, math.inf, f"in tables that play alike, {long_run.warning}")
    distance, noise = abs(long_run.mean - found.mean), long_run.half_width
    if distance > found.half_width:
        short_run, short_noise = _as_played(fleet, tables, slots)
        distance, noise = min(distance, abs(long_run.mean - short_run)), noise + short_noise
    if distance <= found.half_width + noise:
        return Estimated(found.mean, math.hypot(found.half_width, noise) + distance)
    return Estimated(
        found.mean,
        math.inf,
        f"tables that play alike settle only later, at {long_run.mean:.4g}; {_LONGER}",
    )


def _as_played(fleet: Fleet, tables: TransmitTables, slots: Floats) -> tuple[float, float]:
    """Return the tables' mean over the octaves that were judged, and its half-width."""
    count = max(8, min(default_runs(fleet), 2**27 // (fleet.size << len(slots))))
    runs = Runs(fleet, tables, count, 1)
    means = [runs.play(2 ** max(octave - 1, 0)).penalties for octave in range(len(slots))]
    return batch_mean(np.average(means[-3:], axis=0, weights=slots[-3:]), np.ones(count))


def _tables_of(fleet: Fleet, whole: Batch) -> TransmitTables:
    """Return each sensor's share of transmissions in each of its states."""
    layout, tables = layout_of(fleet), []
    sensors, oldest = read_keys(layout, whole.keys).sensor, oldest_ages(fleet, whole)
    for i, own in enumerate(split_by(sensors, fleet.size)):
        cap, _, contexts = fleet.shapes[i]
        batch = whole._replace(keys=whole.keys[own], counts=whole.counts[own])
        counts = state_counts(layout, batch, max(cap, oldest[i]) + 1, contexts)
        # A state that was seldom met says little alone, so it is pooled with the other flag.
        pooled = counts.sum(axis=1, keepdims=True).repeat(2, axis=1)
        is_often = counts.sum(axis=-1, keepdims=True) >= FEW
        table = played_table(counts := np.where(is_often, counts, pooled), 1, contexts).policy
        # The last row is that of the oldest transmissions, unless there are many past the cap.
        late = counts[cap - 1 :].sum(axis=0)
        is_known = (late[..., 1] >= FEW) & (table[-1] > 0)
        table[cap - 1] = np.where(is_known, late[..., 1] / late.sum(axis=-1).clip(1), table[-1])
        tables.append(table[:cap])
    return TransmitTables(tables)
