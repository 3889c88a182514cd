"""The optimal policy of a scenario, and the paper's four baselines."""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aoi_baselines.chains.long_run import LongRun, long_run
from aoi_baselines.chains.model import Model, build_model
from aoi_baselines.chains.tails import fold
from aoi_baselines.evaluation.metrics import evaluate, metrics_of, penalty_of
from aoi_baselines.optimum import breakpoints
from aoi_baselines.optimum.caps import minimise_uncapped
from aoi_baselines.optimum.improvement import NEGLIGIBLE
from aoi_baselines.optimum.occupancy import Optimum, realise
from aoi_baselines.optimum.solutions import PRECISION as PRECISION
from aoi_baselines.optimum.solutions import Solution as Solution
from aoi_baselines.optimum.ties import break_tie, fresher_ties
from aoi_gym.fleet.fleet import Fleet, Problem
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import Floats, check_choice, check_integer, check_number
from aoi_gym.support.errors import InputError

PAPER_OBJECTIVES = ("joint", "aoi_first", "aoi_only", "throughput", "uniform")
OBJECTIVES = (*PAPER_OBJECTIVES, "freshest")


class OptimumWarning(UserWarning):
    """The returned policy falls short of the bound, or could not be proven optimal."""


class _Method(NamedTuple):
    minimise: Callable[[Model, Floats, float], Optimum]
    resolution: float

    def ceiling(self, value: float) -> float:
        """The largest cost that still agrees with `value`."""
        return value * (1 + PRECISION) + self.resolution


def solve(
    scenario: ScenarioLike = None,
    *,
    objective: str = "joint",
    method: str = "sweep",
    hide_channel: bool = False,
    burst: int | None = None,
) -> Solution:
    """Return the best policy within the budget.

    In the joint optimum at most one state randomises. States that it never visits transmit,
    unless that would keep a reset from reaching the others. Ties break the same way on every run.

    Args:
        scenario: A `Scenario`, a preset's name, a file's path or a dict.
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

    Warns:
        OptimumWarning: If the solution is not attained or not certified, or if it is for a
            sensor that sees states which a fit has only inferred.

    >>> solution = solve("paper")
    >>> round(solution.metrics.violation, 5), round(solution.multiplier, 5), solution.certified
    (0.17664, 0.51092, True)
    """
    check_choice("objective", objective, OBJECTIVES)
    scenario = as_scenario(scenario, hide_channel=hide_channel)
    if burst is not None:
        return _solve_paced(scenario, objective, method, check_integer("burst", burst))
    if scenario.hide_channel:
        return _solve_hidden(scenario, objective, method)
    warn_if_unseen(scenario)
    return warn_if_short(solve_quietly(scenario, objective, method), method)


def solve_lagrangian(
    scenario: ScenarioLike = None, *, multiplier: float = 0.5, method: str = "sweep"
) -> Solution:
    """Return the optimum of `AoILagrangian-v0`: the least `penalty + multiplier * rate`.

    The budget plays no part. `bound` is that least cost, so the best mean reward is `-bound`.

    Args:
        scenario, method: As for `solve`.
        multiplier: The price of one transmission, in units of penalty.

    >>> round(solve_lagrangian("paper", multiplier=0.5).bound, 4)
    0.3765
    """
    multiplier = check_number("multiplier", multiplier, "[0, inf)")
    scenario = seen_only(as_scenario(scenario), "a fixed multiplier")
    warn_if_unseen(scenario)
    solution = solve_penalty(scenario, method, 1.0, multiplier)
    return warn_if_short(replace(solution, multiplier=multiplier), method)


def solve_unconstrained(model: Model, cost: Floats, method: str) -> Solution:
    """Return the policy with the least `cost`, shape (H, 2, m, 2), whatever it spends."""
    # The sweeps need costs that are never negative, and a constant changes no decision.
    lowest = min(0.0, float(cost.min()))
    solution = _solve(model, cost - lowest, 1.0, _method(method))
    return replace(solution, bound=solution.bound + lowest)


