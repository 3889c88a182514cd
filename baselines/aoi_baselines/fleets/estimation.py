"""The penalty of a policy on a fleet of any size, by simulation with a control variate.

For any bounded values h of a sensor's state, E[h(next) | state, action] - h(state) averages to zero
in the long run, so adding it to the penalty leaves the mean alone. With the relaxed problem's
relative values, what is left of a slot is the bound, the price of the unused capacity, and how much
worse each action was than the relaxed best. For a good policy those hardly vary.

A mistake that is too rare to be met leaves no spread either. So no interval is narrower than three
of the worst mistakes would make it, which is the 95% limit on a count that came out as zero.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from aoi_baselines.chains.model import DELIVERED, IDLE, LOST
from aoi_baselines.fleets.priorities import FleetPolicy
from aoi_baselines.fleets.relaxation import Arm, cap_advice, relax
from aoi_baselines.optimum.solving import OptimumWarning
from aoi_gym.envs.fleet_vector import AoIFleetVectorEnv
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

# A run spans this many of the slowest spells or turns, and eight of the longest caps, within
# these limits on its slots.
_SPELLS, _LEAST_SLOTS, _MOST_SLOTS = 40, 2_000, 200_000
# Small fleets get more runs, until a step has this many sensors in all.
_SENSORS_A_STEP, _LEAST_RUNS, _MOST_RUNS = 3_200, 16, 400


class Estimated(NamedTuple):
    """A mean over runs, and half the width of its 95% Student interval."""

    mean: float
    half_width: float


def default_runs(fleet: Fleet) -> int:
    """Return how many runs to play side by side."""
    return min(max(_SENSORS_A_STEP // fleet.size, _LEAST_RUNS), _MOST_RUNS)


def default_slots(fleet: Fleet) -> int:
    """Return the measured slots of a run."""
    transitions = (np.diag(one.channel.transition) for one in fleet.kinds.scenarios)
    spell = max((1 / max(1 - stay.max(), 1e-9) for stay in transitions if len(stay) > 1), default=1)
    slowest = max(spell, fleet.size / fleet.capacity)
    longest = max(arm.model.shape[0] for arm in relax(fleet).arms)
    return int(min(max(_SPELLS * slowest, 8 * longest, _LEAST_SLOTS), _MOST_SLOTS))


def estimate_penalty(
    fleet: Fleet, policy: FleetPolicy, slots: int, runs: int, seed: int
) -> Estimated:
    """Play `runs` runs of `slots` slots, each after a warm-up of a quarter of that."""
    relaxed, kind = relax(fleet), fleet.kinds.of_sensor
    drifts = [_drift(arm, one.bias) for arm, one in zip(relaxed.arms, relaxed.greedy, strict=True)]
    starts = np.cumsum([0, *(drift.size for drift in drifts)])[:-1]
    layout = np.array([(start, *d.shape[:3:2]) for start, d in zip(starts, drifts, strict=True)])[
        kind
    ]
    flat = np.concatenate([drift.ravel() for drift in drifts]) / fleet.size

    envs = AoIFleetVectorEnv(runs, fleet)
    seeds = np.random.SeedSequence(seed).generate_state(runs, np.uint64).tolist()
    observations, info = envs.reset(seed=seeds)
    totals, oldest = np.zeros(runs), np.ones(fleet.size, np.int64)
    for slot in range(-(slots // 4), slots):
        seen, ages = observations.reshape(runs, fleet.size, 3), info["age"]
        observations, _, _, _, info = envs.step(policy(seen.copy()))
        if slot >= 0:
            totals += info["penalty"]
            _add_drift(flat, layout, ages, seen, info["sent"], totals, oldest)
    means = totals / slots
    half_width = stdtrit(runs - 1, 0.975) * means.std(ddof=1) / math.sqrt(runs)
    penalties = [arm.model.penalty for arm in relaxed.arms]
    reached = np.zeros(len(penalties), np.int64)
    np.maximum.at(reached, kind, oldest)
    worst = max(
        np.abs(one.surcharge[: age if penalty.power else None]).max()
        for one, penalty, age in zip(relaxed.greedy, penalties, reached, strict=True)
    )
    half_width = max(half_width, 3 * worst / (fleet.size * slots * runs))

    rising = np.array([one.power > 0 or len(one.table) > slots // 4 for one in penalties])[kind]
    if (starved := rising & (info["age"].max(axis=0) > slots / 2)).any():
        warnings.warn(
            f"sensor {starved.argmax()} went over half a run without a delivery, so its penalty "
            f"may still have been rising; {cap_advice(fleet) or 'serve it, or raise slots'}",
            OptimumWarning,
            stacklevel=3,
        )
        half_width = math.inf
    return Estimated(float(means.mean()), float(half_width))


def _drift(arm: Arm, bias: Floats) -> Floats:
    """Return E[h(next) | state, action] - h(state), shape (H, 2, m, 2)."""
    moves, d0, lag = arm.model.rules
    ages = np.arange(len(bias))
    older = bias[np.minimum(ages + 1, len(bias) - 1)]
    within, above = arm.model.at_landings(bias) @ moves[DELIVERED].T
    landed = np.where(ages[:, None] >= d0 + lag, above, within)[:, None]
    return np.stack([older @ moves[IDLE].T, older @ moves[LOST].T + landed], -1) - bias[..., None]


@jit
def _add_drift(
    drifts: Floats,
    layout: Integers,
    ages: Integers,
    seen: Integers,
    sent: Flags,
    totals: Floats,
    oldest: Integers,
) -> None:
    for run in range(len(totals)):
        total = 0.0
        for i in range(len(layout)):
            oldest[i] = max(oldest[i], ages[run, i])
            row = 2 * (min(ages[run, i], layout[i, 1]) - 1) + seen[run, i, 1]
            total += drifts[
                layout[i, 0] + 2 * (row * layout[i, 2] + seen[run, i, 2]) + sent[run, i]
            ]
        totals[run] += total
