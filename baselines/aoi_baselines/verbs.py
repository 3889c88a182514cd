"""`solve` and `score`, which hand a problem to its kind."""

from typing import Any

from aoi_baselines.kind import KINDS, Kind, kind_of
from aoi_gym.problem import ProblemLike
from aoi_gym.support.checks import refuse_others


def solve(
    scenario: ProblemLike = None,
    *,
    objective: str = "joint",
    method: str = "sweep",
    hide_channel: bool = False,
    burst: int | None = None,
    exact: bool | None = None,
) -> Any:
    """Return the best policy within the budget, with a bound that no policy beats.

    One link gives a `Solution`, and a fleet what `solve_fleet` does. An option that the kind of
    problem lacks is refused. All but `exact` are for one link.

    In a link's optimum at most one state randomises. States that it never visits transmit,
    unless that would keep a reset from reaching the others. Ties break the same way on every run.

    Args:
        scenario: A `Scenario` or a `Fleet`, a preset's name, a file's path or a dict.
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
    kind = kind_of(scenario, hide_channel=hide_channel)
    return kind.solve(**_given(kind, solve, options))


def score(
    scenario: ProblemLike,
    policy: Any,
    *,
    observation: str = "factored",
    hide_channel: bool = False,
    seed: int | None = None,
    slots: int | None = None,
    runs: int | None = None,
    exact: bool | None = None,
) -> Any:
    """Score a policy against the constrained optimum.

    One link gives a `Score`, and a fleet what `score_fleet` does. An option that the kind of
    problem lacks is refused.

    Args:
        scenario: As for `solve`.
        policy, observation, hide_channel: As for `evaluate`, or on a fleet as for `score_fleet`.
        seed, slots, runs, exact: As for `score_fleet`.

    >>> result = score("paper", lambda observation: 1.0)
    >>> result.feasible, round(result.gap, 3), round(result.relative_gap, 2)
    (False, -0.061, 3.13)
    """
    sizes = {"seed": seed, "slots": slots, "runs": runs, "exact": exact}
    kind = kind_of(scenario, hide_channel=hide_channel)
    return kind.score(policy, **_given(kind, score, {"observation": observation, **sizes}))


def _given(kind: Kind[Any], verb: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that differ from the verb's defaults, if the kind takes them all."""
    given = {name: one for name, one in options.items() if one != verb.__kwdefaults__[name]}
    takers = {one.problem_class.noun: getattr(one, verb.__name__) for one in KINDS.values()}
    refuse_others(given, kind.problem.noun, takers)
    return given
