"""The penalty of a policy on a fleet of any size, from a simulation or from a record of play."""

import math
from typing import NamedTuple

import numpy as np

from aoi_baselines.fleets.control_variate import ControlVariate, least_half_width
from aoi_baselines.fleets.dropped import dropped_sensors
from aoi_baselines.fleets.priorities import FleetPolicy
from aoi_baselines.fleets.relaxation import cap_advice, relax
from aoi_baselines.links.play.checks import check_deliveries
from aoi_baselines.markov.intervals import batch_mean
from aoi_gym.envs.fleet_vector import AoIFleetVectorEnv
from aoi_gym.envs.play import DELIVERIES, PENALTY, SLOTS, STARTS, Batch, layout_of, merge, read_keys
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Floats, Integers

# A run spans this many of the slowest spells or turns, and eight of the longest caps, within
# these limits on its slots.
_SPELLS, _LEAST_SLOTS, _MOST_SLOTS = 40, 2_000, 200_000
# Small fleets get more runs, until a step has this many sensors in all.
_SENSORS_A_STEP, _LEAST_RUNS, _MOST_RUNS = 3_200, 16, 400
# A change of less than this share of the penalty is not worth a warning.
_SLIGHT = 0.01
# If more of the slots than this feel a fresh start, they say too little of the long run.
_MOST_FELT = 0.5


class Estimated(NamedTuple):
    """A mean, half the width of its 95% interval, and what the user should be warned of."""

    mean: float
    half_width: float
    warning: str | None = None


