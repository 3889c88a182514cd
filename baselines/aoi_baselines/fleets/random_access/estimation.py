"""The penalty of transmit probabilities on a fleet of any size, by simulation.

Such a fleet can take very long to reach its long run. So the runs go on for as long as they are
seen to change, and the tables are searched for the three ends that no run may have met yet: a
sensor that falls silent, a jam that never clears, and turns that never collide again.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aoi_baselines.fleets.random_access.simulation import Runs
from aoi_baselines.fleets.settling import Estimated, Halves, mean_of, settled
from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import build_model
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import TransmitTables
from aoi_gym.link.channel import Channel
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats

# Runs that have not settled go on until they have played this many slots of a sensor in all.
_WORK = 300_000_000
# Waiting for the last of many runs would take longer, and runs that take turns hardly differ.
_RUNS_FOR_TURNS = 16


def estimate_tables(
    fleet: Fleet, policy: TransmitTables, slots: int, runs: int, seed: int, is_fixed: bool
) -> Estimated:
    """Estimate the penalty. Unless the size of the simulation `is_fixed`, it grows as needed."""
    pairs = dict.fromkeys(
        zip(fleet.kinds.of_sensor.tolist(), policy.of_sensor.tolist(), strict=True)
    )
    tables = {pair: (fleet.link_kinds[pair[0]], policy.tables[pair[1]]) for pair in pairs}

    def of_each(test: Callable[[Scenario, Floats], float]) -> Floats:
        own = {pair: test(*one) for pair, one in tables.items()}
        return np.array(
            [own[pair] for pair in zip(fleet.kinds.of_sensor, policy.of_sensor, strict=True)]
        )

    can_settle = (
        fleet.capacity < fleet.size and of_each(_share_in_turns).sum() <= fleet.capacity + 1e-9
    )
    runs = min(runs, _RUNS_FOR_TURNS) if can_settle and not is_fixed else runs
    play = Runs(fleet, policy, runs, seed)
    play.play(slots // 4)
    while True:
        first, second = play.play(-(-slots // 2)), play.play(max(1, slots // 2))
        lengths = np.full((2, runs), slots / 2)
        halves = Halves(np.array([first.penalties, second.penalties]) * lengths, lengths)
        mean, half_width = mean_of(fleet, halves, oldest := play.ages.max(axis=0))
        is_colliding = can_settle and (first.collisions + second.collisions).any()
        change = halves.has_moved(half_width)
        is_stuck = (play.ages > slots).any()
        if (
            not (is_colliding or change)
            or is_fixed
            or is_stuck
            or 4 * slots * runs * fleet.size > _WORK
        ):
            break
        slots *= 2

    worst = np.array([_worst(sensor) for sensor in fleet.links]) * fleet.weights / fleet.size
    is_silent, jams = of_each(_falls_silent) > 0, of_each(_jams).sum() > fleet.capacity
    # Sensors that take turns are never late, and a penalty that is at its worst can rise no more.
    may_end_badly = (is_silent.any() or jams) and not (
        can_settle and not is_colliding and not is_stuck
    )
    if may_end_badly and mean < worst.sum() * (1 - 1e-9):
        is_sure = is_silent.all() or of_each(_jams).all()
        penalty = float(worst.sum()) if is_sure and not can_settle else mean
        return Estimated(penalty, math.inf, _ends_badly(bool(is_silent.any()), mean))
    if is_colliding:
        left = np.count_nonzero(first.collisions + second.collisions)
        return Estimated(
            mean,
            math.inf,
            f"the runs had not settled: these tables can fall into turns that never collide "
            f"again, and {left} of {runs} runs had not yet; raise slots above {slots:,}",
        )
    return settled(fleet, halves, oldest, slots, f"raise slots above {slots:,}")


def _share_in_turns(sensor: Scenario, table: Floats) -> float:
    """Return the share of the slots that the sensor's sure turns take, or infinity if none."""
    if min(sensor.channel.success) < 1 or sensor.sensor.parts:
        return math.inf
    for b in range(2):
        waits = np.flatnonzero(table[:, b].any(axis=-1))
        period = waits[0] + 1 if len(waits) else 0
        if (
            period
            and (table[period - 1, b] == 1).all()
            and b == (period > sensor.dispersion_threshold)
        ):
            return float(1 / period)
    return math.inf


def _falls_silent(sensor: Scenario, table: Floats) -> float:
    """Return 1 if the sensor can stop sending for good. Collisions can take it to any age."""
    if (table[-1] * sensor.can_send).any(axis=-1).all() and sensor.can_send.all():
        return 0.0
    lossy = Channel(sensor.channel.transition, np.multiply(sensor.channel.success, 0.5))
    return float(long_run(build_model(replace(sensor, channel=lossy)), table).stalls)


def _jams(sensor: Scenario, table: Floats) -> float:
    """Return 1 if the sensor sends in every slot once it is late."""
    return float(sensor.can_send.all() and (table[-1] == 1).all(axis=-1).any())


def _worst(sensor: Scenario) -> float:
    table, power = sensor.slot_penalty
    return math.inf if power else float(table[-1].max())


def _ends_badly(is_silence: bool, mean: float) -> str:
    cause = "a late sensor never sends again"
    if not is_silence:
        cause = "late sensors send in every slot, so once too many are late they collide for good"
    return (
        f"{cause}, and the long run ends there, although the runs averaged {mean:.4g}; give the "
        "table's last row a probability between 0 and 1"
    )
