"""Sensors that a scheduler has dropped for good.

An average takes very long to show that late sensors are lost one by one. But each sensor's own
counts make a table for it, whatever the scheduler, and that table's long run shows it at once.
"""

import math

import numpy as np

from aoi_baselines.fleets.settling import SLIGHT, Estimated
from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.chains.tails import extend
from aoi_baselines.links.evaluation.metrics import penalty_of
from aoi_baselines.links.play.tables import played_table, state_counts, trimmed
from aoi_gym.envs.play import PENALTY, SLOTS, Batch, layout_of, read_keys
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import PriorityTables
from aoi_gym.support.checks import Integers


def oldest_ages(fleet: Fleet, whole: Batch) -> Integers:
    """Return how old each sensor got."""
    keys, oldest = read_keys(layout_of(fleet), whole.keys), np.ones(fleet.size, np.int64)
    np.maximum.at(oldest, keys.sensor, keys.z + 1)
    return oldest


def if_dropped(fleet: Fleet, whole: Batch, policy: object = None) -> Estimated | None:
    """Return the long run if sensors are dropped for good, and the average does not show it yet."""
    dropped = _dropped_sensors(fleet, whole, policy)
    plain = whole.totals[PENALTY] / whole.totals[SLOTS]
    # The control variate counts on a late sensor being served again, so it is no guide here.
    if (rise := sum(dropped.values())) <= SLIGHT * plain:
        return None
    others = f" and {len(dropped) - 1:,} more" * (len(dropped) > 1)
    return Estimated(
        float(plain + rise),
        math.inf,
        f"sensor {max(dropped, key=dropped.__getitem__)}{others} never got served again once late, "
        f"so the long run ends without them: the penalty averaged {plain:.4g} in play, and rises "
        f"to {plain + rise:.4g} or more; give late sensors a positive priority, or play for longer "
        "if they do get a turn",
    )


def _dropped_sensors(fleet: Fleet, whole: Batch, policy: object) -> dict[int, float]:
    """Return the sensors whose deliveries stop, with what each then adds to the plain average.

    If the `policy` is made of tables, they also show where a sensor that was never late would be
    dropped.
    """
    layout, caps = layout_of(fleet), fleet.shapes[:, 0]
    keys = read_keys(layout, whole.keys)
    # The greatest age at which each sensor idled, and sent, under each flag.
    oldest = np.zeros((fleet.size, 2, 2), np.int64)
    np.maximum.at(oldest, (keys.sensor, keys.b, keys.sent), keys.z + 1)
    idled, sent = oldest[..., 0], oldest[..., 1]
    suspects = ((idled >= caps[:, None]) & ((sent < caps[:, None]) | (idled >= 2 * sent))).any(1)
    asks = None
    if isinstance(policy, PriorityTables):
        asks = [table > 0 for table in policy.tables]
        suspects |= np.array([not one[-1].any(axis=-1).all() for one in asks])[policy.of_sensor]
    if not suspects.any():
        return {}

    order, dropped = np.argsort(keys.sensor, kind="stable"), {}
    ends = np.searchsorted(keys.sensor[order], np.arange(fleet.size + 1))
    for i in np.flatnonzero(suspects).tolist():
        own, sensor, (cap, _, contexts) = (
            order[ends[i] : ends[i + 1]],
            fleet.sensors[i],
            fleet.shapes[i],
        )
        batch = whole._replace(keys=whole.keys[own], counts=whole.counts[own])
        counts = state_counts(layout, batch, max(cap, oldest[i].max()) + 1, contexts)
        table = played_table(counts, cap, contexts).policy
        if asks is not None and isinstance(policy, PriorityTables):
            table *= extend(asks[policy.of_sensor[i]], len(table))
        table = trimmed(table, cap)
        if (run := long_run(build_model(sensor, len(table)), table)).stalls:
            costs = sensor.slot_penalty.at(keys.z[own] + 1, keys.b[own])
            plain = costs @ batch.counts / whole.totals[SLOTS]
            dropped[i] = float(fleet.weights[i] / fleet.size * (penalty_of(run) - plain))
    return dropped
