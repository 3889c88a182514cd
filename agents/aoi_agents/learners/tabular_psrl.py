"""Posterior sampling on a table of counted transitions, as in the theory of constrained MDPs.

The agent knows the spaces, the allowed actions and the budgets, and nothing of the dynamics. In
each round it draws every pair's next-state distribution from a Dirichlet over the states that it
has seen, solves that MDP within the budgets, and plays the solution. It reports the optimum of the
counted model. Neighbouring states pool their counts where those agree.

Such a posterior cannot imagine a transition or a penalty that it has never seen. So every copy
tries its state's least-tried action ever more seldom. Some are scouts, which head for the pairs
that have had too few tries for as long as there are any within reach.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from aoi_agents.inference.pooling import Pooling
from aoi_agents.learners.episodes import Transitions, play_step
from aoi_agents.learners.scouting import onward_values, scouts_action
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.table_task import TableTask
from aoi_baselines.markov.long_run import closed_classes
from aoi_baselines.mdps.solving import solve_mdp
from aoi_gym import ConstrainedMDP, InputError
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import jit

SETTINGS = Hyperparameters(
    {
        "num_envs": 25,
        # Each round is this share of the slots so far, and at least as long as the first.
        "first_round": 1000,
        "growth": 0.35,
        # A state met n times tries its least-tried action with this probability over sqrt(1 + n).
        "exploration": 1.0,
        # The share of the copies that are scouts, and their plans in a round.
        "scouts": 0.2,
        "scouts_plans": 4,
        # A pair has had enough tries if they reach the slots so far to this power.
        "enough_power": 1 / 3,
        # States that seem to have no way out are believed once they have had this many slots.
        "trap_slots": 50,
    }
)
# The tries that a terminal state's actions count as, since there is nothing to learn of them.
_NO_MORE = 1e15


def learn(task: TableTask) -> None:
    """Play a few copies, and report a policy after each round."""
    task.settings.update(SETTINGS)
    # The transitions do not depend on the time, so all times share their counts.
    entries, places, times = (
        task.entries,
        np.arange(task.num_states),
        np.zeros(task.num_states, int),
    )
    if task.horizon:
        times = entries[:, -1]
        entries, places = np.unique(entries[:, :-1], axis=0, return_inverse=True)
    allowed, pool = np.ones((len(entries), task.num_actions), bool), Pooling(entries)
    np.logical_and.at(allowed, places := places.ravel(), task.allowed)
    copies = min(int(SETTINGS["num_envs"]), max(1, task.steps // 1000))
    scouts = math.ceil(SETTINGS["scouts"] * copies)
    envs, (size, actions) = task.make_vec(copies, observation="index"), allowed.shape
    states, _ = envs.reset()
    starts, tries = np.bincount(places[states], minlength=size), np.zeros(allowed.shape)
    transitions, terminal = sparse.csr_array((allowed.size, size)), np.zeros(size, bool)
    if task.horizon:  # Some states are only ever met at the horizon.
        terminal = np.bincount(places, times < task.horizon) == 0
    sums, policy = np.zeros((allowed.size, 2 + len(task.budgets))), np.zeros(task.allowed.shape)

    def plan(weights: sparse.csr_array) -> Floats:
        means = sums / tries.reshape(-1, 1).clip(1)
        return _plan(weights, means, tries.sum(axis=1), starts, terminal, task)[places, times]

    while total := _round(task) // copies:
        # Scouts use up their plan sooner, so they get several in a round.
        for part in np.array_split(np.arange(total), min(int(SETTINGS["scouts_plans"]), total)):
            enough = (1 + task.played) ** SETTINGS["enough_power"]
            scouting = scouts, onward_values(transitions, tries, allowed, enough), enough
            pairs, steps, boldness = [], [], SETTINGS["exploration"]
            for draws in task.rng.random((len(part), copies, 2)):
                here = places[states]
                chosen = _act(policy[states], allowed, tries, here, draws, boldness, scouting)
                pairs.append(here * actions + chosen)
                steps.append(step := play_step(envs, chosen))
                states = step.states
            played, taken = (
                Transitions(*map(np.concatenate, zip(*steps, strict=True))),
                np.ravel(pairs),
            )
            new = np.ones(len(taken)), (taken, places[played.targets])
            transitions = transitions + sparse.csr_array(new, transitions.shape)
            np.add.at(sums, taken, played.signals)
            np.add.at(starts, places[played.states[played.ended]], 1)
            ends = played.targets[played.terminated]
            terminal[places[ends[times[ends] != task.horizon]]] = True
            tries[terminal] = _NO_MORE * allowed[terminal]

        counts = pool(transitions)
        # Where an action was never tried, the plan had no real choice.
        is_known = ((tries > 0) == allowed).all(axis=1, keepdims=True)
        task.report(task.table_from_counts(plan(counts) * is_known[places]))
        if _round(task) >= copies:
            drawn = task.rng.gamma(counts.data), counts.indices, counts.indptr
            policy = plan(sparse.csr_array(drawn, counts.shape))


def _round(task: TableTask) -> int:
    wanted = max(SETTINGS["first_round"], SETTINGS["growth"] * task.played)
    return int(min(wanted, task.steps - task.played))


@jit
def _act(
    policy: Floats,
    allowed: Flags,
    tries: Floats,
    states: Integers,
    draws: Floats,
    boldness: float,
    scouting: tuple[int, Floats, float],
) -> Integers:
    """Return each copy's action from its row of `policy`, and count it. An empty row explores."""
    chosen, (scouts, onward, enough) = np.empty(len(states), np.int64), scouting
    for i in range(len(states)):
        state, visits, below, planned, least = states[i], 0.0, 0.0, -1, -1
        for action in range(policy.shape[1]):
            visits += tries[state, action]
            if policy[i, action] > 0 and below <= draws[i, 0]:
                planned, below = action, below + policy[i, action]
            if allowed[state, action] and (least < 0 or tries[state, action] < tries[state, least]):
                least = action
        explores = planned < 0 or draws[i, 1] ** 2 * (1 + visits) < boldness**2
        chosen[i] = least if explores else planned
        if i < scouts:
            way = scouts_action(onward, tries, allowed, state, enough)
            chosen[i] = way if way >= 0 else chosen[i]
        tries[state, chosen[i]] += 1
    return chosen


