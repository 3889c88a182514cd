"""The best table on (age, flag) alone, by local search.

Without the channel in its state the problem is not convex. Deterministic tables are improved at
several prices of a transmission, by changing an entry or by moving the later ages up or down, which
re-times a back-off. The best of them are then tuned to spend the budget. With a packet or
a charge in its state a table has too many entries for that, and goes to `blind_gradient`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize

from aoi_baselines.links.chains.long_run import long_run
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.chains.tails import is_exact, state_costs
from aoi_baselines.links.evaluation.metrics import evaluate, penalty_of, to_contexts
from aoi_baselines.links.optimum.beliefs import blind_guess, hidden_bound
from aoi_baselines.links.optimum.blind_gradient import climb
from aoi_baselines.links.optimum.breakpoints import minimise
from aoi_baselines.links.optimum.caps import minimise_uncapped
from aoi_baselines.links.optimum.policy_iteration import vertex_of
from aoi_baselines.links.optimum.solutions import PRECISION, Solution
from aoi_gym.link.scenario import Scenario
from aoi_gym.support.checks import Floats, Integers

# Past this many rows, neighbouring ages share an entry, more of them the older they are.
_MOST_ROWS = 72
# The prices to try, as shares of the bound's.
_PRICES = (1.0, 0.85, 1.15, 0.6, 1.5)
_TUNED = 6
_STEP = 1e-6


class Tables:
    """Exact penalties and rates of a scenario's blind tables, which here have shape (rows, 2)."""

    def __init__(self, scenario: Scenario) -> None:
        self.budget, self._shown = scenario.budget, scenario.sensor.shown_size
        self._model = model = build_model(replace(scenario, csi_delay=0))
        self._cost = model.cost(state_costs(model, model.penalty, np.ones(model.shape)))
        self._is_exact = is_exact(model, model.penalty)
        self._known: dict[bytes, tuple[float, float]] = {}
        self.row_of_age = _rows_of_ages(scenario)

    def __call__(self, table: Floats) -> tuple[float, float]:
        """Return the penalty and the rate."""
        if (key := table.tobytes()) not in self._known:
            policy = to_contexts(self.expand(table), self._model.shape[2])
            is_charged = self._is_exact or (table[-1] == 1).all()
            vertex = vertex_of(self._model, self._cost, policy) if is_charged else None
            if vertex is not None and np.count_nonzero(vertex.anchors) == 1:
                self._known[key] = vertex.value, vertex.rate
            else:
                run = long_run(self._model, policy)
                self._known[key] = penalty_of(run), run.rate
        return self._known[key]

    def expand(self, table: Floats) -> Floats:
        """Return the policy, which is the same for every packet and charge."""
        return table[self.row_of_age, :, None].repeat(self._shown, axis=2)

    def shrink(self, policy: Floats) -> Floats:
        """Return the table nearest to a policy with a row for each age."""
        first = np.unique(self.row_of_age, return_index=True)[1]
        return np.ascontiguousarray(policy.reshape(-1, 2)[first], float)


def best_table(
    scenario: Scenario, guesses: Sequence[Floats], price: float, quick: bool = False
) -> Floats:
    """Return the best policy found within the budget, in the blind shape.

    Args:
        guesses: Policies to start from.
        price: About what a transmission is worth at the optimum.
        quick: Stay near the guesses.
    """
    if scenario.sensor.shown:
        return climb(
            scenario, [*guesses, *([] if quick else [wait_then_retry(scenario, 1)])], quick
        )
    tables = Tables(scenario)
    starts = [tables.shrink(guess) for guess in guesses]
    waiting = tables.shrink(wait_then_retry(scenario, 1))
    rounded = [
        (start > level).astype(float) for start in (*starts, waiting) for level in (0.1, 0.6)
    ]
    found: list[Floats] = []
    for share in _PRICES[: 1 if quick else None]:
        for start in [*rounded, *found[:1]]:
            found.append(_descend(tables, start, share * price))
        found = list({one.tobytes(): one for one in found}.values())
        found.sort(key=lambda one: float(np.dot(tables(one), (1, price))))
    fitted = [_spend(tables, one) for one in (*found, *starts)]
    best = sorted([waiting, *(one for one in fitted if one is not None)], key=tables)
    tuned = [
        _tune(tables, one) for one in best[: 1 if quick else _TUNED] if tables(one)[0] < math.inf
    ]
    return tables.expand(min([best[0], *tuned], key=tables))


def solve_blind(scenario: Scenario) -> Solution:
    """Return the best table that the search finds, beside the bound on all blind policies."""
    bound = hidden_bound(scenario)
    policy = best_table(scenario, [bound.guess], bound.multiplier)
    metrics = evaluate(scenario, policy)
    gap = max(0.0, metrics.penalty - bound.value)
    met = gap <= PRECISION * bound.value
    return Solution(
        policy, metrics, bound.multiplier, bound.value, met, gap, met, None, bound.method
    )


def plan_blind(scenario: Scenario, guesses: Sequence[Floats] = (), quick: bool = False) -> Floats:
    """Return `best_table` without the work of a bound, starting from a sensor one slot late."""
    late = minimise_uncapped(replace(scenario, csi_delay=1), minimise, scenario.budget)
    guesses = [blind_guess(late, scenario), *guesses]
    return best_table(scenario, guesses, late.optimum.multiplier, quick)


