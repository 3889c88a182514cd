"""The paper's experiments as rows of data: exact values, and Monte Carlo at the marked points."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from aoi_baselines import Metrics, delivery_moments, joint_cdf, marginal_cdfs, simulate, solve
from aoi_baselines.links.optimum.solving import PAPER_OBJECTIVES
from aoi_gym import Channel, Scenario
from aoi_gym.link.dynamics import advance, rules_of
from aoi_gym.link.sensors.automaton import DELIVERED
from aoi_gym.support.checks import Floats

Row = dict[str, Any]

RELIABILITIES = ((0.9, 0.1), (0.7, 0.3))
CORRELATIONS = [step / 50 for step in range(49)]
MARKED_CORRELATIONS = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.96)
BUDGETS = [step / 40 for step in range(6, 33)]
MARKED_BUDGETS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
SHORT_THRESHOLDS = {"age_threshold": 5, "dispersion_threshold": 3}
SAMPLE_DELIVERIES = (0, 3, 5, 12, 13, 17)


@dataclass(frozen=True)
class MonteCarlo:
    """The arguments of `simulate`. The defaults are the paper's."""

    runs: int = 12
    slots: int = 1_000_000
    warmup: int = 50_000


class _Point(NamedTuple):
    row: Row
    scenario: Scenario
    policy: Floats
    marked: bool


@cache
def controlled(
    objective: str, budget: float = 0.4, correlation: float = 0.9
) -> tuple[Scenario, Floats, Metrics]:
    """Return the scenario, the policy and its metrics, on the paper's two-state channel."""
    channel = Channel.gilbert_elliott(correlation=correlation, success=(0.95, 0.2))
    scenario = Scenario(channel=channel, budget=budget)
    solution = solve(scenario, objective=objective)
    return scenario, solution.policy, solution.metrics


def always_transmit(success: tuple[float, float], correlation: float) -> Row:
    """Return Theorem 1's values for a sensor that transmits in every slot."""
    channel = Channel.gilbert_elliott(correlation=correlation, success=success)
    age, dispersion = SHORT_THRESHOLDS.values()
    violation = 1 - float(joint_cdf(channel, age, dispersion))
    marginals = marginal_cdfs(channel, [age, dispersion])
    product = 1 - float(marginals.age[0] * marginals.dispersion[1])
    return {
        "success_good": success[0],
        "success_bad": success[1],
        "correlation": correlation,
        **asdict(delivery_moments(channel)),
        "violation": violation,
        "product_of_marginals": product,
        "product_error": product / violation - 1,
    }


def run_experiments(
    monte_carlo: MonteCarlo, seed: int, on_progress: Callable[[float], object]
) -> dict[str, list[Row]]:
    """Return the data of the table and of each figure, by file name."""
    points = {
        "policy_table": [
            _control_point(name, 0.4, 0.9, True) for name in reversed(PAPER_OBJECTIVES)
        ],
        "channel_memory": [
            _memory_point(pair, rho) for pair in RELIABILITIES for rho in CORRELATIONS
        ],
        "budget": [
            _control_point(name, budget, 0.9, budget in MARKED_BUDGETS)
            for name in PAPER_OBJECTIVES
            for budget in BUDGETS
        ],
        "controller_memory": [
            _control_point(name, budget, rho, rho in MARKED_CORRELATIONS)
            for name in ("joint", "aoi_first")
            for budget in (0.3, 0.5)
            for rho in CORRELATIONS
        ],
    }
    marked = [point for group in points.values() for point in group if point.marked]
    seeds = np.random.SeedSequence(seed).generate_state(len(marked)).tolist()

    def measure(point: _Point, seed: int) -> None:
        result = simulate(point.scenario, point.policy, seed=seed, **asdict(monte_carlo))
        for name, mean in asdict(result.metrics).items():
            point.row[f"simulated_{name}"] = mean
            point.row[f"half_width_{name}"] = getattr(result.half_width, name)

    # The compiled loops release the interpreter, so threads use every core.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for done, _ in enumerate(pool.map(measure, marked, seeds), 1):
            on_progress(done / len(marked))

    policy = controlled("joint")[1]
    return {name: [point.row for point in group] for name, group in points.items()} | {
        "sample_path": _sample_path(),
        "controller_policy": [
            {"z": z + 1, "b": b, "channel": c, "transmit_probability": float(chance)}
            for (z, b, c), chance in np.ndenumerate(policy)
        ],
    }


def _control_point(objective: str, budget: float, correlation: float, marked: bool) -> _Point:
    scenario, policy, metrics = controlled(objective, budget, correlation)
    row = {"policy": objective, "budget": budget, "correlation": correlation, **asdict(metrics)}
    return _Point(row, scenario, policy, marked)


def _memory_point(success: tuple[float, float], correlation: float) -> _Point:
    channel = {"correlation": correlation, "success": success}
    scenario = Scenario.from_dict({"channel": channel, **SHORT_THRESHOLDS})
    row = always_transmit(success, correlation)
    return _Point(row, scenario, np.ones(scenario.shape), correlation in MARKED_CORRELATIONS)


def _sample_path() -> list[Row]:
    """The boundaries 1 to 20. The update before slot 0 was sent in slot -2."""
    rules, state, rows = rules_of(Scenario.from_dict(SHORT_THRESHOLDS)), (2, 1, 0, 0), []
    for slot in range(20):
        state, outcome = advance(rules, [], state, int(slot in SAMPLE_DELIVERIES), event=1)
        delivered = outcome == DELIVERED
        rows.append(
            {"time": slot + 1, "age": state[0], "dispersion": state[1], "delivered": delivered}
        )
    return rows
