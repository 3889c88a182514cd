"""The paper's occupation-measure linear program, solved by HiGHS.

Minimise cost . x over x(s, u) >= 0, subject to the flow into each state being the flow out of it,
the total being 1, and the transmitting share being at most the budget. The solver's tolerance is
absolute, so this cannot resolve an optimum near or below `TOLERANCE`.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from aoi_baselines.links.chains.model import Model, outcome_matrices
from aoi_baselines.links.optimum.occupancy import Optimum
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError

TOLERANCE = 1e-8


def program(model: Model, cost: Floats, budget: float) -> dict[str, Any]:
    """Return the arguments of `linprog`. The idle variables come first, then the transmitting."""
    states = math.prod(model.shape)
    idle, lost, delivered = outcome_matrices(model)
    identity = sparse.eye_array(states)
    flow = sparse.hstack([identity - idle.T, identity - (lost + delivered).T])
    return {
        "c": cost.reshape(states, 2).T.ravel(),
        "A_eq": sparse.vstack([flow, sparse.csr_array(np.ones((1, 2 * states)))], format="csr"),
        "b_eq": np.append(np.zeros(states), 1.0),
        "A_ub": sparse.csr_array(np.repeat([[0.0, 1.0]], states, axis=1)),
        "b_ub": [budget],
    }


def minimise(model: Model, cost: Floats, budget: float) -> Optimum:
    """Minimise `cost`, shape (H, 2, m, 2), at a rate of at most `budget`."""
    arguments = program(model, cost, budget)
    options: Any = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result: Any = linprog(**arguments, method="highs-ds", options=options)
    if not result.success:
        result = linprog(**arguments, method="highs-ipm")
    if not result.success:
        raise InputError(f'the LP solver gave up ({result.message}); use method="sweep"')
    occupancy = np.maximum(result.x, 0).reshape(2, -1).T.reshape(cost.shape)
    multiplier = max(0.0, -float(result.ineqlin.marginals[0]))
    # For any bias h, the least of cost + multiplier * u + P h - h bounds the priced cost.
    bias = result.eqlin.marginals[:-1]
    priced = arguments["c"] + multiplier * arguments["A_ub"].toarray()[0]
    floor = float((priced - bias @ arguments["A_eq"][:-1]).min()) - multiplier * budget
    return Optimum(occupancy, max(0.0, float(result.fun)), multiplier, floor)
