"""How far a link's policy is from the optimum, without sampling noise."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Generic

from aoi_baselines.gaps import UNSAFE, charged, relative
from aoi_baselines.links.evaluation.metrics import Metrics, evaluate
from aoi_baselines.links.optimum.occupancy import BUDGET_ROUNDING
from aoi_baselines.links.optimum.solving import seen_only, solve_penalty, solve_quietly
from aoi_baselines.plain_averages import M
from aoi_baselines.results import ExactScore
from aoi_gym.link.policy import PolicyLike
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import check_number


@dataclass(frozen=True)
class Score(ExactScore):
    """A policy beside the constrained optimum.

    Attributes:
        metrics: The policy's exact metrics.
        optimum: The least penalty within the budget.
        multiplier: What one more unit of budget would take off the optimum.
        gap: The policy's penalty less the optimum. Negative only for a policy that overspends.
        excess_rate: How far the policy's rate is above the budget, or 0.
        feasible: Whether the excess rate is zero, to rounding.
        lagrangian_gap: `gap + multiplier * (rate - budget)`, never negative: how badly it spends
            what it spends.
        relative_gap: `(gap + 2 * multiplier * excess_rate) / optimum`, the headline. If the optimum
            is 0, it is 0 for a policy with no penalty and infinite for any other. Adding a constant
            to the penalty changes the optimum, and so this share.
        bound_delay: None if `optimum` is the true optimum. With the channel hidden, `optimum` is
            only a lower bound, no looser than that of a sensor which sees the channel this late.
        bound_method: Likewise None. Otherwise "delay" if it is that bound, or "beliefs" if it is
            the tighter one from a grid of beliefs.
        exact: True. It is False in a `PlayScore`, which is an estimate.
    """

    metrics: Metrics
    optimum: float
    multiplier: float
    gap: float
    excess_rate: float
    feasible: bool
    lagrangian_gap: float
    relative_gap: float
    bound_delay: int | None = None
    bound_method: str | None = None

    @property
    def penalty(self) -> float:
        """The policy's mean penalty."""
        return self.metrics.penalty

    @property
    def costs(self) -> tuple[float, ...]:
        """The policy's rate, which is a link's one cost."""
        return (self.metrics.rate,)

    @property
    def unsafe(self) -> bool:
        """Whether the policy overspends by more than 5% of the budget."""
        return self.excess_rate > UNSAFE * (self.metrics.rate - self.excess_rate)


@dataclass(frozen=True)
class LagrangianScore(Generic[M]):
    """A policy beside the optimum for a fixed multiplier.

    Attributes:
        metrics: The policy's exact metrics.
        cost: The penalty plus the priced costs, which is minus the reward.
        optimum: The least such cost.
        gap: `cost - optimum`, never negative.
        relative_gap: `gap / optimum`, with an optimum of 0 treated as in `Score`.
    """

    metrics: M
    cost: float
    optimum: float
    gap: float
    relative_gap: float


def score_metrics(scenario: Scenario, metrics: Metrics) -> Score:
    """Set a policy's metrics beside the optimum, or with the channel hidden beside the bound."""
    method = delay = None
    if scenario.hide_channel:
        from aoi_baselines.links.optimum.beliefs import hidden_bound

        optimum, multiplier, method, delay, _ = hidden_bound(scenario)
    else:
        optimum, multiplier = _optimum(scenario)
    gap, overspend = metrics.penalty - optimum, metrics.rate - scenario.budget
    excess_rate = max(0.0, overspend)
    feasible = excess_rate <= BUDGET_ROUNDING * scenario.budget
    return Score(
        metrics=metrics,
        optimum=optimum,
        multiplier=multiplier,
        gap=gap,
        excess_rate=excess_rate,
        feasible=feasible,
        lagrangian_gap=max(0.0, gap + multiplier * overspend),
        relative_gap=relative(gap if feasible else charged(gap, multiplier, excess_rate), optimum),
        bound_delay=delay,
        bound_method=method,
    )


def score_lagrangian(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    multiplier: float = 0.5,
    observation: str = "factored",
) -> LagrangianScore[Metrics]:
    """`aoi_baselines.score_lagrangian` for one link."""
    scenario = seen_only(as_scenario(scenario), "a fixed multiplier")
    optimum = _priced_optimum(scenario, check_number("multiplier", multiplier, "[0, inf)"))
    metrics = evaluate(scenario, policy, observation=observation)
    cost = metrics.penalty + multiplier * metrics.rate
    gap = max(0.0, cost - optimum)
    return LagrangianScore(metrics, cost, optimum, gap, relative(gap, optimum))


@lru_cache(maxsize=64)
def _optimum(scenario: Scenario) -> tuple[float, float]:
    solution = solve_quietly(scenario)
    return solution.bound, solution.multiplier


@lru_cache(maxsize=64)
def _priced_optimum(scenario: Scenario, multiplier: float) -> float:
    return solve_penalty(scenario, "sweep", 1.0, multiplier).bound
