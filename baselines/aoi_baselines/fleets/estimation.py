"""The penalty of a policy on a fleet of any size, from a simulation."""

import math

import numpy as np

from aoi_baselines.fleets.control_variate import ControlVariate
from aoi_baselines.fleets.dropped import if_dropped, oldest_ages, with_doubts
from aoi_baselines.fleets.priorities import FleetPolicy
from aoi_baselines.fleets.relaxation import relax
from aoi_baselines.fleets.settling import Estimated, Halves, is_starved, settled
from aoi_gym.envs.fleet_vector import AoIFleetVectorEnv
from aoi_gym.fleet.fleet import Fleet, with_mean_penalties

# A run spans this many of the slowest spells or turns, and eight of the longest caps, within
# these limits on its slots.
_SPELLS, _LEAST_SLOTS, _MOST_SLOTS = 40, 2_000, 200_000
# Small fleets get more runs, until a step has this many sensors in all.
_SENSORS_A_STEP, _LEAST_RUNS, _MOST_RUNS = 3_200, 16, 400


def default_runs(fleet: Fleet) -> int:
    """Return how many runs to play side by side."""
    return min(max(_SENSORS_A_STEP // fleet.size, _LEAST_RUNS), _MOST_RUNS)


def default_slots(fleet: Fleet) -> int:
    """Return the measured slots of a run."""
    spell = max(arm.spell for arm in relax(fleet).arms)
    # Under random access, about one slot in e is free of collisions, and half those may be lost.
    slowest = max(spell, fleet.size / fleet.capacity * (2 * math.e if fleet.is_random else 1))
    longest = max(arm.ages for arm in relax(fleet).arms)
    return int(min(max(_SPELLS * slowest, 8 * longest, _LEAST_SLOTS), _MOST_SLOTS))


def estimate_penalty(
    fleet: Fleet, policy: FleetPolicy, slots: int, runs: int, seed: int
) -> Estimated:
    """Play `runs` runs of `slots` slots, each after a warm-up of a quarter of that."""
    variate, envs = ControlVariate(fleet), AoIFleetVectorEnv(runs, with_mean_penalties(fleet))
    seeds = np.random.SeedSequence(seed).generate_state(runs, np.uint64).tolist()
    observations, _ = envs.reset(seed=seeds)
    halves = np.zeros((2, runs))
    for slot in range(-(slots // 4), slots):
        if slot == 0:
            envs.start_recording(batches=1)
        observations, _, _, _, info = envs.step(policy(observations.reshape(runs, fleet.size, -1)))
        if slot >= 0:
            totals = halves[2 * slot // slots]
            totals += info["penalty"]
            variate.add(envs.recorded, info["sent"], totals)
    (whole,) = envs.take_play().batches
    lengths = np.array([[-(-slots // 2)], [slots // 2]], float).repeat(runs, axis=1)
    fix = f"raise slots above {slots:,}"
    found = settled(fleet, Halves(halves, lengths), oldest := oldest_ages(fleet, whole), slots, fix)
    if is_starved(fleet, oldest, slots).any():
        return found
    return if_dropped(fleet, whole, policy) or with_doubts(fleet, found, whole, runs, fix, policy)
