"""From a log to a blind policy, with evidence from a part of the log that the fit did not see."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.evaluation.metrics import to_contexts
from aoi_baselines.optimum.solving import Solution, solve
from aoi_baselines.sampling.estimates import METRICS, Estimate, estimate
from aoi_baselines.sampling.replays import RESCUES, check_fit
from aoi_baselines.sampling.simulation import Player
from aoi_gym.link.channel import Channel
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import Flags, Floats, Integers, check_integer, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.traces import FitWarning, Trace, fit_channel
from aoi_gym.traces.trace import as_deliveries

# The unseen part is cut into this many stretches for the intervals, and played this many times.
_STRETCHES, _RUNS = 20, 8
_LEAST_SLOTS = 5 * _STRETCHES


@dataclass(frozen=True, eq=False)
class Design:
    """A blind policy for a logged link.

    Attributes:
        scenario: With the channel that was fitted on the first `fitted_slots` slots.
        solution: From `solve` with the channel hidden.
        replays: On the other slots: "blind policy", "periodic" and "wait then retry". The intervals
            come from stretches of the log, so they cover its luck, though not a drift.
        leads: Each of the two rules less the blind policy, on the same stretches. Much of the luck
            cancels, so these intervals are the ones that compare them.
    """

    scenario: Scenario
    solution: Solution
    replays: dict[str, Estimate]
    leads: dict[str, Estimate]
    fitted_slots: int


def design(
    trace: Trace | ArrayLike,
    scenario: ScenarioLike = None,
    *,
    states: int | None = None,
    unseen: float = 0.5,
    seed: int = 0,
    on_progress: Callable[[int], object] = lambda size: None,
) -> Design:
    """Fit the first part of a log, solve that blind, and replay the policy on the rest.

    Args:
        scenario: Gives the penalty, the budget and the cap. Its channel is replaced.
        states, on_progress: As for `fit_channel`.
        unseen: The share of the log, at its end, that the fit does not see.
        seed: Fixes the policies' coins.

    Warns:
        FitWarning: If the fit is poor, if the policy overspends on the unseen part, or if the
            replay rests on a `retry_factor`.
    """
    from aoi_baselines.optimum.blind import wait_then_retry

    flags, settings = as_deliveries(trace), as_scenario(scenario)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    cut = round(len(flags) * (1 - check_number("unseen", unseen, "(0, 1)")))
    if min(cut, len(flags) - cut) < _LEAST_SLOTS:
        raise InputError(f"each part of the log needs {_LEAST_SLOTS} slots; give a longer log")
    channel = fit_channel(flags[:cut], states=states, on_progress=on_progress).channel
    link = replace(settings, channel=channel, csi_delay=0, hidden_states=True)
    check_fit(link, flags[:cut])
    if link.sensor.rescue.any():
        warnings.warn(RESCUES, FitWarning, stacklevel=2)
    blind, rest = as_scenario(link, hide_channel=True), flags[cut:]
    solution = solve(blind)

    turns = np.diff(np.floor(np.arange(len(rest) + 1) * link.budget + 1e-9)).astype(np.int64)
    by_turn = np.ones((link.shape[0], 2, 1)) * np.repeat([0.0, 1.0], link.sensor.size)
    tables = {
        "blind policy": to_contexts(solution.policy, by_turn.shape[2]),
        "periodic": by_turn,
        "wait then retry": to_contexts(wait_then_retry(blind), by_turn.shape[2]),
    }
    totals = {name: _replay(link, table, turns, rest, rng) for name, table in tables.items()}
    summary = partial(estimate, slots=len(rest) // _STRETCHES, method="replay on the unseen part")
    replays = {name: summary(one) for name, one in totals.items()}
    own_totals = totals.pop("blind policy")
    leads = {name: summary(one - own_totals) for name, one in totals.items()}
    if (own := replays["blind policy"]).metrics.rate > link.budget:
        warnings.warn(
            f"the policy overspends on the unseen part: {own.metrics.rate:.4f} +- "
            f"{own.half_width.rate:.4f}, for a budget of {link.budget:g}; if that is more than "
            "luck, the link has changed, so design for a lower budget",
            FitWarning,
            stacklevel=2,
        )
    return Design(link, solution, replays, leads, cut)


def _replay(
    link: Scenario, table: Floats, turns: Integers, flags: Flags, rng: np.random.Generator
) -> Floats:
    """Return each stretch's totals. The table has a periodic sender's turn for its channel."""
    clocked = replace(link, channel=Channel(np.full((2, 2), 0.5), [1, 1]), hide_channel=False)
    length, totals = len(flags) // _STRETCHES, np.zeros((_STRETCHES, METRICS))
    for _ in range(_RUNS):
        player = Player(clocked, table, rng)
        for stretch in range(_STRETCHES):
            slots = slice(stretch * length, (stretch + 1) * length)
            player.totals[:] = 0
            player.play(turns[slots], flags[slots])
            totals[stretch] += player.totals / _RUNS
    return totals
