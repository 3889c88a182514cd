"""What an average is slow to show: sensors that are dropped for good, traps and slow chains.

The sensors' own counts make tables for them, whatever the scheduler, and the long run of those
tables shows such things at once.
"""

import math

import numpy as np

from aoi_baselines.fleets.relaxation import relax
from aoi_baselines.fleets.settling import SLIGHT, Estimated
from aoi_baselines.markov.intervals import UNMET_SHARE
from aoi_gym.envs.play import PENALTY, SLOTS, Batch, Keys, layout_of, read_keys
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import PriorityTables
from aoi_gym.support.checks import Flags, Integers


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
    if (rise := sum(dropped.values())) <= SLIGHT * (plain - relax(fleet).offset) or not dropped:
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
    layout, arms, kinds = layout_of(fleet), relax(fleet).arms, fleet.kinds.of_sensor
    caps = np.array([arm.last_age for arm in arms])[kinds]
    keys = read_keys(layout, whole.keys)
    # The greatest age at which each sensor idled, and sent, under each flag.
    oldest = np.zeros((fleet.size, 2, 2), np.int64)
    np.maximum.at(oldest, (keys.sensor, keys.b, keys.sent), keys.z + 1)
    idled, sent = oldest[..., 0], oldest[..., 1]
    suspects = ((idled >= caps[:, None]) & ((sent < caps[:, None]) | (idled >= 2 * sent))).any(1)
    groups, of_sensor = _alike(fleet, policy)
    gives_up = [asks is not None and arms[kind].may_be_dropped(asks) for kind, asks in groups]
    if not (suspects := suspects | np.array(gives_up)[of_sensor]).any():
        return {}

    members, dropped = split_by(keys.sensor, fleet.size), {}
    for i in np.flatnonzero(suspects).tolist():
        batch = whole._replace(keys=whole.keys[members[i]], counts=whole.counts[members[i]])
        kind, asks = groups[of_sensor[i]]
        if (rise := arms[kind].rise_if_dropped(layout, batch, oldest[i].max(), asks)) is not None:
            dropped[i] = fleet.weights[i] / fleet.size * rise
    return dropped


def with_doubts(
    fleet: Fleet, found: Estimated, measured: Batch, runs: float, fix: str, policy: object = None
) -> Estimated:
    """Widen an estimate by what the arms make of the counts behind it, from so many runs."""
    arms = relax(fleet).arms
    if found.half_width == math.inf or all(arm.is_regular for arm in arms):
        return found
    keys, (groups, of_sensor) = read_keys(layout_of(fleet), measured.keys), _alike(fleet, policy)
    sizes, doubts = np.bincount(of_sensor), []
    members = split_by(of_sensor[keys.sensor], len(groups))
    for (kind, asks), own, size in zip(groups, members, sizes, strict=True):
        counts = Keys(*(column[own] for column in keys)), measured.counts[own]
        doubts.append(arms[kind].doubt(*counts, asks, size * runs))
    shifts, widths, unmet = np.transpose(doubts)
    shift = float(sizes @ shifts / fleet.size)
    if (unmet > UNMET_SHARE).any() and abs(shift) > found.half_width:
        return Estimated(
            found.mean,
            math.inf,
            f"sensor {np.argmax(of_sensor == unmet.argmax())} would spend {unmet.max():.0%} of its "
            f"long run in states that the play never met, which may move the penalty by "
            f"{shift:+.3g}; {fix}",
        )
    unseen = float(np.linalg.norm(sizes * widths)) / fleet.size
    return found._replace(half_width=max(found.half_width, unseen) + abs(shift))


def split_by(labels: Integers, count: int) -> list[Integers]:
    """Return the places of each label from 0 to `count - 1`."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


def _alike(fleet: Fleet, policy: object) -> tuple[list[tuple[int, Flags | None]], Integers]:
    """Return the kind of each group of like sensors and where they ask, and each sensor's group."""
    kinds = fleet.kinds.of_sensor
    if not isinstance(policy, PriorityTables):
        return [(kind, None) for kind in range(kinds.max() + 1)], kinds
    asks, numbers = [table > 0 for table in policy.tables], dict[tuple[int, bytes], int]()
    groups: list[tuple[int, Flags | None]] = []
    marks, of_sensor = [own.tobytes() for own in asks], []
    for kind, table in zip(kinds.tolist(), policy.of_sensor.tolist(), strict=True):
        of_sensor.append(numbers.setdefault((kind, marks[table]), len(numbers)))
        if len(numbers) > len(groups):
            groups.append((kind, asks[table]))
    return groups, np.array(of_sensor)
