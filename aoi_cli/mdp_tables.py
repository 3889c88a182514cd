"""An MDP's policy as rows, in the user's own names."""

from enum import Enum

from aoi_baselines import MDPSolution
from aoi_baselines.mdps.criteria import criterion_of
from aoi_baselines.mdps.model import visited_states
from aoi_gym import ConstrainedMDP
from aoi_gym.support.checks import Floats


def policy_rows(
    mdp: ConstrainedMDP, policy: Floats, solution: MDPSolution | None
) -> list[dict[str, object]]:
    """Return a row for each state that is not terminal. A solution adds its values."""
    actions, occupancy = mdp.tables.actions, criterion_of(mdp).evaluate(policy).occupancy
    columns = {"visited": visited_states(mdp, policy), "occupancy": occupancy.sum(axis=1)}
    columns |= zip((f"p({action})" for action in actions), policy.T, strict=True)
    if solution is not None:
        columns["value"] = solution.values
        columns |= zip((f"value({x})" for x in actions), solution.action_values.T, strict=True)
    names, rows = [f"state.{x}" if x in columns else x for x in mdp.tables.entry_names], []
    for i in (~mdp.terminal).nonzero()[0]:
        entries = state if isinstance(state := mdp.states[i], tuple) else (state,)
        own = zip(names, (x.name if isinstance(x, Enum) else x for x in entries), strict=True)
        rows.append(dict(own) | {name: column[i].item() for name, column in columns.items()})
    return rows