def solve_quietly(scenario: Scenario, objective: str = "joint", method: str = "sweep") -> Solution:
    """`solve` without the warning, for callers that read `attained` and `certified` themselves."""
    if objective in ("joint", "freshest"):
        return solve_penalty(scenario, method, scenario.budget, freshest=objective == "freshest")
    model, budget, solver = build_model(scenario), scenario.budget, _method(method)
    if objective == "uniform":
        run = long_run(model, np.full(model.shape, budget))
        metrics = metrics_of(run)
        return Solution(run.policy, metrics, 0.0, metrics.penalty, True, 0.0, True)
    if objective == "throughput":
        missed = model.cost(np.ones(model.shape), -np.minimum(model.success, 1))
        solution = _solve(model, missed, budget, solver, _pool_ages(0))
        return replace(solution, bound=1 - solution.bound)
    if objective == "aoi_only":
        pool = _pool_ages(scenario.age_threshold)
        return _solve(model, model.cost(model.too_old), budget, solver, pool)
    return _solve_age_first(model, budget, solver)


def solve_penalty(
    scenario: Scenario, method: str, budget: float, price: float = 0.0, freshest: bool = False
) -> Solution:
    """Minimise the uncapped penalty plus the priced rate, and fit that to the scenario's cap."""
    solver, ages = _method(method), scenario.shape[0]
    model, _, optimum = solved = minimise_uncapped(scenario, solver.minimise, budget, price)
    ceiling = solver.ceiling(optimum.value)
    # Where the flag costs nothing, reading it could only split the states into separate classes.
    pool = np.asarray if scenario.penalty == "violation" else _pool_ages(model.shape[0])

    def cost_of(run: LongRun) -> float:
        return penalty_of(run) + price * run.rate

    def table(occupancy: Floats, ages: int) -> LongRun:
        # Ages past a cap all move alike, so folding them together keeps the rate.
        capped = model if ages == model.shape[0] else build_model(scenario, ages)
        return realise(capped, fold(occupancy, ages), budget, cost_of, ceiling, pool)

    run = table(optimum.occupancy, ages)
    if freshest and model.success.any():
        tied = fresher_ties(scenario, solved, budget, *solver)
        runs = [run, *(table(occupancy, ages) for occupancy in tied)]
        worst = max(ceiling, cost_of(run))
        run = min((one for one in runs if cost_of(one) <= worst), key=_mean_age)
    solution = _certify(run, cost_of(run), optimum, solver)
    if solution.attained or ages == model.shape[0]:
        return solution
    # Stricter than `attained`, so that solving at the cap that is named does attain.
    well_within = optimum.value + (ceiling - optimum.value) / 5
    caps = range(ages + 1, model.shape[0] + 1)
    enough = bisect_left(
        caps, True, key=lambda cap: cost_of(table(optimum.occupancy, cap)) <= well_within
    )
    return replace(solution, needed_cap=caps[enough] if enough < len(caps) else None)


def _solve_paced(scenario: Scenario, objective: str, method: str, burst: int) -> Solution:
    from aoi_baselines.optimum.paced import choose_bucket, solve_paced

    if (objective, method) != ("joint", "sweep"):
        raise InputError("a burst goes with the default objective and method; leave those out")
    bucket = choose_bucket(scenario, burst)
    if scenario.hide_channel:
        unpaced = _solve_hidden(scenario, objective, method)
    else:
        warn_if_unseen(scenario)
        if (unpaced := solve_quietly(scenario)).needed_cap:
            message = (
                f"the tables end at age {scenario.shape[0]}, which is too short even without a "
                f"burst; give age_cap={unpaced.needed_cap} or more"
            )
            warnings.warn(message, OptimumWarning, stacklevel=3)
    return solve_paced(scenario, burst, bucket, unpaced, solve_quietly)


def _solve_hidden(scenario: Scenario, objective: str, method: str) -> Solution:
    # SciPy's optimisers take a third of a second to import.
    from aoi_baselines.optimum.beliefs import hidden_bound
    from aoi_baselines.optimum.blind import best_table

    if objective not in ("joint", "uniform") or method != "sweep":
        raise InputError(
            'with the channel hidden, the objective is "joint" or "uniform"; leave out the method'
        )
    if objective == "uniform":
        uniform = solve_quietly(scenario, objective)
        return replace(uniform, policy=uniform.policy[..., : scenario.shape[2]])
    bound = hidden_bound(scenario)
    policy = best_table(scenario, [bound.guess], bound.multiplier)
    metrics = evaluate(scenario, policy)
    gap = max(0.0, metrics.penalty - bound.value)
    met = gap <= PRECISION * bound.value
    return Solution(
        policy, metrics, bound.multiplier, bound.value, met, gap, met, None, bound.method
    )


