"""The exact penalty of a policy on a small fleet."""

import math
from dataclasses import replace

import numpy as np

from aoi_baselines.chains.long_run import long_run
from aoi_baselines.chains.model import Model, build_model
from aoi_baselines.evaluation.metrics import penalty_of
from aoi_baselines.fleets.iteration import Work
from aoi_baselines.fleets.joint import Joint, joint_states
from aoi_baselines.fleets.priorities import FleetPolicy, turns
from aoi_baselines.fleets.product import Served
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.serving import served
from aoi_gym.link.tabulation import watch_draws
from aoi_gym.support.checks import Floats, Integers

_BATCH = 32_768
_ASKED_AGAIN = 4096, 1, 1021


def exact_penalty(fleet: Fleet, policy: FleetPolicy) -> float | None:
    """Return the penalty, or None if the policy draws random numbers or changes its answers."""
    size, has_drawn = joint_states(fleet), watch_draws(policy)

    def ask(states: Integers) -> Served:
        observations = np.stack(np.unravel_index(states, fleet.shapes.ravel().tolist()), axis=-1)
        priorities = policy(observations.reshape(len(states), fleet.size, 3))
        chosen = served(priorities, (len(states), fleet.size), min(fleet.capacity, fleet.size))
        return (chosen @ (1 << np.arange(fleet.size))).astype(np.int16)

    rng = np.random.default_rng(0)
    samples = [rng.integers(size, size=count) for count in _ASKED_AGAIN]
    answers = [ask(sample) for sample in samples]
    if has_drawn():
        return None
    table = np.concatenate(
        [ask(np.arange(i, min(size, i + _BATCH))) for i in range(0, size, _BATCH)]
    )
    if any((table[sample] != one).any() for sample, one in zip(samples, answers, strict=True)):
        return None
    table, flags = table.reshape(fleet.shapes.ravel()), []
    for i, sensor in enumerate(fleet.sensors):
        within, above = np.split(table, 2, axis=3 * i + 1)
        flags.append(2 if sensor.penalty == "violation" or (within != above).any() else 1)
        table = table if flags[-1] == 2 else within
    return Joint(fleet, fleet.shapes[:, 0].tolist(), flags, Work(size)).penalty(table.ravel())


def open_loop_penalty(fleet: Fleet, name: str) -> float:
    """Return the penalty of "random" or "round-robin", under which each sensor is on its own."""
    chances = np.array([min(1.0, fleet.capacity / fleet.size)])
    if name == "round-robin" and fleet.capacity < fleet.size:
        # Every sensor has the first one's turns, shifted in time.
        period = fleet.size // math.gcd(fleet.size, fleet.capacity)
        chances = turns(fleet, 0, np.arange(period)).astype(float)
    scenarios, weights, counts, _ = fleet.kinds
    penalties = [_periodic_penalty(build_model(scenario), chances) for scenario in scenarios]
    return float((weights * counts) @ penalties / fleet.size)


def _periodic_penalty(model: Model, chances: Floats) -> float:
    """Evaluate a link that sends by the clock, with the clock as part of its context."""
    period, contexts = len(chances), model.shape[2]
    tick = np.roll(np.eye(period), 1, axis=1)
    clocked = replace(
        model,
        moves=np.array([np.kron(tick, moves) for moves in model.moves]),
        start=np.pad(model.start, (0, (period - 1) * contexts)),
        too_old=np.tile(model.too_old, period),
        too_dispersed=np.tile(model.too_dispersed, period),
        lag=np.tile(model.lag, period),
    )
    return penalty_of(long_run(clocked, np.ones(clocked.shape) * chances.repeat(contexts)))
