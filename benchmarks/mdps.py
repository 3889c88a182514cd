"""Users' models of 20,000 states and four actions, and their peers. `speed.py` times them."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from aoi_baselines import solve
from aoi_baselines.mdps.model import mdp_model
from aoi_baselines.mdps.optimum import mdp_optimum
from aoi_gym import ConstrainedMDP

BATTERY, BANDS, BUDGET = 24, 8, 0.3


def harvester(cap: int) -> Callable[[Any, int, Any], Any]:
    """A sensor with a battery and three powers, on a channel that drifts between bands."""
    success = [[1 - 0.9 ** (power * (1 + band)) for power in range(4)] for band in range(BANDS)]

    def step(state: tuple[int, int, int], action: int, rng: Any) -> Any:
        age, charge, band = state
        power = min(action, charge)
        arrived = rng.random() < success[band][power]
        charge = min(charge - power + (rng.random() < 0.5), BATTERY)
        drift = rng.random()
        if drift < 0.1:
            band = max(band - 1, 0)
        elif drift < 0.2:
            band = min(band + 1, BANDS - 1)
        return (1 if arrived else min(age + 1, cap), charge, band), age, power > 0

    return step


def build(cap: int = 100) -> ConstrainedMDP:
    return ConstrainedMDP.from_step(harvester(cap), (1, BATTERY, 0), 4, BUDGET, max_states=10**6)


def two_sources() -> ConstrainedMDP:
    """Send for one source, the other or both. Its few moves suit `linprog` best of our trials."""
    success = (0, 0.3, 0.2, 0.6), (0, 0.9, 0.7, 0.95)

    def step(state: tuple[int, int, int], action: int, rng: Any) -> Any:
        first, second, good = state
        arrived = action if rng.random() < success[good][action] else 0
        ages = (1 if arrived & bit else min(age + 1, 100) for bit, age in ((1, first), (2, second)))
        good = good if rng.random() < 0.9 else 1 - good
        return (*ages, good), first + 2 * second, (0, 1, 1, 3)[action]

    return ConstrainedMDP.from_step(step, (1, 1, 0), 4, 0.5)


def plain_calls(mdp: ConstrainedMDP) -> Callable[[], None]:
    """Return a loop that calls the step once for each path, with NumPy's own generator."""
    step, rng = harvester(100), np.random.default_rng(0)
    paths = np.diff(mdp.tables.edges).reshape(mdp.shape).tolist()

    def run() -> None:
        for state, counts in zip(mdp.states, paths, strict=True):
            for action, count in enumerate(counts):
                for _ in range(count):
                    step(state, action, rng)

    return run


def solve_afresh(mdp: ConstrainedMDP) -> float:
    mdp_model.cache_clear()
    mdp_optimum.cache_clear()
    if not (solution := solve(mdp)).certified:
        sys.exit("the optimum is not certified")
    return solution.bound


def program(mdp: ConstrainedMDP) -> dict[str, Any]:
    """Return the arguments of `linprog`, over the shares of the states and actions."""
    (size, actions), model = mdp.shape, mdp_model(mdp)
    flow = sparse.kron(sparse.eye_array(size), np.ones((1, actions))) - model.matrix.T
    return {
        "c": model.signals[:, 0],
        "A_ub": model.signals[:, 1:].T,
        "b_ub": mdp.budgets,
        "A_eq": sparse.vstack([flow, np.ones((1, size * actions))], format="csr"),
        "b_eq": np.append(np.zeros(size), 1),
    }
