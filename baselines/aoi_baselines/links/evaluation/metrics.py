"""The exact long-run metrics of a policy.

The two means are uncapped. Over one delivery interval the ages 1 ... Y add up to the same as the
slots still to wait, so the mean age is the mean wait for the next delivery. An interval Y is the
dispersion throughout the interval Y' after it, so the mean dispersion is the long-run rate of
Y * Y'. If deliveries stop for good, the age is infinite and the dispersion keeps its last value.
A packet that is delivered at age r adds r to the ages and to the dispersion after it, and takes r
off its own dispersion.
"""

import math
from dataclasses import dataclass

import numpy as np

from aoi_baselines.links.chains.long_run import LongRun, long_run
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.chains.tails import state_costs, weigh
from aoi_gym.link.policy import PolicyLike, policy_table, unfold
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import Flags, Floats


@dataclass(frozen=True)
class Metrics:
    """Long-run averages per slot, from the reset state.

    Attributes:
        violation: The share of slots above either threshold.
        age_violation: The share above the age threshold.
        dispersion_violation: The share above the dispersion threshold.
        rate: The share with a transmission.
        throughput: The share with a delivery.
        mean_age: Uncapped. Infinite if the policy can stop delivering for good.
        mean_dispersion: Uncapped.
        penalty: The scenario's penalty, uncapped, and possibly infinite. By default the violation.
    """

    violation: float
    age_violation: float
    dispersion_violation: float
    rate: float
    throughput: float
    mean_age: float
    mean_dispersion: float
    penalty: float = math.nan

    def __post_init__(self) -> None:
        if math.isnan(self.penalty):
            object.__setattr__(self, "penalty", self.violation)

    def __setstate__(self, state: dict[str, float]) -> None:
        vars(self).update({"penalty": state["violation"]} | state)


def evaluate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    observation: str = "factored",
    hide_channel: bool = False,
) -> Metrics:
    """`aoi_baselines.evaluate` for one link."""
    scenario, policy = unfold(as_scenario(scenario, hide_channel=hide_channel), policy)
    return metrics_of(long_run_of(scenario, policy, observation))


def long_run_of(scenario: Scenario, policy: PolicyLike, observation: str) -> LongRun:
    """Check a policy, and return its long run."""
    return long_run(build_model(scenario), full_table(scenario, policy, observation))


def full_table(scenario: Scenario, policy: PolicyLike, observation: str = "factored") -> Floats:
    """Return `policy` as a checked table with an entry for every context of `scenario`."""
    return to_contexts(policy_table(policy, scenario.axes, observation), scenario.contexts)


def to_contexts(table: Floats, contexts: int) -> Floats:
    """Repeat a blind table for all that it does not see."""
    return np.tile(table, contexts // table.shape[2])


def metrics_of(run: LongRun) -> Metrics:
    """Return the metrics of a policy whose long run is known."""
    model, shares = run.model, run.shares
    wait = run.until_delivery(reward=1.0)
    interval = model.at_landings(wait)
    next_interval = run.until_delivery(landing=interval)
    lags = run.landings * model.landings[0]
    mean_dispersion = weigh(shares, next_interval) - weigh(lags, interval)
    mean_dispersion += weigh(lags, model.at_landings(next_interval))
    if run.stalls:
        mean_dispersion += _last_dispersion(run)
    return Metrics(
        violation=min(1.0, float(np.vdot(shares, model.violating))),
        age_violation=min(1.0, float(np.vdot(shares, model.too_old))),
        dispersion_violation=min(1.0, float(np.vdot(shares, model.too_dispersed))),
        rate=min(1.0, run.rate),
        throughput=min(1.0, float(run.landings.sum())),
        mean_age=math.inf if run.stalls else weigh(shares, wait) + weigh(lags, interval),
        mean_dispersion=mean_dispersion,
        penalty=penalty_of(run),
    )


def penalty_of(run: LongRun) -> float:
    """Return the uncapped penalty of a policy whose long run is known."""
    penalty = run.model.penalty
    if penalty.power and run.stalls:
        return math.inf
    mean = weigh(run.shares, state_costs(run.model, penalty, run.policy))
    return mean if penalty.power else min(float(penalty.table.max()), mean)


def _last_dispersion(run: LongRun) -> float:
    """Return the dispersion that runs keep once they stop delivering, times the chance of that."""
    model = run.model
    is_last = model.at_landings(run.until_delivery(never=1.0))
    one_more = run.until_delivery(landing=is_last)
    interval = model.at_landings(run.until_delivery(reward=one_more))
    lag = model.landings[0]
    shift = lag * model.at_landings(one_more)
    shift -= model.at_landings(run.until_delivery(landing=lag * is_last))
    return weigh(run.passing, interval + shift) + float(model.first_landing @ is_last[0])


def possible_states(scenario: Scenario) -> Flags:
    """Return whether each state occurs in the long run under any policy at all."""
    # This policy takes both actions everywhere, and idles enough for old ages not to underflow.
    model = build_model(scenario)
    return long_run(model, np.full(model.shape, 1 / model.shape[0])).shares > 0
