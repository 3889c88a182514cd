"""The optimal policy of a sensor that sees the channel, and the paper's four baselines."""

import warnings
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aoi_baselines.gaps import OptimumWarning as OptimumWarning
from aoi_baselines.links.chains.long_run import LongRun, long_run
from aoi_baselines.links.chains.model import Model, build_model
from aoi_baselines.links.chains.tails import fold
from aoi_baselines.links.evaluation.metrics import metrics_of, penalty_of
from aoi_baselines.links.optimum import breakpoints
from aoi_baselines.links.optimum.caps import minimise_uncapped
from aoi_baselines.links.optimum.improvement import NEGLIGIBLE
from aoi_baselines.links.optimum.occupancy import Optimum, realise
from aoi_baselines.links.optimum.solutions import PRECISION as PRECISION
from aoi_baselines.links.optimum.solutions import Solution as Solution
from aoi_baselines.links.optimum.ties import break_tie, fresher_ties
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats, check_choice, check_number
from aoi_gym.support.errors import InputError

PAPER_OBJECTIVES = ("joint", "aoi_first", "aoi_only", "throughput", "uniform")
OBJECTIVES = (*PAPER_OBJECTIVES, "freshest")
_FOR_ACKS = "for one that needs only ACKs, give --hide-channel (hide_channel=True)"


class _Method(NamedTuple):
    minimise: Callable[[Model, Floats, float], Optimum]
    resolution: float

    def ceiling(self, value: float) -> float:
        """The largest cost that still agrees with `value`."""
        return value * (1 + PRECISION) + self.resolution


def solve_lagrangian(
    scenario: ScenarioLike = None, *, multiplier: float = 0.5, method: str = "sweep"
) -> Solution:
    """`aoi_baselines.solve_lagrangian` for one link."""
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


def seen_only(scenario: Scenario, what: str) -> Scenario:
    """Refuse a scenario whose channel is hidden, for something that has no blind form."""
    if scenario.hide_channel:
        raise InputError(
            f"{what} needs a sensor that sees the channel; use a scenario without hide_channel"
        )
    return scenario


def warn_if_unseen(problem: Problem, fix: str = _FOR_ACKS) -> None:
    """Say what it means to look at states that a fit has inferred."""
    if any(link.hidden_states and link.channel.states > 1 for link in problem.links):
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
    from aoi_baselines.links.optimum import (
        lp,  # SciPy's optimisers take a third of a second to import.
    )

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
