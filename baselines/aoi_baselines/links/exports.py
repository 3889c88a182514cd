"""The exact model, in the forms that planners and model checkers read.

States are numbered as in the "index" observation. A penalty that goes on changing past the cap is
charged there as `chains.tails` says, which is exact for a policy that transmits at the cap. If the
cap is so short that the model's optimum is not the true one, an `OptimumWarning` says so.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from aoi_baselines.links.chains.model import (
    DELIVERED,
    IDLE,
    LOST,
    Model,
    build_model,
    outcome_matrices,
)
from aoi_baselines.links.chains.tails import is_exact, state_costs
from aoi_baselines.links.optimum.breakpoints import minimise
from aoi_baselines.links.optimum.caps import minimise_uncapped
from aoi_baselines.links.optimum.solving import OptimumWarning, seen_only
from aoi_gym.link.labels import context_names
from aoi_gym.link.scenario import Scenario, ScenarioLike, as_scenario
from aoi_gym.support.checks import Flags, Floats, Integers, check_number


@dataclass(frozen=True, eq=False)
class ModelArrays:
    """The model with a row for each state-action pair, sorted by state and then by action.

    QuantEcon takes it as `DiscreteDP(rewards, transitions, beta, states, actions)`, for a discount
    `beta`. Below, S is the number of states. A link has 2S rows. An MDP has one for each pair that
    is allowed, and its states are those of `mdp.states`.

    Attributes:
        rewards: `-penalty - multiplier * cost`, for each row.
        transitions: A SciPy sparse array of shape (rows, S).
        states, actions: The pair of each row.
        start: The law of the state after a reset, shape (S,).
        discount, terminal, durations: Those of an MDP that has them, with a duration for each row.
            A terminal state leads to itself for free. A horizon is part of the states.
    """

    rewards: Floats
    transitions: Any
    states: Integers
    actions: Integers
    start: Floats
    discount: float | None = None
    terminal: Flags | None = None
    durations: Floats | None = None


def to_arrays(scenario: ScenarioLike = None, *, multiplier: float = 0.0) -> ModelArrays:
    """`aoi_baselines.to_arrays` for one link."""
    multiplier = check_number("multiplier", multiplier, "[0, inf)")
    model, cost = _checked_model(as_scenario(scenario), multiplier)
    size = math.prod(model.shape)
    states, actions = np.divmod(np.arange(2 * size), 2)
    idle, lost, delivered = outcome_matrices(model)
    transitions = sparse.vstack([idle, lost + delivered], format="csr")[actions * size + states]
    transitions.eliminate_zeros()
    start = np.append(model.start, np.zeros(size - len(model.start)))
    return ModelArrays(0.0 - cost.ravel(), transitions, states, actions, start)


def to_prism(scenario: ScenarioLike = None) -> str:
    """`aoi_baselines.to_prism` for one link."""
    scenario = as_scenario(scenario)
    model, cost = _checked_model(scenario, 0.0)
    goal = "violation" if scenario.penalty == "violation" else "penalty"
    ages, _, contexts = model.shape
    names = context_names(scenario)
    query = f'multi(R{{"{goal}"}}min=? [LRA], R{{"sent"}}<={decimal(scenario.budget)} [LRA])'
    lines = [
        "// Age and dispersion control. z is the capped age, b says that the dispersion is above",
        "// its threshold, and c is the sensor's knowledge of the channel. Storm's query for the",
        "// optimum is:",
        f"//   {query}",
        *(f"// c={c} is channel {name}" for c, name in enumerate(names) if scenario.sensor.shown),
        "mdp",
        "",
        f"const int age_threshold = {scenario.age_threshold};",
        f"const int dispersion_threshold = {scenario.dispersion_threshold};",
        f"const int H = {ages};",
        "",
        "module link",
        "  z : [1..H] init 1;",
        "  b : [0..1] init 0;",
        # PRISM refuses a range of one value.
        f"  c : [0..{max(contexts - 1, 1)}] init {model.start.argmax() % scenario.sensor.size};",
    ]
    for context in range(contexts):
        lines.append(f"  [idle] c={context} -> {_updates(model, context, IDLE)};")
        if model.can_send[context]:
            lines.append(f"  [send] c={context} -> {_updates(model, context, LOST, DELIVERED)};")
    lines += [
        "endmodule",
        "",
        'rewards "violation"\n  z > age_threshold | b = 1 : 1;\nendrewards',
        "",
        'rewards "sent"\n  [send] true : 1;\nendrewards',
    ]
    if goal == "penalty":
        guards = [f"z={z}" for z in range(1, ages)] + [f"z=H & c={c}" for c in range(contexts)]
        costs = [*cost[:-1, 0, 0, 0], *cost[-1, 0, :, 0]]
        rows = (f"  {guard} : {decimal(one)};" for guard, one in zip(guards, costs, strict=True))
        lines += ["", 'rewards "penalty"', *rows, "endrewards"]
    return "\n".join(lines) + "\n"


def _checked_model(scenario: Scenario, multiplier: float) -> tuple[Model, Floats]:
    """Return the model and its costs. Check its optimum at the multiplier, or else the budget."""
    model = build_model(seen_only(scenario, "an exported model"))
    cost = model.cost(state_costs(model, model.penalty), multiplier)
    if not is_exact(model, model.penalty):
        budget = 1.0 if multiplier else scenario.budget
        long, _, truth = minimise_uncapped(scenario, minimise, budget, multiplier)
        own = minimise(model, cost, budget).value
        if not math.isclose(own, truth.value, rel_tol=1e-9):
            warnings.warn(
                f"the exported model ends at age {model.shape[0]}, so its optimum is {own:.9g} and "
                f"not the true {truth.value:.9g}; age_cap={long.shape[0]} would do",
                OptimumWarning,
                stacklevel=3,
            )
    return model, cost


def _updates(model: Model, context: int, *outcomes: int) -> str:
    lag = int(model.lag[context])
    older = "(z'=min(z+1, H))"
    fresh = f"(z'={lag + 1}) & (b'=(z{f' - {lag}' if lag else ''} > dispersion_threshold ? 1 : 0))"
    return "\n    + ".join(
        f"{decimal(chance)} : {fresh} & (c'={following})"
        if outcome == DELIVERED
        else f"{decimal(chance)} : {older} & (c'={following})"
        for outcome in outcomes
        for following, chance in enumerate(model.moves[outcome, context])
        if chance > 0
    )


def decimal(value: float) -> str:
    """Return a number as PRISM reads it."""
    return np.format_float_positional(value, precision=15, fractional=False, trim="0")
