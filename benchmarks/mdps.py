"""Users' models of 20,000 states and four actions, and their peers. `speed.py` times them."""

import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aoi_baselines import solve
from aoi_baselines.mdps.criteria import criterion_of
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


def two_sources(budget: float | None = 0.5, discount: float | None = None) -> ConstrainedMDP:
    """Send for one source, the other or both. Its few moves suit `linprog` best of our trials."""
    success = (0, 0.3, 0.2, 0.6), (0, 0.9, 0.7, 0.95)

    def step(state: tuple[int, int, int], action: int, rng: Any) -> Any:
        first, second, good = state
        arrived = action if rng.random() < success[good][action] else 0
        ages = (1 if arrived & bit else min(age + 1, 100) for bit, age in ((1, first), (2, second)))
        good = good if rng.random() < 0.9 else 1 - good
        return (*ages, good), first + 2 * second, (0, 1, 1, 3)[action]

    return ConstrainedMDP.from_step(step, (1, 1, 0), 4, budget, discount=discount)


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
    criterion_of.cache_clear()
    mdp_optimum.cache_clear()
    if not (solution := solve(mdp)).certified:
        sys.exit("the optimum is not certified")
    return solution.bound


def program(mdp: ConstrainedMDP) -> dict[str, Any]:
    """Return the arguments of `linprog`, over the shares of the states and actions."""
    (size, actions), model = mdp.shape, mdp_model(mdp)
    leaving = sparse.kron(sparse.eye_array(size), np.ones((1, actions)))
    flow = leaving - (mdp.discount or 1) * model.matrix.T
    shared = {"c": model.signals[:, 0], "A_ub": model.signals[:, 1:].T, "b_ub": mdp.budgets}
    if mdp.discount:
        return shared | {"A_eq": flow.tocsr(), "b_eq": model.start}
    return shared | {
        "A_eq": sparse.vstack([flow, np.ones((1, size * actions))], format="csr"),
        "b_eq": np.append(np.zeros(size), 1),
    }


def mean_age(cap: int) -> ConstrainedMDP:
    def step(age: int, send: int, rng: Any) -> Any:
        return 1 if send and rng.random() < 0.99 else min(age + 1, cap), age, send

    return ConstrainedMDP.from_step(step, 1, 2, BUDGET)


def two_queues(room: int = 300) -> ConstrainedMDP:
    """One server idles, or serves either queue. The second takes twice the energy."""

    def step(lengths: tuple[int, int], action: int, rng: Any) -> Any:
        after = []
        for i, length in enumerate(lengths):
            served = action == i + 1 and length > 0 and rng.random() < (0.7, 0.6)[i]
            after.append(min(length - served + (rng.random() < (0.25, 0.2)[i]), room))
        return tuple(after), lengths[0] + 2 * lengths[1], action

    return ConstrainedMDP.from_step(step, (0, 0), 3, 1.1)


def factorising(mdp: ConstrainedMDP) -> Callable[[], object]:
    """Return one `splu` of the optimal policy's chain, cut open at the start."""
    chain = mdp_model(mdp).moves(solve(mdp).policy)
    system = sparse.csc_array((sparse.eye_array(mdp.shape[0]) - chain)[1:, 1:])
    return lambda: splu(system)


def quantecon_solving(mdp: ConstrainedMDP) -> Callable[[], object]:
    """Return QuantEcon's modified policy iteration, at the precision of our certificate."""
    from quantecon.markov import DiscreteDP

    model, pairs = mdp_model(mdp), np.indices(mdp.shape).reshape(2, -1)
    planner = DiscreteDP(
        -model.signals[:, 0], sparse.csr_matrix(model.matrix), mdp.discount, *pairs
    )
    epsilon = 2e-9 * solve(mdp).bound
    return lambda: planner.solve("modified_policy_iteration", epsilon=epsilon, max_iter=10_000)


def taxi() -> float:
    name = next(name for name in gym.registry if name.startswith("Taxi"))
    return solve_afresh(ConstrainedMDP.from_toy_text(gym.make(name), horizon=200))
