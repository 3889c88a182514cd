"""The verbs that look into a link or an MDP: at other budgets, at fixed prices, and in play."""

from typing import overload

from numpy.typing import ArrayLike

from aoi_baselines.kind import kind_of
from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.links.optimum.frontiers import Frontier
from aoi_baselines.links.optimum.solutions import Solution
from aoi_baselines.links.scores import LagrangianScore
from aoi_baselines.mdps.model import MDPMetrics
from aoi_baselines.mdps.solving import MDPSolution
from aoi_baselines.plain_averages import Estimate
from aoi_baselines.verbs import method_for
from aoi_gym.link.scenario import Scenario
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.problem import ProblemLike, or_warn
from aoi_gym.support.checks import Floats


def frontier(scenario: ProblemLike = "paper", *, cost: int = 0) -> Frontier:
    """Return the optimum as a function of the budget.

    On a link it starts at a budget of 0. Under the penalty "age" it starts at 0.05, or at the
    scenario's budget if that is lower. On an MDP it starts at the least budget that can be kept,
    and each of its corners takes two solves.

    Args:
        cost: Which of an MDP's budgets varies. The others hold as they are.

    >>> curve = frontier("paper")
    >>> round(curve.penalty_at(0.4), 5), round(curve.least_budget(0.2), 4)
    (0.17664, 0.3639)
    """
    return method_for(frontier, kind_of(or_warn(scenario, "paper")), {"cost": cost})()


def occupancy(scenario: ProblemLike, policy: object, *, observation: str | None = None) -> Floats:
    """Return how much each state and action counts in a policy's metrics, shape (S, A).

    A metric is the sum of this times each pair's mean penalty or cost. So it is the long-run share
    of the steps, or with a discount or a horizon the expected discounted visits, or with durations
    the steps for each unit of time. A terminal state has none. The states are numbered as in the
    "index" observation, and the arguments are those of `evaluate`.

    >>> round(float(occupancy("paper", lambda observation: 0.4)[:, 1].sum()), 6)
    0.4
    """
    kind = kind_of(or_warn(scenario, "paper"))
    return method_for(occupancy, kind, {"observation": observation})(policy)


@overload
def solve_lagrangian(scenario: ConstrainedMDP, *, multiplier: ArrayLike = ...) -> MDPSolution: ...
@overload
def solve_lagrangian(
    scenario: Scenario | None = ..., *, multiplier: float = ..., method: str = ...
) -> Solution: ...
@overload
def solve_lagrangian(
    scenario: ProblemLike, *, multiplier: ArrayLike = ..., method: str = ...
) -> Solution | MDPSolution: ...
def solve_lagrangian(
    scenario: ProblemLike = "paper", *, multiplier: ArrayLike = 0.5, method: str = "sweep"
) -> Solution | MDPSolution:
    """Return the least `penalty + multiplier * cost`, as `AoILagrangian-v0` asks for.

    The budgets play no part. `bound` is that least sum, so the best reward is `-bound`.

    Args:
        scenario, method: As for `solve`, but no fleet.
        multiplier: The price of one transmission, or of each of an MDP's costs.

    >>> round(solve_lagrangian("paper", multiplier=0.5).bound, 4)
    0.3765
    """
    kind = kind_of(or_warn(scenario, "paper"))
    return method_for(solve_lagrangian, kind, {"method": method})(multiplier)


@overload
def score_lagrangian(
    scenario: ConstrainedMDP,
    policy: object,
    *,
    multiplier: ArrayLike = ...,
    observation: str | None = ...,
) -> LagrangianScore[MDPMetrics]: ...
@overload
def score_lagrangian(
    scenario: ProblemLike,
    policy: object,
    *,
    multiplier: ArrayLike = ...,
    observation: str | None = ...,
) -> LagrangianScore: ...
def score_lagrangian(
    scenario: ProblemLike,
    policy: object,
    *,
    multiplier: ArrayLike = 0.5,
    observation: str | None = None,
) -> LagrangianScore:
    """Score a policy on the reward of an environment with this multiplier. No budget plays a part.

    Args:
        scenario, policy, observation: As for `evaluate`.
        multiplier: As for `solve_lagrangian`.
    """
    kind = kind_of(or_warn(scenario, "paper"))
    return method_for(score_lagrangian, kind, {"observation": observation})(policy, multiplier)


@overload
def simulate(
    scenario: Scenario | None,
    policy: object,
    *,
    slots: int = ...,
    runs: int = ...,
    warmup: int = ...,
    seed: int = ...,
    observation: str | None = ...,
    hide_channel: bool = ...,
) -> Estimate[Metrics]: ...
@overload
def simulate(
    scenario: ProblemLike,
    policy: object,
    *,
    slots: int = ...,
    runs: int = ...,
    warmup: int = ...,
    seed: int = ...,
    observation: str | None = ...,
    hide_channel: bool = ...,
) -> Estimate: ...
def simulate(
    scenario: ProblemLike,
    policy: object,
    *,
    slots: int = 1_000_000,
    runs: int = 12,
    warmup: int = 50_000,
    seed: int = 0,
    observation: str | None = None,
    hide_channel: bool = False,
) -> Estimate:
    """Estimate a policy's metrics from `runs` independent runs. The defaults are the paper's.

    Each run measures `slots` slots, after `warmup` slots that it throws away. With a discount or a
    horizon it has no warm-up, and plays whole episodes until it has that many. The other arguments
    are those of `evaluate`.

    >>> result = simulate("paper", lambda observation: 0.4, slots=100_000)
    >>> abs(result.metrics.violation - 0.3652) < 2 * result.half_width.violation < 0.01
    True
    """
    kind = kind_of(or_warn(scenario, "paper"), hide_channel=hide_channel)
    run = method_for(simulate, kind, {"observation": observation})
    return run(policy, slots, runs, warmup, seed)
