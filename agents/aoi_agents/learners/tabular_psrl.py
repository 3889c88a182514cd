"""Posterior sampling on a table of counted moves, as in the theory of constrained MDPs.

The agent knows the spaces, the allowed actions and the budgets, and nothing of the dynamics. In
each round it draws every pair's law from a Dirichlet over the next states that it has seen, solves
that MDP within the budgets, and plays the solution. Such a posterior cannot imagine a move that it
has never seen, so the agent also tries each state's least-tried action, ever more seldom. It
reports the optimum of the counted model. Neighbouring states pool their counts where those agree.
"""

from typing import Any

import numpy as np
from scipy import sparse

from aoi_agents.inference.pooling import Pooling
from aoi_agents.learners.choices import choices
from aoi_agents.tasks.table_task import TableTask
from aoi_baselines.markov.long_run import closed_classes
from aoi_baselines.mdps.solving import solve_mdp
from aoi_gym import ConstrainedMDP, InputError
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

SETTINGS = {
    "num_envs": 25,
    # Each round is this share of the slots so far, and at least as long as the first.
    "first_round": 1000,
    "growth": 0.35,
    # A state that was met n times tries its least-tried action with this chance over sqrt(1 + n).
    "exploration": 1.0,
    # States that seem to have no way out are believed once they have had this many slots.
    "trap_slots": 50,
}


def learn(task: TableTask) -> None:
    """Play a few copies, and report a policy after each round."""
    task.settings.update(SETTINGS)
    allowed, pool = choices(task), Pooling(task.entries)
    copies = min(int(SETTINGS["num_envs"]), max(1, task.steps // 1000))
    envs, (size, actions) = task.make_vec(copies, observation="index"), allowed.shape
    states, _ = envs.reset()
    starts, tries = np.bincount(states, minlength=size), np.zeros(allowed.shape)
    moves = sparse.csr_array((allowed.size, size))
    sums, policy = np.zeros((allowed.size, 1 + len(task.budgets))), np.zeros(allowed.shape)

    def plan(weights: sparse.csr_array) -> Floats:
        means = sums / tries.reshape(-1, 1).clip(1)
        return _plan(weights, means, tries.sum(axis=1), starts, task.budgets)

    while slots := _round(task) // copies:
        pairs, targets = np.empty((2, slots, copies), np.int64)
        signals = np.empty((slots, copies, sums.shape[1]))
        for slot, draws in enumerate(task.rng.random((slots, copies, 2))):
            chosen = _act(policy, allowed, tries, states, draws, SETTINGS["exploration"])
            pairs[slot] = states * actions + chosen
            states, _, _, _, info = envs.step(chosen)
            targets[slot], signals[slot, :, 0] = states, info["penalty"]
            signals[slot, :, 1:] = info["costs"]
        places = pairs.ravel(), targets.ravel()
        moves = moves + sparse.csr_array((np.ones(pairs.size), places), moves.shape)
        np.add.at(sums, pairs.ravel(), signals.reshape(pairs.size, -1))

        counts = pool(moves)
        # Where an action was never tried, the plan had no real choice.
        is_known = ((tries > 0) == allowed).all(axis=1, keepdims=True)
        task.report(task.table_from_counts(plan(counts) * is_known))
        if _round(task) >= copies:
            drawn = task.rng.gamma(counts.data), counts.indices, counts.indptr
            policy = plan(sparse.csr_array(drawn, counts.shape))


def _round(task: TableTask) -> int:
    wanted = max(SETTINGS["first_round"], SETTINGS["growth"] * task.played)
    return int(min(wanted, task.steps - task.played))


@jit
def _act(
    policy: Floats, allowed: Flags, tries: Floats, states: Integers, draws: Floats, boldness: float
) -> Integers:
    """Return each copy's action, and count it as tried. A state without a plan explores."""
    chosen = np.empty(len(states), np.int64)
    for i in range(len(states)):
        state, visits, below, planned, least = states[i], 0.0, 0.0, -1, -1
        for action in range(policy.shape[1]):
            visits += tries[state, action]
            if policy[state, action] > 0 and below <= draws[i, 0]:
                planned, below = action, below + policy[state, action]
            if allowed[state, action] and (least < 0 or tries[state, action] < tries[state, least]):
                least = action
        explores = planned < 0 or draws[i, 1] ** 2 * (1 + visits) < boldness**2
        chosen[i] = least if explores else planned
        tries[state, chosen[i]] += 1
    return chosen


def _plan(
    weights: sparse.csr_array,
    means: Floats,
    visits: Floats,
    starts: Integers,
    budgets: tuple[float, ...],
) -> Floats:
    """Return the optimum of the MDP whose laws follow these weights, with zeros where unknown."""
    actions = len(means) // len(visits)
    policy, known = np.zeros((len(visits), actions)), np.flatnonzero(visits)
    # A state that play has only just reached looks like a trap, which a plan would avoid at all
    # costs. So such states are left out, with the moves into them.
    while len(known):
        rows = (known[:, None] * actions + np.arange(actions)).ravel()
        laws = weights[rows][:, known]
        ways = laws.data, laws.indices, laws.indptr[::actions]
        (graph := sparse.csr_array(ways, (len(known),) * 2, copy=True)).sum_duplicates()
        classes = closed_classes(graph) + 1
        is_thin = (classes > 0) & (np.bincount(classes, visits[known]) < SETTINGS["trap_slots"])[
            classes
        ]
        if not (is_thin := is_thin | (np.diff(graph.indptr) == 0)).any():
            break
        known = known[~is_thin]
    if not len(known):
        return policy

    totals, own = laws.sum(axis=1), means[rows].reshape(len(known), actions, -1)
    laws.data /= totals.repeat(np.diff(laws.indptr))
    start = starts[known] if starts[known].any() else visits[known]
    options: dict[str, Any] = {
        "start": list(start / start.sum()),
        "allowed": totals.reshape(-1, actions) > 0,
    }
    try:
        found = solve_mdp(ConstrainedMDP(laws, own[..., 0], own[..., 1:], budgets, **options))
    except InputError:  # No policy keeps the budgets here, so it spends as little as it can.
        spent = own[..., 1:] @ [(one < np.inf) / (abs(one) or 1) for one in budgets]
        found = solve_mdp(ConstrainedMDP(laws, spent, **options))
    policy[known] = found[0].policy
    return policy
