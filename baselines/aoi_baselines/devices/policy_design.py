"""From a log to a blind policy, with evidence from a part of the log that the fit did not see."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.devices.replays import RESCUES, check_fit
from aoi_baselines.links.estimates import METRICS, Estimate, estimate
from aoi_baselines.links.evaluation.metrics import Metrics, full_table
from aoi_baselines.links.kind import LinkKind
from aoi_baselines.links.optimum.solving import Solution
from aoi_baselines.links.simulation import Player
from aoi_gym.link.channel import Channel
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.link.policy import PolicyLike, unfold
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import Flags, Floats, Integers, check_integer, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.traces import FitWarning, Trace, fit_channel
from aoi_gym.traces.trace import as_deliveries

# The unseen part is cut into this many stretches for the intervals, and played this many times.
_STRETCHES, _RUNS = 20, 8
_LEAST_SLOTS = 5 * _STRETCHES
_WINDOWS = 150


class Timeline(NamedTuple):
    """One replay of a policy, in windows. Window i has the slots from `edges[i]` to `edges[i + 1]`.

    Attributes:
        rate, throughput, penalty: The means in each window, as in `Metrics`.
        credit: The transmissions that the bucket holds at each window's end.
    """

    edges: Integers
    rate: Floats
    throughput: Floats
    penalty: Floats
    credit: Floats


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
        timeline: With a burst, the policy's replay over time, in windows between the slots `edges`.
            It has each window's mean `rate`, `throughput` and `penalty`, and the `credit` at its
            end, in transmissions.
    """

    scenario: Scenario
    solution: Solution
    replays: dict[str, Estimate]
    leads: dict[str, Estimate]
    fitted_slots: int
    timeline: Timeline | None = None


def design(
    trace: Trace | ArrayLike,
    scenario: ScenarioLike = None,
    *,
    states: int | None = None,
    unseen: float = 0.5,
    seed: int = 0,
    burst: int | None = None,
    on_progress: Callable[[int], object] = lambda size: None,
) -> Design:
    """Fit the first part of a log, solve that blind, and replay the policy on the rest.

    Args:
        trace: As for `fit_channel`, but without idle slots.
        scenario: Gives the penalty, the budget and the cap. Its channel is replaced.
        states, on_progress: As for `fit_channel`.
        unseen: The share of the log, at its end, that the fit does not see.
        seed: Fixes the policies' coins.
        burst: As for `solve`. The two rules then get the same bucket.

    Warns:
        FitWarning: If the fit is poor, if the policy clearly overspends on the unseen part, or if
            the replay rests on a `retry_factor`.
    """
    flags, settings = as_deliveries(trace), as_scenario(scenario)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    burst = None if burst is None else check_integer("burst", burst)
    cut = round(len(flags) * (1 - check_number("unseen", unseen, "(0, 1)")))
    if min(cut, len(flags) - cut) < _LEAST_SLOTS:
        raise InputError(f"each part of the log needs {_LEAST_SLOTS} slots; give a longer log")
    channel = fit_channel(flags[:cut], states=states, on_progress=on_progress).channel
    link = replace(settings, channel=channel, csi_delay=0, hidden_states=True)
    check_fit(link, flags[:cut])
    if link.sensor.rescue.any():
        warnings.warn(RESCUES, FitWarning, stacklevel=2)
    blind, rest = link.blind(), flags[cut:]
    solution = LinkKind(blind).solve(burst=burst)

    totals = {
        name: _replay(blind, policy, turns, rest, rng)
        for name, (policy, turns) in _contenders(blind, solution.policy, len(rest)).items()
    }
    summary = partial(estimate, slots=len(rest) // _STRETCHES, method="replay on the unseen part")
    replays = {name: summary(one) for name, one in totals.items()}
    own_totals = totals.pop("blind policy")
    leads = {name: summary(one - own_totals) for name, one in totals.items()}
    if isinstance(solution.policy, PacedPolicy):
        timeline = _timeline(blind, solution.policy, rest, cut, rng)
        return Design(link, solution, replays, leads, cut, timeline)
    if (own := replays["blind policy"]).low.rate > link.budget:
        warnings.warn(
            f"the policy overspends on the unseen part: {own.metrics.rate:.4f} +- "
            f"{own.half_width.rate:.4f}, for a budget of {link.budget:g}; the link differs from "
            "its model, and --burst N (burst=) gives a policy that keeps the budget on any link",
            FitWarning,
            stacklevel=2,
        )
    return Design(link, solution, replays, leads, cut)


def _contenders(
    blind: Scenario, own: Floats | PacedPolicy, slots: int
) -> dict[str, tuple[PolicyLike, Flags]]:
    """Return each policy to replay, and the slots in which it may send."""
    from aoi_baselines.links.optimum.blind import wait_then_retry
    from aoi_baselines.links.optimum.paced import stand_in

    periodic: PolicyLike
    waiting: PolicyLike
    if isinstance(own, PacedPolicy):
        rate, periodic = own.bucket.rate, PacedPolicy(np.ones((*blind.shape, 1)), own.bucket)
        # The rule is the one that does best when the bucket cuts it off.
        rule = wait_then_retry(stand_in(blind, own.bucket))[..., :1, None]
        waiting = PacedPolicy(rule.repeat(blind.shape[2], axis=2), own.bucket)
    else:
        rate, periodic, waiting = blind.budget, np.ones(blind.shape), wait_then_retry(blind)
    always = np.ones(slots, bool)
    turns = np.diff(np.floor(np.arange(slots + 1) * rate + 1e-9)) > 0
    return {
        "blind policy": (own, always),
        "periodic": (periodic, turns),
        "wait then retry": (waiting, always),
    }


def _player_of(blind: Scenario, policy: PolicyLike) -> Callable[[np.random.Generator], Player]:
    """Return what starts a run. In place of a channel state, it is told whether it may send."""
    link, table = unfold(replace(blind, channel=Channel([[1]], [1])), policy)
    table = full_table(link, table)
    clocked = replace(link, channel=Channel(np.full((2, 2), 0.5), [1, 1]), hide_channel=False)
    return partial(Player, clocked, np.concatenate([0 * table, table], axis=2))


def _replay(
    blind: Scenario, policy: PolicyLike, turns: Flags, flags: Flags, rng: np.random.Generator
) -> Floats:
    """Return each stretch's totals."""
    start, may_send = _player_of(blind, policy), turns.astype(np.int64)
    length, totals = len(flags) // _STRETCHES, np.zeros((_STRETCHES, METRICS))
    for _ in range(_RUNS):
        player = start(rng)
        for stretch in range(_STRETCHES):
            slots = slice(stretch * length, (stretch + 1) * length)
            player.totals[:] = 0
            player.play(may_send[slots], flags[slots])
            totals[stretch] += player.totals / _RUNS
    return totals


def _timeline(
    blind: Scenario, policy: PacedPolicy, flags: Flags, first: int, rng: np.random.Generator
) -> Timeline:
    player, rows = _player_of(blind, policy)(rng), []
    windows = np.array_split(flags, min(_WINDOWS, len(flags) // 10))
    for window in windows:
        player.totals[:] = 0
        player.play(np.ones(len(window), np.int64), window)
        means = Metrics(*player.totals / len(window))
        credit = player.sensor_state % (policy.bucket.capacity + 1) / policy.bucket.cost
        rows.append((means.rate, means.throughput, means.penalty, credit))
    return Timeline(np.cumsum([first, *map(len, windows)]), *np.transpose(rows))
