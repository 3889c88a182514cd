"""From a log to a blind policy, with evidence from a part of the log that the fit did not see."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.devices.log_runs import LogRun, Sender, best_wait_then_retry
from aoi_baselines.devices.replays import RESCUES, check_fit
from aoi_baselines.gaps import OptimumWarning
from aoi_baselines.links.estimates import METRICS, estimate
from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.links.kind import LinkKind
from aoi_baselines.links.optimum.solving import Solution
from aoi_baselines.plain_averages import Estimate
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.link.sensors.bucket import Bucket
from aoi_gym.support.checks import Flags, Floats, Integers, check_integer, check_number
from aoi_gym.support.errors import InputError
from aoi_gym.traces import FitWarning, Trace, fit_channel
from aoi_gym.traces.trace import as_deliveries

# The unseen part is cut into this many stretches for the intervals.
_STRETCHES = 20
_LEAST_SLOTS = 5 * _STRETCHES
# It is played at least so many times, and for at least so many slots in all.
_PASSES, _PLAYED = 8, 400_000
# The lower budgets that are tried, as shares of the policy's own rate.
_THRIFTS = 0.85, 0.7, 0.55, 0.4, 0.25
# Next to nothing is this share of the penalty, or this share of the worst that a slot can cost.
_LITTLE_OF_MEAN, _LITTLE_OF_WORST = 0.02, 0.002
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


@dataclass(frozen=True)
class LowerBudget:
    """A much lower budget that costs next to nothing.

    Attributes:
        budget: The lowest such that was tried.
        penalty: That of its policy on the model.
        replay: That policy on the unseen part.
    """

    budget: float
    penalty: float
    replay: Estimate[Metrics]


@dataclass(frozen=True, eq=False)
class Design:
    """A blind policy for a logged link.

    Attributes:
        scenario: With the channel that was fitted on the first `fitted_slots` slots.
        solution: From `solve` with the channel hidden.
        replays: On the other slots: "blind policy", "periodic" and "wait then retry". The last has
            the settings that do best there, in hindsight. The intervals come from stretches of the
            log, so they cover its luck, though not a drift.
        leads: Each of the two rules less the blind policy, on the same stretches. Much of the luck
            cancels, so these intervals are the ones that compare them.
        timeline: With a burst, the policy's replay over time, in windows between the slots `edges`.
            It has each window's mean `rate`, `throughput` and `penalty`, and the `credit` at its
            end, in transmissions.
        lower_budget: A much lower budget that does nearly as well, if there is one.
    """

    scenario: Scenario
    solution: Solution
    replays: dict[str, Estimate]
    leads: dict[str, Estimate]
    fitted_slots: int
    timeline: Timeline | None = None
    lower_budget: LowerBudget | None = None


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

    The replay is that of the long run: it goes round the unseen part until any bucket has settled.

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

    sender = Sender(blind, getattr(solution.policy, "bucket", None))
    players = {
        "blind policy": (sender.table_of(solution.policy), None),
        "periodic": (sender.by_age(np.ones(1)), sender.rate),
        "wait then retry": (best_wait_then_retry(sender, rest, rng), None),
    }
    totals = {name: _replay(sender.run(*one, rest, rng), rest) for name, one in players.items()}
    summary = partial(estimate, slots=len(rest) // _STRETCHES, method="replay on the unseen part")
    replays = {name: summary(one) for name, one in totals.items()}
    own_totals = totals.pop("blind policy")
    leads = {name: summary(one - own_totals) for name, one in totals.items()}
    lower = None
    if found := _thrifty(blind, solution, burst):
        own_sender = Sender(blind, getattr(found[1].policy, "bucket", None))
        run = own_sender.run(own_sender.table_of(found[1].policy), None, rest, rng)
        lower = LowerBudget(found[0], found[1].metrics.penalty, summary(_replay(run, rest)))
    if sender.bucket:
        run = sender.run(*players["blind policy"], rest, rng)
        timeline = _timeline(run, sender.bucket, rest, cut)
        return Design(link, solution, replays, leads, cut, timeline, lower)
    if (own := replays["blind policy"]).low.rate > link.budget:
        warnings.warn(
            f"the policy overspends on the unseen part: {own.metrics.rate:.4f} +- "
            f"{own.half_width.rate:.4f}, for a budget of {link.budget:g}; the link differs from "
            "its model, and --burst N (burst=) gives a policy that keeps the budget on any link",
            FitWarning,
            stacklevel=2,
        )
    return Design(link, solution, replays, leads, cut, None, lower)


def _thrifty(blind: Scenario, own: Solution, burst: int | None) -> tuple[float, Solution] | None:
    """Return the lowest budget whose policy is nearly as good on the model, with its solution."""
    from aoi_baselines.links.optimum.beliefs import hidden_bound

    table, power = blind.slot_penalty
    little = max(
        _LITTLE_OF_MEAN * own.metrics.penalty, 0 if power else _LITTLE_OF_WORST * table.max()
    )
    budgets = (float(f"{share * own.metrics.rate:.2g}") for share in _THRIFTS if own.metrics.rate)
    best = None
    with warnings.catch_warnings(), suppress(InputError):  # A budget may be too low to solve for.
        warnings.simplefilter("ignore", OptimumWarning)
        for budget in budgets:
            link, most = replace(blind, budget=budget), own.metrics.penalty + little
            if hidden_bound(link).value > most:  # That is far quicker than the search.
                break
            if (found := LinkKind(link).solve(burst=burst)).metrics.penalty > most:
                break
            best = budget, found
    return best


def _replay(run: LogRun, flags: Flags) -> Floats:
    """Return each stretch's totals, in the mean over several passes."""
    length, passes = len(flags) // _STRETCHES, max(_PASSES, _PLAYED // len(flags))
    totals = np.zeros((_STRETCHES, METRICS))
    for _ in range(passes):
        totals += [
            run.play(stretch) for stretch in flags[: length * _STRETCHES].reshape(-1, length)
        ]
    return totals / passes


def _timeline(run: LogRun, bucket: Bucket, flags: Flags, first: int) -> Timeline:
    windows, rows = np.array_split(flags, min(_WINDOWS, len(flags) // 10)), []
    for window in windows:
        means = Metrics(*run.play(window) / len(window))
        credit = run.player.sensor_state % (bucket.capacity + 1) / bucket.cost
        rows.append((means.rate, means.throughput, means.penalty, credit))
    return Timeline(np.cumsum([first, *map(len, windows)]), *np.transpose(rows))
