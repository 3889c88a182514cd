"""The penalty of a policy on a fleet of any size, from a simulation."""

import math

import numpy as np

from aoi_baselines.fleets.control_variate import ControlVariate
from aoi_baselines.fleets.dropped import if_dropped, oldest_ages
from aoi_baselines.fleets.priorities import FleetPolicy
from aoi_baselines.fleets.relaxation import relax
from aoi_baselines.fleets.settling import Estimated, Halves, is_starved, settled
from aoi_gym.envs.fleet_vector import AoIFleetVectorEnv
from aoi_gym.fleet.fleet import Fleet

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
    lengths = np.array([[-(-slots // 2)], [slots // 2]], float).repeat(runs, axis=1)
    fix = f"raise slots above {slots:,}"
    found = settled(fleet, Halves(halves, lengths), oldest := oldest_ages(fleet, whole), slots, fix)
    if is_starved(fleet, oldest, slots).any():
        return found
    return if_dropped(fleet, whole, policy) or found
