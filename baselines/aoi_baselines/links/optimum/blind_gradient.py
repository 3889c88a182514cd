"""The best blind table with many entries, by its exact natural gradient.

A state's advantage is what sending there costs more than idling. A blind entry stands for several
states, so it moves against their mean advantage, weighted by how often each occurs. The price of a
transmission is set at each step so that the step spends the budget. A step is taken only if the
exact evaluation bears it out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aoi_baselines.gaps import charged
from aoi_baselines.links.chains.long_run import LongRun, long_run, relative_values
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.chains.tails import state_costs
from aoi_baselines.links.evaluation.metrics import penalty_of, to_contexts
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats

_STEPS, _QUICK_STEPS = 300, 40
_HALVINGS = 50


def climb(scenario: Scenario, guesses: Sequence[Floats], quick: bool) -> Floats:
    """Return the best table within the budget that a descent from each guess finds."""
    model, shown = build_model(replace(scenario, csi_delay=0)), scenario.sensor.shown_size

    def run_of(table: Floats) -> LongRun:
        return long_run(model, to_contexts(table, model.shape[2]))

    def within_budget(table: Floats) -> LongRun:
        if (run := run_of(table)).rate <= scenario.budget:
            return run
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_within = run_of(middle * table).rate <= scenario.budget
            low, high = (middle, high) if is_within else (low, middle)
        return run_of(low * table)

    def descend(run: LongRun) -> Floats:
        size = 0.1
        for _ in range(_QUICK_STEPS if quick else _STEPS):
            if (slopes := _slopes(run, shown)) is None:
                break
            penalty, room = penalty_of(run), scenario.budget - run.rate
            while size > 1e-5:
                table, price = _step(run.policy[..., :shown], *slopes, size / (penalty or 1), room)
                trial = run_of(table)
                # Overspending is charged as in a score, and what is left of it is thinned away.
                excess = max(trial.rate - scenario.budget, 0) - max(-room, 0)
                if charged(penalty_of(trial), price, excess) < penalty * (1 - 1e-7):
                    run, size = trial, min(2 * size, 100.0)
                    break
                size /= 4
            else:
                break
        return run.policy[..., :shown]

    # A little of both actions everywhere gives every entry a slope.
    starts = [within_budget(0.02 + 0.96 * guess) for guess in guesses]
    found = [within_budget(one) for one in (*guesses, *map(descend, starts))]
    return np.ascontiguousarray(min(found, key=penalty_of).policy[..., :shown])


def _slopes(run: LongRun, shown: int) -> tuple[Floats, Floats, Floats] | None:
    """Return each entry's share of the slots, and its mean advantage in penalty and in rate."""
    model = run.model
    cost = state_costs(model, model.penalty, run.policy)
    if not np.isfinite(cost).all():
        return None

    def pooled(values: Floats) -> Floats:
        return np.asarray(values.reshape(len(values), 2, -1, shown).sum(axis=2))

    shares, advantages = pooled(run.shares), []
    for own, immediate in ((cost, 0.0), (run.policy, model.can_send)):
        if (values := relative_values(run, own)) is None:
            return None
        advantage = np.diff(model.expected(values))[..., 0] + immediate
        advantages.append(pooled(run.shares * advantage) / np.maximum(shares, 1e-300))
    return shares, advantages[0], advantages[1]


def _step(
    table: Floats, shares: Floats, penalties: Floats, rates: Floats, size: float, room: float
) -> tuple[Floats, float]:
    """Return the next table, at the least price that adds no more than `room` to the rate."""

    def at(price: float) -> Floats:
        return np.asarray(np.clip(table - size * (penalties + price * rates), 0, 1))

    def fits(price: float) -> bool:
        return bool(np.vdot(shares * rates, at(price) - table) <= room)

    if fits(0.0):
        return at(0.0), 0.0
    low, high = -50.0, 50.0  # The logarithm of the price.
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if fits(np.exp(middle)) else (middle, high)
    return at(np.exp(high)), float(np.exp(high))