def wait_then_retry(scenario: Scenario, longest_pause: int = 16) -> Floats:
    """Return the best policy in budget that waits until some age, then retries at a fixed pace.

    A pause of 1 retries in every slot. A rule that would overspend skips some tries at random.
    """
    tables = Tables(scenario)
    ages = np.arange(scenario.shape[0])

    def rule(first: int, pause: int) -> Floats:
        sends = 1.0 * ((ages >= first) & ((ages - first) % pause == 0))
        sends[-1] = 1 / pause
        # Where ages share a row, a chance stands in for the pace.
        table = np.bincount(tables.row_of_age, sends) / np.bincount(tables.row_of_age)
        table = table[:, None].repeat(2, axis=1)
        return table if tables(table)[1] <= tables.budget else _thinned(tables, table)

    firsts = np.unique(tables.row_of_age, return_index=True)[1]
    rules = (rule(first, pause) for first in firsts for pause in range(1, longest_pause + 1))
    return tables.expand(min(rules, key=tables))


def _thinned(tables: Tables, table: Floats) -> Floats:
    return _between(tables, table * tables.budget / 2, table)


def _rows_of_ages(scenario: Scenario) -> Integers:
    ages = scenario.shape[0]
    if ages <= _MOST_ROWS:
        return np.arange(ages)
    # The ages at the thresholds and at the cap always start a row.
    edges = np.geomspace(1, ages, _MOST_ROWS).astype(int) - 1
    special = [
        scenario.age_threshold + np.arange(-4, 1),
        scenario.dispersion_threshold + np.arange(-4, 1),
    ]
    edges = np.unique(
        np.concatenate([edges, np.arange(_MOST_ROWS // 3), *special, [ages - 1]]).clip(0)
    )
    return np.searchsorted(edges, np.arange(ages), "right") - 1


def _neighbours(table: Floats, row: int, b: int) -> Iterator[Floats]:
    flipped, later, sooner = table.copy(), table.copy(), table.copy()
    flipped[row, b] = 1 - table[row, b]
    yield flipped
    if row + 1 < len(table) and table[row, b] != table[row + 1, b]:
        swapped = flipped.copy()
        swapped[row + 1, b] = table[row, b]
        later[row + 1 : -1, b], sooner[row:-1, b] = table[row:-2, b], table[row + 1 :, b]
        yield from (swapped, later, sooner)


def _descend(tables: Tables, table: Floats, price: float) -> Floats:
    """Take every step that lowers the priced penalty, until none does."""

    def merit(table: Floats) -> float:
        penalty, rate = tables(table)
        return penalty + price * rate

    improved = True
    while improved:
        improved = False
        for row, b in np.ndindex(table.shape):
            best = min(_neighbours(table, row, b), key=merit)
            if merit(best) < merit(table) * (1 - 1e-10):
                table, improved = best, True
    return table


def _last_within(excess: Callable[[float], float], inside: float, outside: float) -> float:
    """Return the point nearest to `outside`, between the two, whose `excess` is not positive."""
    point = brentq(excess, inside, outside, xtol=1e-15, rtol=1e-15)
    for share in (0.0, *np.geomspace(1e-15, 1, 16)):
        if excess(nearer := point + share * (inside - point)) <= 0:
            break
    return float(nearer)


def _spend(tables: Tables, table: Floats) -> Floats | None:
    """Change entries, those that trade best first, until the table spends the budget, if it can."""
    for _ in range(table.size):
        penalty, rate = tables(table)
        over, options = rate > tables.budget, []
        for entry in np.ndindex(table.shape):
            for end in {0.0, 1.0} - {table[entry]}:
                other = table.copy()
                other[entry] = end
                change, extra = np.subtract(tables(other), (min(penalty, 1e300), rate))
                if (extra < -1e-14 if over else change < 0 < extra) and change < math.inf:
                    options.append((change / abs(extra), other.tobytes(), other))
        if not options:
            return None if over else table
        if (tables(other := min(options)[2])[1] > tables.budget) != over:
            return _between(tables, *((other, table) if over else (table, other)))
        table = other
    return None if tables(table)[1] > tables.budget else table


def _between(tables: Tables, inside: Floats, outside: Floats) -> Floats:
    def at(share: float) -> Floats:
        return np.asarray(inside + share * (outside - inside))

    return at(_last_within(lambda share: tables(at(share))[1] - tables.budget, 0.0, 1.0))


def _tune(tables: Tables, table: Floats) -> Floats:
    """Let every entry be a probability, and follow the slopes within the budget."""
    scale = np.array([max(tables(table)[0], 1e-300), tables.budget])

    def values(entries: Floats) -> Floats:
        return np.asarray(np.minimum(tables(entries.clip(0, 1).reshape(-1, 2)) / scale, 1e6))

    def slopes(entries: Floats) -> Floats:
        steps = np.diag(np.where(entries > 0.5, -_STEP, _STEP))
        return np.transpose(
            [(values(entries + one) - values(entries)) / one.sum() for one in steps]
        )

    result = minimize(  # type: ignore[call-overload]
        lambda entries: 100 * values(entries)[0],
        table.ravel(),
        jac=lambda entries: 100 * slopes(entries)[0],
        bounds=[(0, 1)] * table.size,
        constraints={
            "type": "ineq",
            "fun": lambda x: 1 - values(x)[1],
            "jac": lambda x: -slopes(x)[1],
        },
        method="SLSQP",
        options={"maxiter": 25, "ftol": 1e-5},
    )
    tuned = result.x.reshape(-1, 2).round(6).clip(0, 1)
    return table if (spent := _spend(tables, tuned)) is None else spent
