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

from aoi_baselines.mdps.components import Components, components_of
from aoi_baselines.mdps.master import Master
from aoi_baselines.mdps.model import mdp_model
from aoi_baselines.mdps.pricing import MARGINS, Column, Pricing
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError
from aoi_gym.support.progress import PROGRESS

# Two values agree if they differ by less than this share of their terms.
PRECISION = 1e-9
_MOST_STEPS, _MOST_PROOFS = 20_000, 3


class MDPOptimum(NamedTuple):
    """The best mixture.

    Attributes:
        value, multipliers: Its penalty, and the price of each cost.
        floor: No policy within the budgets has a lower penalty.
        tolerance: What rounding can do to a value of this size.
        columns, weights: Every policy that was met, and the weights of those in the mixture.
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

    @property
    def cost(self) -> Floats:
        """The priced cost of each option inside the components."""
        return np.asarray(self.pricing.signals @ np.append(1, self.multipliers))


@lru_cache(maxsize=8)
def mdp_optimum(mdp: ConstrainedMDP) -> MDPOptimum:
    """Return the optimum, or refuse budgets that no policy can keep."""
    model, budgets = mdp_model(mdp), mdp.tables.budgets
    pricing = Pricing(model, parts := components_of(model))
    columns, master = [pricing.column()], Master(budgets)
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
            best = MDPOptimum(value, prices, floor, tolerance, columns, weights, pricing, parts)
            if value - floor <= tolerance:
                break
        # What rounding hid from the policy may show from where the proof ended.
        if (proof.choice == pricing.choice).all():
            break
        pricing = proof
        columns.append(pricing.column())
        master.add(columns[-1].means, columns[-1].sizes)
    if best is None:
        raise _infeasible(budgets, pricing, columns, master)
    return best


def _generate(pricing: Pricing, master: Master, columns: list[Column]) -> tuple[Floats, bool]:
    """Add columns until none helps. Return the last cost, and whether the search did end."""
    stalled = 0
    for step in range(_MOST_STEPS):
        weights = np.append(1, master.multipliers)
        cost = pricing.signals @ (weights if master.is_feasible else weights / weights.max())
        if not pricing.improve(cost, MARGINS[stalled]):
            return cost, True
        columns.append(pricing.column())
        stalled = 0 if master.add(columns[-1].means, columns[-1].sizes) else stalled + 1
        if stalled == len(MARGINS):
            break
        PROGRESS.info("solving: %s policies tried", step + 1)
    return cost, False


def _infeasible(
    budgets: Floats, pricing: Pricing, columns: list[Column], master: Master
) -> InputError:
    least = []
    for signal in range(1, 1 + len(budgets)):
        all(pricing.improve(pricing.signals[:, signal], margin) for margin in MARGINS)
        least.append(pricing.column().means[signal])
    if len(budgets) == 1:
        return InputError(
            f"no policy keeps the budget of {budgets[0]:g}: the least mean cost that can be "
            f"reached is {_at_least(least)}; raise the budget to that or more"
        )
    nearest = sum(weight * columns[i].means[1:] for i, weight in master.weights.items())
    return InputError(
        f"no policy keeps the budgets ({', '.join(f'{one:g}' for one in budgets)}): the least mean "
        f"costs that can be reached are ({_at_least(least)}), each on its own; raise the budgets, "
        f"for example to ({_at_least(np.maximum(nearest, budgets))}), which can be kept together"
    )


def _at_least(values: Any) -> str:
    """Round up, so that a budget as printed can be kept."""
    digits = Context(6, ROUND_CEILING)
    return ", ".join(f"{float(digits.create_decimal(f'{one:.13g}')):g}" for one in values)
