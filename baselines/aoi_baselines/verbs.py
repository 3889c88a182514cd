"""The verbs, which hand a problem to its kind."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar, cast, overload

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike

from aoi_baselines.fleets.scores import FleetScore, FleetSolution
from aoi_baselines.kind import KINDS, Kind, kind_of
from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.links.exports import ModelArrays
from aoi_baselines.links.optimum.solutions import PacedSolution, Solution
from aoi_baselines.links.scores import Score
from aoi_baselines.mdps.model import MDPMetrics
from aoi_baselines.mdps.scores import MDPScore
from aoi_baselines.mdps.solving import MDPSolution
from aoi_baselines.results import ScoreProtocol, SolutionProtocol
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.link.scenario import Scenario
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.problem import ProblemLike, as_problem, or_warn
from aoi_gym.support.checks import Floats, refuse_others
from aoi_gym.support.errors import InputError

Result = TypeVar("Result")


@overload
def solve(
    scenario: Scenario | None = ...,
    *,
    objective: str = ...,
    method: str = ...,
    hide_channel: bool = ...,
    burst: int,
) -> PacedSolution: ...
@overload
def solve(
    scenario: Scenario | None = ...,
    *,
    objective: str = ...,
    method: str = ...,
    hide_channel: bool = ...,
    burst: int | None = ...,
) -> Solution: ...
@overload
def solve(scenario: Fleet, *, exact: bool | None = ...) -> FleetSolution: ...
@overload
def solve(
    scenario: ConstrainedMDP,
) -> MDPSolution: ...
@overload
def solve(
    scenario: ProblemLike,
    *,
    objective: str = ...,
    method: str = ...,
    hide_channel: bool = ...,
    burst: int | None = ...,
    exact: bool | None = ...,
) -> SolutionProtocol: ...
def solve(
    scenario: ProblemLike = "paper",
    *,
    objective: str = "joint",
    method: str = "sweep",
    hide_channel: bool = False,
    burst: int | None = None,
    exact: bool | None = None,
) -> SolutionProtocol:
    """Return the best policy within the budget, with a bound that no policy beats.

    One link gives a `Solution`, an MDP an `MDPSolution`, and a fleet what `solve_fleet` does. An
    option that the kind of problem lacks is refused. All but `exact` are for one link.

    In a link's optimum at most one state randomises. States that it never visits transmit,
    unless that would keep a reset from reaching the others. Ties break the same way on every run.

    Args:
        scenario: A `Scenario`, a `Fleet` or a `ConstrainedMDP`. A preset's name, a file's path,
            `module:name` or a dict does too.
        objective: One of the rows below. `bound` is the best value of the metric named.

            - "joint": the least `penalty`, which by default is the `violation`.
            - "freshest": the same, with ties going to the lower `mean_age`. A longer `age_cap`
              may allow a fresher table.
            - "aoi_only": the least `age_violation`, without looking at the dispersion.
            - "aoi_first": the least `age_violation`, with ties going to the lower `violation`.
            - "throughput": the most `throughput`, looking at the channel alone.
            - "uniform": transmit with probability `budget`. Its `penalty` is its own bound.
        method: "sweep" uses the problem's structure. "lp" is the paper's linear program, which
            is slower and cannot resolve an optimum below about 1e-8.
        hide_channel: The sensor sees its ACKs alone. The policy is the best blind table
            that a local search finds, and no such sensor beats `bound`.
        burst: Makes the policy a `PacedPolicy`, which on any link sends at most
            `budget * T + burst` times in any T slots. The result is then a `PacedSolution`.
        exact: As for `solve_fleet`.

    Warns:
        OptimumWarning: If the solution is not attained or not certified, or if it is for a
            sensor that sees states which a fit has only inferred.

    >>> solution = solve("paper")
    >>> round(solution.metrics.violation, 5), round(solution.multiplier, 5), solution.certified
    (0.17664, 0.51092, True)
    """
    options = {"objective": objective, "method": method, "burst": burst, "exact": exact}
    return method_for(
        solve, kind_of(or_warn(scenario, "paper"), hide_channel=hide_channel), options
    )()


@overload
def score(
    scenario: Scenario | None,
    policy: object,
    *,
    observation: str | None = ...,
    hide_channel: bool = ...,
) -> Score: ...
@overload
def score(
    scenario: Fleet,
    policy: object,
    *,
    observation: str | None = ...,
    seed: int | None = ...,
    slots: int | None = ...,
    runs: int | None = ...,
    exact: bool | None = ...,
) -> FleetScore: ...
@overload
def score(
    scenario: ConstrainedMDP, policy: object, *, observation: str | None = ...
) -> MDPScore: ...
@overload
def score(
    scenario: ProblemLike,
    policy: object,
    *,
    observation: str | None = ...,
    hide_channel: bool = ...,
    seed: int | None = ...,
    slots: int | None = ...,
    runs: int | None = ...,
    exact: bool | None = ...,
) -> ScoreProtocol: ...
def score(
    scenario: ProblemLike,
    policy: object,
    *,
    observation: str | None = None,
    hide_channel: bool = False,
    seed: int | None = None,
    slots: int | None = None,
    runs: int | None = None,
    exact: bool | None = None,
) -> ScoreProtocol:
    """Score a policy against the constrained optimum.

    One link gives a `Score`, an MDP an `MDPScore`, and a fleet what `score_fleet` does. An option
    that the kind of problem lacks is refused.

    Args:
        scenario: As for `solve`.
        policy, observation, hide_channel: As for `evaluate`, or on a fleet as for `score_fleet`.
        seed, slots, runs, exact: As for `score_fleet`.

    >>> result = score("paper", lambda observation: 1.0)
    >>> result.feasible, round(result.gap, 3), round(result.relative_gap, 2)
    (False, -0.061, 3.13)
    """
    options = {
        "observation": observation,
        "seed": seed,
        "slots": slots,
        "runs": runs,
        "exact": exact,
    }
    return method_for(
        score, kind_of(or_warn(scenario, "paper"), hide_channel=hide_channel), options
    )(policy)


@overload
def evaluate(
    scenario: Scenario | None,
    policy: object,
    *,
    observation: str | None = ...,
    hide_channel: bool = ...,
) -> Metrics: ...
@overload
def evaluate(
    scenario: ConstrainedMDP, policy: object, *, observation: str | None = ...
) -> MDPMetrics: ...
@overload
def evaluate(
    scenario: ProblemLike,
    policy: object,
    *,
    observation: str | None = ...,
    hide_channel: bool = ...,
) -> Metrics | MDPMetrics: ...
def evaluate(
    scenario: ProblemLike,
    policy: object,
    *,
    observation: str | None = None,
    hide_channel: bool = False,
) -> Metrics | MDPMetrics:
    """Return the exact `Metrics` of a link's policy, or the `MDPMetrics` of an MDP's.

    Args:
        scenario: As for `solve`, but no fleet.
        policy: On a link it is transmit probabilities of shape `scenario.shape`, a function from
            an observation to the transmit probability, or a `PacedPolicy`. On an MDP it is a table
            of shape `mdp.shape`, or a function that returns an action or each action's probability.
            With two actions, one number is the probability of action 1.
        observation: What such a function takes: "factored", "index", "onehot" or "features", as in
            the environment. The default is "factored" on a link, and on an MDP your own "state".
        hide_channel: The policy does not see the channel, so its shape is (age cap, 2, 1), unless
            the sensor has a buffer or a battery.

    >>> round(evaluate("paper", lambda observation: 0.4).violation, 4)
    0.3652
    """
    kind = kind_of(or_warn(scenario, "paper"), hide_channel=hide_channel)
    return method_for(evaluate, kind, {"observation": observation})(policy)


def state_losses(
    scenario: ProblemLike, policy: object, *, observation: str | None = None
) -> Floats:
    """Split a policy's `lagrangian_gap` among the states: `scenario.shape`, or on an MDP (S,).

    A state's loss is its share of the slots, times the probability of a worse action there, times
    how much worse that action is at the optimal multipliers. The arguments are those of `evaluate`,
    but a hidden channel and a paced policy are refused.
    """
    return method_for(
        state_losses, kind_of(or_warn(scenario, "paper")), {"observation": observation}
    )(policy)


def to_arrays(scenario: ProblemLike = "paper", *, multiplier: ArrayLike = 0.0) -> ModelArrays:
    """Return a link's or an MDP's model as arrays. States are numbered as the "index" observation.

    Args:
        multiplier: The price of one transmission, or of each of an MDP's costs, which is taken off
            the rewards.
    """
    return method_for(to_arrays, kind_of(or_warn(scenario, "paper")), {})(multiplier)


def to_toy_text(
    scenario: ProblemLike = "paper", *, multiplier: ArrayLike = 0.0
) -> dict[int, dict[int, list[tuple[float, int, float, bool]]]]:
    """Return `P[state][action]`, a list of (probability, next state, reward, terminated).

    The states and the `multiplier` are as for `to_arrays`. An MDP's action that is not allowed has
    the entry of the one that it plays as.

    >>> to_toy_text("paper")[0][0]
    [(0.95, 4, 0.0, False), (0.05, 5, 0.0, False)]
    """
    problem = as_problem(or_warn(scenario, "paper"))
    arrays, env = to_arrays(problem, multiplier=multiplier), kind_of(problem).make_env()
    if arrays.durations is not None:
        raise InputError("a toy-text table has no durations; use to_arrays or to_prism")
    ends = [False] * len(arrays.start) if arrays.terminal is None else arrays.terminal.tolist()
    rows, actions = (
        arrays.transitions.tolil(),
        range(cast("Discrete[np.int64]", env.action_space).n),
    )
    table: dict[int, dict[int, list[tuple[float, int, float, bool]]]] = {}
    for row, reward in enumerate(arrays.rewards.tolist()):
        transitions = zip(rows.data[row], rows.rows[row], strict=True)
        by_action = table.setdefault(int(arrays.states[row]), {})
        by_action[int(arrays.actions[row])] = [(p, to, reward, ends[to]) for p, to in transitions]
    return {
        state: {action: [*by_action.get(action, by_action[min(by_action)])] for action in actions}
        for state, by_action in table.items()
    }


def to_prism(scenario: ProblemLike = "paper") -> str:
    """Return a link or an MDP in the PRISM language, with Storm's query for the optimum on top.

    A link has the reward structures "violation" and "sent", and under any other penalty also
    "penalty". An MDP has "penalty", "cost0", "cost1" and so on.
    """
    return method_for(to_prism, kind_of(or_warn(scenario, "paper")), {})()


def method_for(
    verb: Callable[..., Result], kind: Kind, options: Mapping[str, object]
) -> Callable[..., Result]:
    """Return the kind's method for a verb, with the options that differ from their defaults."""
    name = verb.__name__
    takers = {
        taker.problem_class.noun: getattr(taker, name)
        for taker in KINDS.values()
        if hasattr(taker, name)
    }
    if (noun := kind.problem.noun) not in takers:
        raise InputError(f"{name} takes {' or '.join(takers)}, not {noun}; use solve or score")
    defaults = verb.__kwdefaults__ or {}
    given = {key: value for key, value in options.items() if value != defaults[key]}
    refuse_others(given, noun, takers)
    return partial(getattr(kind, name), **given)
