"""The best paced policy, whose token bucket keeps the budget on any link.

The credit makes the state of a bucket's chain, so a small one is searched as it is. For a large one
the search uses a stand-in with a state for each level of credit, which refills at random and at the
same mean rate. Either way, the result is evaluated exactly, with the real bucket.
"""

import warnings
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from aoi_baselines.gaps import OptimumWarning
from aoi_baselines.links.evaluation.metrics import evaluate
from aoi_baselines.links.optimum.beliefs import hidden_bound
from aoi_baselines.links.optimum.blind import solve_blind
from aoi_baselines.links.optimum.blind_gradient import climb
from aoi_baselines.links.optimum.solutions import PRECISION, PacedSolution
from aoi_baselines.links.optimum.solving import solve_quietly
from aoi_gym.link.limits import MAX_CONTEXTS
from aoi_gym.link.pacing import PacedPolicy, PacedScenario, most_credits
from aoi_gym.link.scenario import Scenario
from aoi_gym.link.sensors.bucket import Bucket
from aoi_gym.support.errors import InputError

# Fine levels are given up before the tables pass this many entries, or 32 kB in a C header.
_MOST_ENTRIES = 8000
_LEAST_LEVELS, _STAND_IN_LEVELS = 4, 32
# A blind search takes hundreds of evaluations, so its chain is kept to this many contexts.
_BLIND_CONTEXTS = 200
# A rate within this share of the budget is not worth a larger chain.
_FINE_ENOUGH = 0.003
# Probabilities are multiples of one over this, which a header holds exactly.
_GRAIN = 2**24


def choose_bucket(scenario: Scenario, burst: int) -> Bucket:
    """Return the best bucket that keeps the promise and can be evaluated exactly.

    A finer rate takes more units for each transmission, so fewer of them fit. A bucket of n
    transmissions is taken to lose as much as leaving 1/n of the budget unused.
    """
    most, options = most_credits(scenario), []
    if scenario.budget == 1 and most > 1:  # The credit never runs out.
        return Bucket(1, 1, 1)
    for cost in range(1, most):
        # A budget such as 0.3 is a shade below 3/10. One unit less of capacity makes up for that.
        gain = int(scenario.budget * cost + 1e-9)
        gain -= gain / cost > scenario.budget
        is_above = Fraction(gain, cost) > Fraction(scenario.budget)
        depth = min(burst, (most - 1 - gain) // cost)
        if gain > 0 and depth > 0:
            loss = max(1 - gain / cost / scenario.budget, _FINE_ENOUGH) + 1 / depth
            options.append((loss, cost, Bucket(gain, cost, cost * depth + gain - is_above)))
    if options:
        return min(options)[2]
    raise InputError(
        f"a burst needs over {1 / scenario.budget:,.0f} values of the credit at this budget, "
        f"and only {most:,} fit beside this scenario's states; use fewer channel states, a "
        "shorter age_cap or a larger budget"
    )


def stand_in(scenario: Scenario, bucket: Bucket) -> PacedScenario:
    """Return the scenario to search on, where each credit that can send is a level."""
    room = (_BLIND_CONTEXTS if scenario.hide_channel else MAX_CONTEXTS) // scenario.contexts
    room = min(room, _MOST_ENTRIES // int(np.prod(scenario.shape)))
    unlimited = replace(scenario, budget=1)
    if bucket.capacity < max(room, _LEAST_LEVELS + 1):
        return PacedScenario.of(unlimited, bucket)
    levels = int(np.clip(room, _LEAST_LEVELS, min(_STAND_IN_LEVELS, bucket.capacity)))
    # More units for each transmission make the refill steadier.
    cost = int(np.clip(levels // bucket.burst, 1, bucket.cost // bucket.gain))
    capacity = min(levels, round(bucket.capacity * cost / bucket.cost))
    return PacedScenario.of(unlimited, Bucket(1, cost, capacity), bucket.rate * cost)


def solve_paced(scenario: Scenario, burst: int) -> PacedSolution:
    """Return the best policy that the search finds for this burst."""
    bucket = choose_bucket(scenario, burst)
    unpaced = solve_blind(scenario) if scenario.hide_channel else solve_quietly(scenario)
    if unpaced.needed_cap:
        message = (
            f"the tables end at age {scenario.shape[0]}, which is too short even without a "
            f"burst; give age_cap={unpaced.needed_cap} or more"
        )
        warnings.warn(message, OptimumWarning, stacklevel=3)
    searched = stand_in(scenario, bucket)
    assert searched.bucket is not None
    credits = searched.bucket.capacity + 1
    if scenario.hide_channel:
        # A long descent gains little on the model, and on real logs its results vary more.
        found = climb(searched, [np.full(searched.shape, bucket.rate)], quick=True)
    else:
        found = solve_quietly(searched).policy
    tables = found.reshape(*scenario.shape, credits)[..., searched.bucket.cost :]
    tables = np.round(tables * _GRAIN) / _GRAIN
    if scenario.hide_channel:
        # However rare on the model, a real outage must not silence the sensor for good.
        tables[-1, :, :, -1] = np.where(tables[-1, :, :, -1] > 0, tables[-1, :, :, -1], 1.0)
    policy = PacedPolicy(tables, bucket)
    metrics = evaluate(scenario, policy)
    bound, method = unpaced.bound, unpaced.bound_method
    with suppress(InputError):  # With the credit in it, the exact problem may be past the limits.
        if (own := _bound(scenario, burst))[0] > bound:
            bound, method = own
    gap = max(0.0, metrics.penalty - bound)
    met = gap <= PRECISION * bound
    return PacedSolution(
        policy=policy,
        metrics=metrics,
        multiplier=unpaced.multiplier,
        bound=bound,
        attained=met,
        duality_gap=gap,
        certified=met,
        bound_method=method,
        unpaced=unpaced,
    )


def _bound(scenario: Scenario, burst: int) -> tuple[float, str | None]:
    """Return the optimum of a bucket that allows all that the promise does, or 0 if it is large."""
    room = min(MAX_CONTEXTS // scenario.contexts, most_credits(scenario))
    costs = range(1, (room - 1) // burst + 1)
    rates = [Fraction(int(np.ceil(scenario.budget * cost - 1e-9)), cost) for cost in costs]
    rates = [one for one in rates if 0 < one.numerator < room - one.denominator * burst]
    if not rates:
        return 0.0, None
    gain, cost = min(rates).as_integer_ratio()
    widest = PacedScenario.of(scenario, Bucket(gain, cost, cost * burst + gain))
    if scenario.hide_channel:
        hidden = hidden_bound(widest)
        return hidden.value, hidden.method
    return solve_quietly(widest).bound, None
