"""Policies and fitted channels, held against a recorded trace."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from aoi_baselines.devices.log_runs import lead_in
from aoi_baselines.links.estimates import METRICS, estimate
from aoi_baselines.links.evaluation.metrics import Metrics, evaluate, full_table
from aoi_baselines.links.simulation import MAX_RUNS, Player
from aoi_baselines.plain_averages import Estimate
from aoi_gym.link.policy import PolicyLike, unfold
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import Flags, Floats, Integers, check_integer
from aoi_gym.support.jit import jit
from aoi_gym.traces import FitWarning, Trace
from aoi_gym.traces.trace import as_deliveries

COMPARED = ("violation", "mean_age", "mean_dispersion")
# A prediction that is off by more than this share makes the fit poor.
POOR_FIT = 0.2
RESCUES = (
    "the replay delivers resent packets that the log lost, even in an outage, with the chance that "
    "retry_factor adds; that is assumed and not logged, so use a factor of 1 for the log alone"
)

# Hidden states are drawn for this many slots at a time, which bounds the memory.
_STRETCH = 1 << 18


@dataclass(frozen=True)
class FitCheck:
    """The metrics of transmitting in every slot: on the trace, and exactly on the model."""

    trace: Metrics
    model: Metrics

    def error(self, metric: str) -> float:
        """Return the model's error as a share of the trace's value, or as it is if that is 0.

        Args:
            metric: The name of a field of `Metrics`, such as "violation".
        """
        observed: float = getattr(self.trace, metric)
        return float(getattr(self.model, metric) - observed) / (observed or 1.0)


def check_fit(scenario: ScenarioLike, trace: Trace | ArrayLike) -> FitCheck:
    """Compare a trace with what the scenario's channel predicts for it.

    Args:
        trace: As for `fit_channel`, but without idle slots.

    Warns:
        FitWarning: If the violation, the mean age or the mean dispersion is off by over 20%.
    """
    scenario = replace(as_scenario(scenario).without_sensor(), csi_delay=0)
    always = np.ones(scenario.shape)
    check = FitCheck(replay(scenario, always, trace, runs=1).metrics, evaluate(scenario, always))
    if poor := [name for name in COMPARED if abs(check.error(name)) > POOR_FIT]:
        errors = ", ".join(f"{name} by {check.error(name):+.0%}" for name in poor)
        warnings.warn(
            f"the fit is poor: the model misses the trace's {errors}; try more states, or a "
            "stretch of the log in which the link does not change",
            FitWarning,
            stacklevel=2,
        )
    return check


def trace_tails(flags: Flags, points: Integers) -> tuple[Floats, Floats]:
    """Return the shares of a trace's slots whose age, and whose dispersion, exceed each point."""
    # As after a reset, the two updates before the trace were sent in slots -2 and -1.
    intervals = np.diff(np.flatnonzero(flags), prepend=(-2, -1), append=len(flags) - 1)
    dispersions, lengths = intervals[:-1], intervals[1:]
    ages = [np.maximum(lengths - point, 0).sum() for point in points]
    spread = [lengths[dispersions > point].sum() for point in points]
    return np.divide(ages, len(flags)), np.divide(spread, len(flags))


def replay(
    scenario: ScenarioLike,
    policy: PolicyLike,
    trace: Trace | ArrayLike,
    *,
    runs: int = 12,
    seed: int = 0,
    observation: str = "factored",
    hide_channel: bool = False,
) -> Estimate[Metrics]:
    """Play a policy on a trace: a transmission arrives if that slot's recorded packet did.

    A resent packet that the trace loses still arrives with the chance that `retry_factor` adds.
    Arrivals and harvests are drawn at the scenario's rates. A sensor with a bucket or a battery
    goes round and round the trace, so that it starts each run as the long run would find it.

    A trace does not record the channel's state. If the policy looks at it, each run draws the
    states from their posterior given the trace, which stands in for the sensing that the scenario
    assumes. The intervals cover those draws and the policy's own coin, not the trace's luck.
    The other arguments are those of `simulate`.

    Args:
        trace: As for `fit_channel`, but without idle slots.

    Warns:
        FitWarning: If states are drawn and the channel fits the trace poorly. They then give away
            more of the coming losses than real sensing would, which flatters the policy.
    """
    scenario, policy = unfold(as_scenario(scenario, hide_channel=hide_channel), policy)
    table, flags = full_table(scenario, policy, observation), as_deliveries(trace)
    by_state = table.reshape(*table.shape[:2], scenario.channel.states, -1)
    looks = bool((by_state != by_state[:, :, :1]).any())
    if looks:
        check_fit(scenario, flags)
    root = np.random.default_rng(check_integer("seed", seed, 0))
    totals = np.empty((check_integer("runs", runs, 1, MAX_RUNS), METRICS))
    has_store, player = scenario.sensor.level.any(), None

    def play(player: Player, flags: Flags) -> None:
        for start in range(0, len(flags), _STRETCH):
            stretch = flags[start : start + _STRETCH]
            seen = (
                _seen_states(scenario, stretch, rng) if looks else np.zeros(len(stretch), np.int64)
            )
            player.play(seen, stretch)

    for run in range(runs):
        (rng,) = root.spawn(1)
        if not (has_store and player):
            player = Player(scenario, table, rng)
            if has_store:  # A full bucket or battery would flatter a short log.
                play(player, lead_in(flags))
        player.totals[:] = 0
        play(player, flags)
        totals[run] = player.totals
    return estimate(totals, len(flags), "replay with inferred states" if looks else "replay")


def _seen_states(scenario: Scenario, flags: Flags, rng: np.random.Generator) -> Integers:
    channel = scenario.channel
    # A trace may hold what the model calls impossible, such as a loss in a sure state.
    success = np.clip(channel.success, 1e-9, 1 - 1e-9)
    likelihood = np.array([1 - success, success])
    draws = rng.random(len(flags))
    states = _draw_states(
        np.array(channel.transition), channel.stationary, likelihood, flags, draws
    )
    return np.append(np.full(scenario.csi_delay, states[0]), states)[: len(flags)]


@jit
def _draw_states(
    transition: Floats, prior: Floats, likelihood: Floats, flags: Flags, draws: Floats
) -> Integers:
    """Draw a path of hidden states: filter forwards, then sample backwards."""
    n, slots = len(prior), len(flags)
    filtered = np.zeros((slots, n))
    for t in range(slots):
        total = 0.0
        for j in range(n):
            for i in range(n):
                filtered[t, j] += (filtered[t - 1, i] if t else prior[i]) * transition[i, j]
            filtered[t, j] *= likelihood[int(flags[t]), j]
            total += filtered[t, j]
        for j in range(n):
            filtered[t, j] /= total
    states, cumulative = np.empty(slots, np.int64), np.empty(n)
    for t in range(slots - 1, -1, -1):
        total = 0.0
        for i in range(n):
            total += filtered[t, i] * (transition[i, states[t + 1]] if t + 1 < slots else 1.0)
            cumulative[i] = total
        state = 0
        while state < n - 1 and cumulative[state] <= draws[t] * total:
            state += 1
        states[t] = state
    return states