def seen_only(scenario: Scenario, what: str) -> Scenario:
    """Refuse a scenario whose channel is hidden, for something that has no blind form."""
    if scenario.hide_channel:
        raise InputError(
            f"{what} needs a sensor that sees the channel; use a scenario without hide_channel"
        )
    return scenario


def warn_if_unseen(problem: Problem) -> None:
    """Say what it means to look at states that a fit has inferred."""
    links = problem.kinds.scenarios if isinstance(problem, Fleet) else (problem,)
    fix = "for one that needs only ACKs, give --hide-channel (hide_channel=True)"
    if isinstance(problem, Fleet):
        fix = "take a fleet's figures as a best case"
    if any(link.hidden_states and link.channel.states > 1 for link in links):
        warnings.warn(
            "this channel's states were inferred from a log, and a real sensor never sees them, so "
            f"no device can run a policy that looks at them; {fix}",
            OptimumWarning,
            stacklevel=3,
        )


def _mean_age(run: LongRun) -> float:
    return metrics_of(run).mean_age


def _method(name: str) -> _Method:
    if check_choice("method", name, ("sweep", "lp")) == "sweep":
        return _Method(breakpoints.minimise, 2 * NEGLIGIBLE)
    from aoi_baselines.optimum import lp  # SciPy's optimisers take a third of a second to import.

    return _Method(lp.minimise, lp.TOLERANCE)


def _solve(
    model: Model,
    cost: Floats,
    budget: float,
    method: _Method,
    pool: Callable[[Floats], Floats] = np.asarray,
) -> Solution:
    optimum = method.minimise(model, cost, budget)
    cost_of = partial(_cost_of, cost)
    run = realise(model, optimum.occupancy, budget, cost_of, method.ceiling(optimum.value), pool)
    return _certify(run, cost_of(run), optimum, method)


def _cost_of(cost: Floats, run: LongRun) -> float:
    return float(np.vdot(run.occupancy, cost))


def _certify(run: LongRun, value: float, optimum: Optimum, method: _Method) -> Solution:
    floor = optimum.floor if optimum.floor > 0 else 0.0
    gap = max(0.0, value - floor)
    return Solution(
        policy=run.policy,
        metrics=metrics_of(run),
        multiplier=optimum.multiplier,
        bound=optimum.value,
        attained=value <= method.ceiling(optimum.value),
        duality_gap=gap,
        # The LP's resolution excuses a small gap only beside a value that is far above it.
        certified=value <= method.ceiling(floor) and gap <= 1e-4 * value + 2 * NEGLIGIBLE,
    )


def _pool_ages(told_apart: int) -> Callable[[Floats], Floats]:
    """Make a policy blind to the dispersion flag, and to ages past the first `told_apart`."""

    def pool(occupancy: Floats) -> Floats:
        pooled = np.repeat(occupancy.sum(axis=1, keepdims=True), 2, axis=1)
        pooled[told_apart:] = pooled[told_apart:].sum(axis=0)
        return pooled

    return pool


def _solve_age_first(model: Model, budget: float, method: _Method) -> Solution:
    """Among the policies with the least age violation, find the least joint violation."""
    age_cost, joint_cost = model.cost(model.too_old), model.cost(model.violating)
    best = method.minimise(model, age_cost, budget)
    cost, tied = break_tie(model, age_cost, joint_cost, best, budget, *method)
    run = realise(
        model, tied.occupancy, budget, partial(_cost_of, cost), method.ceiling(tied.value)
    )
    return _certify(run, _cost_of(age_cost, run), best, method)


def warn_if_short(solution: Solution, method: str) -> Solution:
    """Return `solution`, with a warning if it is not attained or not certified."""
    if solution.needed_cap:
        message = (
            f"the policy is up to {solution.duality_gap:.2g} short of the bound "
            f"{solution.bound:.6g}, because its table ends at age {len(solution.policy)}; "
            f"age_cap={solution.needed_cap} would reach it"
        )
    elif not solution.attained:
        message = (
            f"the policy keeps the budget but is up to {solution.duality_gap:.2g} short of the "
            f"bound {solution.bound:.6g}: the optimum splits its time between sets of states that "
            "do not lead to each other, which a policy table can only approach"
        )
    elif not solution.certified:
        message = (
            f"the optimum {solution.bound:.6g} is not certified: rounding leaves a duality gap "
            f"of {solution.duality_gap:.2g}"
        )
    else:
        return solution
    if method == "lp" and not solution.needed_cap:
        message += '; the method "sweep" may do better'
    warnings.warn(message, OptimumWarning, stacklevel=3)
    return solution