def _plan(
    weights: sparse.csr_array,
    means: Floats,
    visits: Floats,
    starts: Integers,
    terminal: Flags,
    task: TableTask,
) -> Floats:
    """Return the optimum under these transition weights, by state and time. It is 0 if unknown."""
    actions, budgets = task.num_actions, task.budgets
    policy, known = (
        np.zeros((len(visits), 1 + (task.horizon or 0), actions)),
        np.flatnonzero(visits),
    )
    # A state that play has only just reached looks like a trap, which a plan would avoid at all
    # costs. So such states are left out, with the transitions into them.
    while len(known):
        rows = (known[:, None] * actions + np.arange(actions)).ravel()
        matrix = weights[rows][:, known]
        ways = matrix.data, matrix.indices, matrix.indptr[::actions]
        (graph := sparse.csr_array(ways, (len(known),) * 2, copy=True)).sum_duplicates()
        classes = closed_classes(graph) + 1
        is_thin = (classes > 0) & (np.bincount(classes, visits[known]) < SETTINGS["trap_slots"])[
            classes
        ]
        if not (is_thin := (is_thin | (np.diff(graph.indptr) == 0)) & ~terminal[known]).any():
            break
        known = known[~is_thin]
    if terminal[known].all():
        return policy

    totals, own = matrix.sum(axis=1), means[rows].reshape(len(known), actions, -1)
    matrix.data /= totals.repeat(np.diff(matrix.indptr))
    start = starts[known] if starts[known].any() else visits[known] * ~terminal[known]
    options: dict[str, Any] = {
        "start": list(start / start.sum()),
        "by": "state",
        "allowed": totals.reshape(-1, actions) > 0,
    }
    if task.discount or task.horizon:
        options |= {"discount": task.discount, "horizon": task.horizon, "max_states": policy.size}
        options["terminal"] = terminal[known]
    elif (own[..., -1][options["allowed"]] != 1).any():
        options["durations"] = own[..., -1]
    try:
        found = solve_mdp(ConstrainedMDP(matrix, own[..., 0], own[..., 1:-1], budgets, **options))
    except InputError:  # No policy keeps the budgets here, so it spends as little as it can.
        spent = own[..., 1:-1] @ [(one < np.inf) / (abs(one) or 1) for one in budgets]
        found = solve_mdp(ConstrainedMDP(matrix, spent, **options))
    policy[known] = found[0].policy.reshape(len(known), -1, actions)
    return policy
