"""REINFORCE: a natural policy gradient on Monte Carlo returns, which never bootstraps.

The agent knows the budgets and the allowed actions, and nothing else. It judges an action by the
penalties and costs that really followed it, and not by a learned value of the next observation. So
it needs no Markov state, and its gradient holds where the channel is hidden or late.

The policy is a table of logits. After each rollout they move against each action's advantage, in
penalties plus prices times costs. A PI controller sets each price from the overspend. The agent
reports how often it has lately taken each action in each state, since its play circles the budgets.
"""

import math

import numpy as np
from scipy.special import softmax

from aoi_agents.learners.averaging import LateAverage
from aoi_agents.learners.choices import choices
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.table_task import TableTask
from aoi_gym.support.checks import Floats
from aoi_gym.support.jit import jit

SETTINGS = Hyperparameters(
    {
        "updates": 200,
        "rollout": 240,
        # Returns fade over this many mean intervals between two slots with a cost.
        "horizon": 5.0,
        "first_step": 3.0,
        "last_step": 0.7,
        # A rollout with fewer slots than this is noisier, and gets a shorter step.
        "full_batch": 1000,
        # Added to a state's Fisher information, so that a few visits move its logit only a little.
        "damping": 10.0,
        "max_logit": 7.0,
        "baseline_memory": 0.7,
        "proportional": 1.0,
        "integral": 0.1,
        "late": 0.3,
    }
)


def learn(task: TableTask) -> None:
    """Play many copies, and take a step after each rollout."""
    task.settings.update(SETTINGS)
    length = min(int(SETTINGS["rollout"]), task.steps)
    copies = min(math.ceil(task.steps / (SETTINGS["updates"] * length)), 1024)
    updates, envs = task.steps // (copies * length), task.make_vec(copies, observation="index")
    step_sizes = np.geomspace(SETTINGS["first_step"], SETTINGS["last_step"], updates)
    step_sizes *= min(1.0, math.sqrt(copies * length / SETTINGS["full_batch"]))

    allowed, budgets, rate = choices(task), np.array(task.budgets), min(task.first_rate, 0.7)
    size, options = len(allowed), allowed.sum(axis=1, keepdims=True)
    is_first = np.arange(allowed.shape[1]) == allowed.argmax(axis=1)[:, None]
    logits = np.log(np.where(is_first, 1 - rate, rate / np.maximum(options - 1, 1)))
    logits[~allowed] = -np.inf
    states, actions = np.empty((2, length, copies), np.int64)
    signals, average = (
        np.empty((length, copies, 1 + len(budgets))),
        LateAverage(task, SETTINGS["late"]),
    )
    baseline, weights = np.zeros((size, signals.shape[2])), np.zeros(size)
    means, integral, spending = np.zeros(signals.shape[2]), np.zeros(len(budgets)), 0.0
    units = np.where(np.isin(budgets, (0, np.inf)), 1.0, np.abs(budgets))

    def by_state(values: Floats) -> Floats:
        return np.column_stack([np.bincount(states.ravel(), one, size) for one in values.T])

    now, _ = envs.reset()
    for update, step_size in enumerate(step_sizes):
        chances, draws = softmax(logits, axis=1), task.rng.random((length, copies, 1))
        edges = chances[:, ::-1].cumsum(axis=1)
        edges = edges[:, :-1] / edges[:, -1:]
        for slot in range(length):
            states[slot], actions[slot] = now, (draws[slot] < edges[now]).sum(axis=1)
            now, _, _, _, info = envs.step(actions[slot])
            signals[slot, :, 0], signals[slot, :, 1:] = info["penalty"], info["costs"]
        visited, taken = states.ravel(), actions.reshape(-1, 1) == np.arange(allowed.shape[1])
        visits = (counts := by_state(taken)).sum(axis=1)
        average.add(counts)
        task.report(average.policy())

        latest = signals.mean(axis=(0, 1))
        overspend = np.clip(latest[1:] / units - budgets / units, -1, 1)
        integral = np.maximum(0.0, integral + SETTINGS["integral"] * overspend)
        prices = np.maximum(0.0, integral + SETTINGS["proportional"] * overspend)

        # Centring makes a return that the rollout cuts short right on average.
        means += (fresh := max(0.3, 1 / (update + 1))) * (latest - means)
        spending += fresh * (signals[..., 1:].any(axis=2).mean() - spending)
        horizon = SETTINGS["horizon"] / max(spending, task.first_rate / 8)
        returns = _returns(signals - means, 1 - 1 / min(horizon, SETTINGS["rollout"] / 3))
        weights = SETTINGS["baseline_memory"] * weights + visits
        baseline += by_state(returns - baseline[visited]) / np.maximum(weights, 1)[:, None]
        advantages = returns - baseline[visited]
        # Each signal is in units of its own spread, so that no setting depends on its size.
        advantages /= advantages.std(axis=0) + 1e-300

        slopes = by_state((taken - chances[visited]) * (advantages @ [1, *prices])[:, None])
        # This compares each action with all the others, and their logits move as well.
        natural = slopes / (visits[:, None] * chances * (1 - chances) + SETTINGS["damping"])
        logits -= (step_size * natural).clip(-1, 1) * (1 - 1 / options)
        logits = (logits - logits.max(axis=1, keepdims=True)).clip(-SETTINGS["max_logit"])
        logits[~allowed] = -np.inf


@jit
def _returns(signals: Floats, discount: float) -> Floats:
    """Return the discounted sums from each slot on, with a row for each slot of each copy."""
    for slot in range(len(signals) - 2, -1, -1):
        signals[slot] += discount * signals[slot + 1]
    return signals.reshape(-1, signals.shape[2])
