"""The constrained optimum of an MDP, by column generation.

The means that any policy can reach are the mixtures of those of the deterministic ones. So each
step of policy iteration gives a *column*, and the best mixture of the columns so far gives the next
prices. Once the policy is the best at those prices, no column can improve on the mixture.
"""

import math
from copy import copy
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from aoi_baselines.mdps.components import Components, as_one_component, components_of
from aoi_baselines.mdps.criteria import PRECISION, Criterion, criterion_of
from aoi_baselines.mdps.master import Master
from aoi_baselines.mdps.pricing import MARGINS, Column, Pricing
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError

_MOST_STEPS, _MOST_PROOFS = 20_000, 3
# A column holds a number for each state, so past this many only those that help are kept.
_SPARE_COLUMNS = 40


class MDPOptimum(NamedTuple):
    """The best mixture, in the solver's terms.

    Attributes:
        value, multipliers: Its penalty, and the price of each cost.
        floor: No policy within the budgets has a lower penalty.
        tolerance: What rounding can do to a value of this size.
        columns, weights: The policies that were kept, and the weights of those in the mixture.
        pricing: A best policy at the multipliers, with its values.
    """

    value: float
    multipliers: Floats
    floor: float
    tolerance: float
    columns: list[Column]
    weights: dict[int, float]
    pricing: Pricing
    parts: Components
    criterion: Criterion

    @property
    def bound(self) -> float:
        """The value in the user's terms."""
        return float(self.criterion.scale * self.value + self.criterion.offsets[0])

    @property
    def cost(self) -> Floats:
        """The priced cost of each option inside the components."""
        return np.asarray(self.pricing.signals @ np.append(1, self.multipliers))


@lru_cache(maxsize=8)
def mdp_optimum(mdp: ConstrainedMDP) -> MDPOptimum:
    """Return the optimum, or refuse budgets that no policy can keep."""
    criterion = criterion_of(mdp)
    model, budgets = criterion.model, criterion.budgets
    parts = as_one_component(model) if criterion.restarts else components_of(model)
    pricing = Pricing(model, parts)
    columns, master = [pricing.column()], Master(budgets, criterion.slack)
    master.add(columns[0].means, columns[0].sizes)
    best: MDPOptimum | None = None
    for _ in range(_MOST_PROOFS):
        cost, has_ended = _generate(pricing, master, columns)
        proof = copy(pricing)
        floor = proof.floor(cost) if has_ended else -math.inf
        if master.is_feasible:
            prices, weights = master.multipliers, master.weights
            own = [x * np.array([columns[i].means, columns[i].sizes]) for i, x in weights.items()]
            means, sizes = np.sum(own, axis=0)
            floor -= float(prices[prices > 0] @ budgets[prices > 0])
            floor = max(floor, pricing.signals[:, 0].min(), best.floor if best else -math.inf)
            value, tolerance = float(means[0]), float(PRECISION * sizes @ np.append(1, prices))
            value *= abs(value) > 1e-5 * tolerance  # Less is what rounding left of a zero.
            found = columns, weights, pricing, parts, criterion
            best = MDPOptimum(value + 0.0, prices, floor, tolerance, *found)
            if value - floor <= tolerance:
                break
        # What rounding hid from the policy may show from where the proof ended.
        if (proof.choice == pricing.choice).all():
            break
        pricing = proof
        _offer(pricing.column(), master, columns)
    if best is None:
        raise _infeasible(mdp, pricing, columns, master)
    return best


def _generate(pricing: Pricing, master: Master, columns: list[Column]) -> tuple[Floats, bool]:
    """Add columns until none helps. Return the last cost, and whether the search did end."""
    stalled, sizes = 0, columns[0].sizes
    # The first prices of the master are wild, and would lead to policies that sit at the caps. So
    # the priced costs may be only `reach` times the penalty, and that grows while it binds.
    reach = 1.0 if sizes[0] > 0 and len(columns) == 1 else math.inf
    for _ in range(_MOST_STEPS):
        prices = master.multipliers
        if is_held := reach < math.inf and prices @ sizes[1:] > reach * sizes[0]:
            prices *= reach * sizes[0] / (prices @ sizes[1:])
            reach *= 4 if reach < 1e7 else math.inf
        weights = np.append(1, prices)
        cost = pricing.signals @ (weights if master.is_feasible else weights / weights.max())
        if not pricing.improve(cost, MARGINS[stalled]):
            if not is_held:
                return cost, True
            continue
        stalled = 0 if _offer(pricing.column(), master, columns) else stalled + 1
        if stalled == len(MARGINS):
            break
    return cost, False


def _offer(column: Column, master: Master, columns: list[Column]) -> bool:
    """Add a column, and return whether the mixture changed."""
    if (helps := master.add(column.means, column.sizes)) or len(columns) < _SPARE_COLUMNS:
        columns.append(column)
    else:
        master.drop_last()
    return helps


def _infeasible(
    mdp: ConstrainedMDP, pricing: Pricing, columns: list[Column], master: Master
) -> InputError:
    budgets, metrics, least = mdp.tables.budgets, criterion_of(mdp).metrics, []
    for signal in range(1, 1 + len(budgets)):
        all(pricing.improve(pricing.signals[:, signal], margin) for margin in MARGINS)
        least.append(metrics(pricing.column().means)[signal])
    kind = "expected" if mdp.clock.has_episodes else "mean"
    if len(budgets) == 1:
        return InputError(
            f"no policy keeps the budget of {budgets[0]:g}: the least {kind} cost that can be "
            f"reached is {_at_least(least)}; raise the budget to that or more"
        )
    nearest = sum(weight * metrics(columns[i].means)[1:] for i, weight in master.weights.items())
    return InputError(
        f"no policy keeps the budgets ({', '.join(f'{one:g}' for one in budgets)}): the least "
        f"{kind} costs that can be reached are ({_at_least(least)}), each on its own; raise the "
        f"budgets, for example to ({_at_least(np.maximum(nearest, budgets))}), which can be kept "
        "together"
    )


def _at_least(values: Any) -> str:
    """Round up, so that a budget as printed can be kept."""
    digits = Context(6, ROUND_CEILING)
    return ", ".join(f"{float(digits.create_decimal(f'{one:.13g}')):g}" for one in values)
