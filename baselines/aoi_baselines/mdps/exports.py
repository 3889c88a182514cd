"""An MDP in the forms that planners and model checkers read."""

import math
from typing import Any

import numpy as np

from aoi_baselines.links.exports import ModelArrays, decimal
from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.model import mdp_model
from aoi_gym.mdp.mdp import ConstrainedMDP, check_prices
from aoi_gym.support.checks import Floats


def mdp_arrays(mdp: ConstrainedMDP, multiplier: Any) -> ModelArrays:
    """Return the rows of the pairs that are allowed."""
    model, pairs = mdp_model(mdp), np.flatnonzero(mdp.allowed)
    rewards = 0.0 - model.signals[pairs] @ np.append(1, check_prices(mdp, multiplier))
    states, actions = np.divmod(pairs, mdp.actions)
    return ModelArrays(
        rewards,
        model.matrix[pairs],
        states,
        actions,
        model.start.copy(),
        mdp.discount,
        mdp.terminal.copy() if mdp.clock.has_episodes else None,
        None if mdp.tables.durations is None else mdp.tables.spans()[pairs],
    )


def mdp_prism(mdp: ConstrainedMDP) -> str:
    """Return the MDP in the PRISM language. No text of the user's enters it."""
    model = criterion_of(mdp).unshifted()
    size, actions = model.allowed.shape
    names = ["penalty", *(f"cost{k}" for k in range(len(mdp.budgets)))]
    limits = [
        f'R{{"{name}"}}<={decimal(budget)} [LRA]'
        for name, budget in zip(names[1:], mdp.budgets, strict=True)
        if budget < math.inf
    ]
    goal = 'R{"penalty"}min=? [LRA]'
    firsts, pairs, rows = np.flatnonzero(model.start), np.flatnonzero(model.allowed), model.matrix

    def updates(chances: Floats, targets: Any) -> str:
        return " + ".join(
            f"{decimal(p)} : (s'={to})" for p, to in zip(chances, targets, strict=True)
        )

    mapped = f"// The model has {mdp.criterion}. This one has the same figures as long-run means."
    lines = [
        "// s is a state's place in mdp.states. Storm's query for the optimum is:",
        f"//   multi({', '.join([goal, *limits])})" if limits else f"//   {goal}",
        *[mapped] * bool(mdp.criterion),
        "mdp\n\nmodule model",
        f"  s : [0..{size}] init {firsts[0] if len(firsts) == 1 else size};",
        f"  [start] s={size} -> {updates(model.start[firsts], firsts)};",
    ]
    for pair in pairs.tolist():
        own = slice(*rows.indptr[pair : pair + 2])
        command = f"[action{pair % actions}] s={pair // actions}"
        lines.append(f"  {command} -> {updates(rows.data[own], rows.indices[own])};")
    lines.append("endmodule")
    for name, values in zip(names, model.signals.T, strict=True):
        lines += ["", f'rewards "{name}"', "  [start] true : 0;"]
        for pair in np.flatnonzero(values).tolist():
            lines.append(
                f"  [action{pair % actions}] s={pair // actions} : {decimal(values[pair])};"
            )
        lines.append("endrewards")
    return "\n".join(lines) + "\n"