def default_runs(fleet: Fleet) -> int:
    """Return how many runs to play side by side."""
    return min(max(_SENSORS_A_STEP // fleet.size, _LEAST_RUNS), _MOST_RUNS)


def default_slots(fleet: Fleet) -> int:
    """Return the measured slots of a run."""
    transitions = (np.diag(one.channel.transition) for one in fleet.kinds.scenarios)
    spell = max((1 / max(1 - stay.max(), 1e-9) for stay in transitions if len(stay) > 1), default=1)
    # Under random access, about one slot in e is free of collisions, and half those may be lost.
    slowest = max(spell, fleet.size / fleet.capacity * (2 * math.e if fleet.is_random else 1))
    longest = max(arm.model.shape[0] for arm in relax(fleet).arms)
    return int(min(max(_SPELLS * slowest, 8 * longest, _LEAST_SLOTS), _MOST_SLOTS))


def estimate_penalty(
    fleet: Fleet, policy: FleetPolicy, slots: int, runs: int, seed: int
) -> Estimated:
    """Play `runs` runs of `slots` slots, each after a warm-up of a quarter of that."""
    variate, envs = ControlVariate(fleet), AoIFleetVectorEnv(runs, fleet)
    seeds = np.random.SeedSequence(seed).generate_state(runs, np.uint64).tolist()
    observations, info = envs.reset(seed=seeds)
    halves = np.zeros((2, runs))
    for slot in range(-(slots // 4), slots):
        if slot == 0:
            envs.start_recording(batches=1)
        seen, ages = observations.reshape(runs, fleet.size, 3), info["age"]
        observations, _, _, _, info = envs.step(policy(seen.copy()))
        if slot >= 0:
            totals = halves[2 * slot // slots]
            totals += info["penalty"]
            variate.add(ages, seen, info["sent"], totals)
    (whole,) = envs.take_play().batches
    mean, half_width = batch_mean(halves.sum(axis=0), np.full(runs, float(slots)))
    half_width = max(half_width, least_half_width(fleet, _oldest(fleet, whole), slots * runs))

    penalties = [arm.model.penalty for arm in relax(fleet).arms]
    rising = np.array([one.power > 0 or len(one.table) > slots // 4 for one in penalties])
    if (starved := rising[fleet.kinds.of_sensor] & (info["age"].max(axis=0) > slots / 2)).any():
        return Estimated(
            mean,
            math.inf,
            f"sensor {starved.argmax()} went over half a run without a delivery, so its penalty "
            f"may still have been rising; {cap_advice(fleet) or 'serve it, or raise slots'}",
        )
    if lost := _if_dropped(fleet, whole, policy):
        return lost
    lengths = -(-slots // 2), max(1, slots // 2)
    first, second = halves[0] / lengths[0], halves[1] / lengths[1]
    if slots > 1 and has_moved(first, second, mean, half_width):
        return unsettled(mean, float((second - first).mean()), slots)
    return Estimated(mean, half_width)


def has_moved(first: Floats, second: Floats, mean: float, half_width: float) -> bool:
    """Return whether the runs' penalties differ between their two halves, by more than luck."""
    change, noise = batch_mean(second - first, np.ones(len(first)))
    return abs(change) > max(2.5 * noise, _SLIGHT * mean, 2 * half_width)


def unsettled(mean: float, change: float, slots: int) -> Estimated:
    """Return the estimate of runs that were still changing."""
    return Estimated(
        mean,
        math.inf,
        f"the runs had not settled: the penalty moved by {change:+.3g} from their first half to "
        f"their second, so the long run may lie further on; raise slots above {slots:,}",
    )


def estimate_from_play(fleet: Fleet, batches: tuple[Batch, ...]) -> Estimated:
    """Estimate the penalty of whatever played these batches."""
    layout, whole = layout_of(fleet), merge(batches)
    variate = ControlVariate(fleet, layout.oldest)
    totals = [
        one.totals[PENALTY] + variate.at(read_keys(layout, one.keys)) @ one.counts
        for one in batches
    ]
    slots = np.array([one.totals[SLOTS] for one in batches])
    mean, half_width = batch_mean(np.array(totals), slots)
    half_width = max(half_width, least_half_width(fleet, _oldest(fleet, whole), slots.sum()))

    keys, arms = read_keys(layout, whole.keys), relax(fleet).arms
    success = np.concatenate([arms[kind].model.success for kind in fleet.kinds.of_sensor])
    chances = success[layout.starts[keys.sensor] // 4 + keys.context]
    peeking = check_deliveries(whole.totals[DELIVERIES], whole.counts * keys.sent, chances)
    if peeking and not fleet.is_random:  # The counts do not say which transmissions collided.
        plain = whole.totals[PENALTY] / slots.sum()
        return Estimated(mean, half_width + abs(plain - mean), peeking)
    return _if_dropped(fleet, whole) or _with_restarts(fleet, whole, mean, half_width)


def _with_restarts(fleet: Fleet, whole: Batch, mean: float, half_width: float) -> Estimated:
    """Widen an interval by what the episodes' fresh starts may have taken off the long run.

    A start is taken to be felt for two mean ages past the age threshold. Under a scheduler it only
    touches the distance from the bound, since the control variate has removed the rest.
    """
    ages = read_keys(layout_of(fleet), whole.keys).z + 1
    felt = 2 * np.average(ages, weights=whole.counts)
    felt += max(one.age_threshold for one in fleet.kinds.scenarios)
    share = float(felt * whole.totals[STARTS] / whole.totals[SLOTS])
    power = max(1, *(one.slot_penalty.power for one in fleet.kinds.scenarios))
    hidden = power * share * (mean if fleet.is_random else abs(mean - relax(fleet).bound))
    message = (
        "the episodes are short for this fleet, and each fresh start lowers the penalty, so the "
        "long run may be worse; remove the time limit (max_episode_steps=-1, or max_cycles=None)"
    )
    if share > _MOST_FELT and hidden > _SLIGHT * mean:
        return Estimated(mean, math.inf, message)
    return Estimated(mean, half_width + hidden, message if hidden > 5 * _SLIGHT * mean else None)


def _oldest(fleet: Fleet, whole: Batch) -> Integers:
    keys, oldest = read_keys(layout_of(fleet), whole.keys), np.ones(fleet.size, np.int64)
    np.maximum.at(oldest, keys.sensor, keys.z + 1)
    return oldest


def _if_dropped(fleet: Fleet, whole: Batch, policy: object = None) -> Estimated | None:
    """Return the long run if sensors are dropped for good, and the average does not show it yet."""
    dropped, plain = (
        dropped_sensors(fleet, whole, policy),
        whole.totals[PENALTY] / whole.totals[SLOTS],
    )
    # The control variate counts on a late sensor being served again, so it is no guide here.
    if (rise := sum(dropped.values())) <= _SLIGHT * plain:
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
