"""Random MDPs, and a linear program that solves them without our solver."""

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from aoi_baselines import evaluate
from aoi_gym import ConstrainedMDP
from support import generators

SHAPES = ("plain", "periodic", "traps", "classes", "sure")


def random_arrays(rng, shape, size=None):
    """Return the arguments of a sparse MDP without a budget."""
    size, actions, costs = size or rng.integers(1, 13), rng.integers(1, 5), rng.integers(1, 4)
    transitions, period = np.zeros((size, actions, size)), min(size, rng.integers(2, 5))
    for state, action in np.ndindex(size, actions):
        targets = np.arange(size)
        if shape == "periodic":
            targets = targets[targets % period == (state + 1) % period]
        elif shape == "traps" and rng.random() < 0.8:
            targets = targets[state:]
        elif shape == "classes" and state > 1:
            targets = targets[2:][targets[2:] % period == state % period]
        chosen = rng.choice(targets, 1 if shape == "sure" else rng.integers(1, 4))
        np.add.at(transitions[state, action], chosen, rng.dirichlet(np.ones(len(chosen))))
    allowed = rng.random((size, actions)) < 0.8
    allowed[np.arange(size), rng.integers(actions, size=size)] = True
    # Whole numbers make ties.
    draw = rng.integers if rng.random() < 0.5 else rng.uniform
    return {
        "transitions": transitions,
        "penalties": draw(-1, 4, (size, actions)),
        "costs": draw(0, 3, (size, actions, costs)),
        "start": rng.dirichlet(np.ones(size)) if rng.random() < 0.3 else 0,
        "allowed": allowed,
        "by": "state",
    }


def dense(mdp):
    """Return the transitions, shape (S, A, S), and the mean penalty and costs, (S, A, 1 + K)."""
    tables, (size, actions) = mdp.tables, mdp.shape
    pairs = np.arange(size * actions).repeat(np.diff(tables.edges))
    moves, values = np.zeros((size * actions, size)), np.c_[tables.penalties, tables.costs]
    signals = np.zeros((size * actions, values.shape[1]))
    np.add.at(moves, (pairs, tables.targets), tables.chances)
    np.add.at(signals, pairs, tables.chances[:, None] * values)
    return moves.reshape(size, actions, size), signals.reshape(size, actions, -1)


def long_run(mdp, policy):
    """Return a table's means, from a high power of its lazy chain."""
    moves, signals = dense(mdp)
    chain = (np.einsum("sa,sat->st", policy, moves) + np.eye(len(policy))) / 2
    for _ in range(80):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    return np.einsum("s,sa,sak->k", mdp.tables.start @ chain, policy, signals)


def random_table(mdp, rng):
    table = mdp.allowed * rng.random(mdp.shape) * (rng.random(mdp.shape) < 0.5)
    table = np.where(table.any(axis=1, keepdims=True), table, mdp.allowed)
    return table / table.sum(axis=1, keepdims=True)


def random_mdp(rng, shape, size=None):
    """Its budgets are near the costs of some policy, and can be kept."""
    mdp = ConstrainedMDP(**random_arrays(rng, shape, size))
    spent = long_run(mdp, random_table(mdp, rng))[1:] + rng.choice([1e-3, 0.1])
    return mdp.with_budget([None if rng.random() < 0.15 else one for one in spent])


def mdps():
    return st.builds(random_mdp, generators(), st.sampled_from(SHAPES))


def lp_optimum(mdp):
    """Solve Hordijk and Kallenberg's program, which holds for any MDP. None if it is infeasible."""
    moves, signals = (one[mdp.allowed] for one in dense(mdp))
    own = np.eye(mdp.shape[0])[np.nonzero(mdp.allowed)[0]].T
    flow, limited = own - moves.T, np.isfinite(mdp.budgets)
    both = np.c_[signals.T, 0 * signals.T]
    return linprog(
        both[0],
        A_ub=both[1:][limited],
        b_ub=np.array(mdp.budgets)[limited],
        A_eq=np.block([[flow, 0 * flow], [own, flow]]),
        b_eq=np.append(np.zeros(len(own)), mdp.tables.start),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    ).fun


def river(size=6):
    """RiverSwim: a large reward lies upstream, and a small one at the start."""

    def step(state, right, rng):
        if not right:
            return max(state - 1, 0), -0.005 * (state == 0), 0
        ends = {0: (0, 0.4, 0.6), size - 1: (0.4, 0.6, 0)}
        change = rng.choice((-1, 0, 1), p=ends.get(state, (0.05, 0.6, 0.35)))
        return state + change, -1.0 * (state == size - 1), 0

    return ConstrainedMDP.from_step(step, start=0, actions=2)


def taxi():
    """Gymnasium's Taxi, which starts again after each delivery."""
    name = next(name for name in gym.registry if name.startswith("Taxi-"))
    env = gym.make(name).unwrapped
    starts = np.flatnonzero(env.initial_state_distrib).tolist()

    def step(state, action, rng):
        ((_, after, reward, has_ended),) = env.P[state][action]
        return rng.choice(starts) if has_ended else after, -reward, 0

    return ConstrainedMDP.from_step(step, start=starts[0], actions=6)


CRITERIA = ("discount", "horizon", "discount and horizon", "durations")


def with_criterion(rng, shape, criterion):
    """Return a random MDP whose budgets can be kept, and the arrays that it was made of."""
    arrays = random_arrays(rng, shape)
    size = len(arrays["allowed"])
    if criterion == "durations":
        arrays["durations"] = rng.choice([0.1, 1, 2.5, 40], arrays["allowed"].shape)
    else:
        arrays["terminal"] = (rng.random(size) < 0.2) & (np.arange(size) > 0)
    if "discount" in criterion:
        arrays["discount"] = rng.choice([0.01, 0.5, 0.9, 0.99])
    if "horizon" in criterion:
        arrays["horizon"] = rng.integers(1, 8)
    mdp = ConstrainedMDP(**arrays)
    spent = np.add(evaluate(mdp, random_table(mdp, rng)).costs, rng.choice([1e-3, 0.1]))
    return mdp.with_budget([None if rng.random() < 0.15 else one for one in spent]), arrays
