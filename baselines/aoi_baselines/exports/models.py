"""The exact model, in the forms that planners and model checkers read.

States are numbered as in the "index" observation.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from aoi_baselines.chains.model import DELIVERED, IDLE, LOST, Model, build_model, outcome_matrices
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import Floats, Integers, check_number


@dataclass(frozen=True, eq=False)
class ModelArrays:
    """The model with a row for each state-action pair, row `2 * state + action`.

    QuantEcon takes it as `DiscreteDP(rewards, transitions, beta, states, actions)`.

    Attributes:
        rewards: `-violation - multiplier * action`, shape (2S,).
        transitions: A SciPy sparse array of shape (2S, S).
        states, actions: The pair of each row.
        start: The law of the state after a reset, shape (S,).
    """

    rewards: Floats
    transitions: Any
    states: Integers
    actions: Integers
    start: Floats


def to_arrays(scenario: ScenarioLike = None, *, multiplier: float = 0.0) -> ModelArrays:
    """Return the model as arrays."""
    model = build_model(as_scenario(scenario))
    size = math.prod(model.shape)
    states, actions = np.divmod(np.arange(2 * size), 2)
    idle, lost, delivered = outcome_matrices(model)
    transitions = sparse.vstack([idle, lost + delivered], format="csr")[actions * size + states]
    transitions.eliminate_zeros()
    cost = model.cost(model.violating, check_number("multiplier", multiplier, "[0, inf)"))
    start = np.append(model.start, np.zeros(size - len(model.start)))
    return ModelArrays(0.0 - cost.ravel(), transitions, states, actions, start)


def to_toy_text(
    scenario: ScenarioLike = None, *, multiplier: float = 0.0
) -> dict[int, dict[int, list[tuple[float, int, float, bool]]]]:
    """Return `P[state][action]`, a list of (probability, next state, reward, terminated).

    >>> to_toy_text("paper")[0][0]
    [(0.95, 4, 0.0, False), (0.05, 5, 0.0, False)]
    """
    arrays = to_arrays(scenario, multiplier=multiplier)
    rows = arrays.transitions.tolil()
    table: dict[int, dict[int, list[tuple[float, int, float, bool]]]] = {}
    for row, reward in enumerate(arrays.rewards.tolist()):
        moves = zip(rows.data[row], rows.rows[row], strict=True)
        table.setdefault(row // 2, {})[row % 2] = [(p, to, reward, False) for p, to in moves]
    return table


def to_prism(scenario: ScenarioLike = None) -> str:
    """Return an MDP in the PRISM language, with the reward structures "violation" and "sent"."""
    scenario = as_scenario(scenario)
    model = build_model(scenario)
    ages, _, contexts = model.shape
    query = f'multi(R{{"violation"}}min=? [LRA], R{{"sent"}}<={_decimal(scenario.budget)} [LRA])'
    lines = [
        "// Age and dispersion control. z is the capped age, b says that the dispersion is above",
        "// its threshold, and c is the sensor's knowledge of the channel. Storm's query for the",
        "// optimum is:",
        f"//   {query}",
        "mdp",
        "",
        f"const int age_threshold = {scenario.age_threshold};",
        f"const int dispersion_threshold = {scenario.dispersion_threshold};",
        f"const int H = {ages};",
        "",
        "module link",
        "  z : [1..H] init 1;",
        "  b : [0..1] init 0;",
        f"  c : [0..{max(contexts - 1, 1)}] init 0;",  # PRISM refuses a range of one value.
    ]
    for context in range(contexts):
        lines.append(f"  [idle] c={context} -> {_updates(model, context, IDLE)};")
        lines.append(f"  [send] c={context} -> {_updates(model, context, LOST, DELIVERED)};")
    lines += [
        "endmodule",
        "",
        'rewards "violation"\n  z > age_threshold | b = 1 : 1;\nendrewards',
        "",
        'rewards "sent"\n  [send] true : 1;\nendrewards',
    ]
    return "\n".join(lines) + "\n"


def _updates(model: Model, context: int, *outcomes: int) -> str:
    older, fresh = "(z'=min(z+1, H))", "(z'=1) & (b'=(z > dispersion_threshold ? 1 : 0))"
    return "\n    + ".join(
        f"{_decimal(chance)} : {fresh if outcome == DELIVERED else older} & (c'={following})"
        for outcome in outcomes
        for following, chance in enumerate(model.moves[outcome, context])
        if chance > 0
    )


def _decimal(value: float) -> str:
    return np.format_float_positional(value, precision=15, fractional=False, trim="0")
