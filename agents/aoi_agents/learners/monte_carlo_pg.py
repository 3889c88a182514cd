"""REINFORCE: a natural policy gradient on Monte Carlo returns, which never bootstraps.

The agent knows the budget and nothing else. It judges an action by the penalties and transmissions
that really followed it, and not by a learned value of the next observation. So it needs no Markov
state, and its gradient holds where the channel is hidden or late.

The policy is a table of logits. After each rollout they move against the advantage of transmitting,
in penalties plus a price times transmissions. A PI controller sets that price from the overspend.
The agent reports how often it has lately transmitted in each state, since its play circles the
budget.
"""

import math

import numpy as np
from scipy.special import expit, logit

from aoi_agents.learners.averaging import LateAverage
from aoi_agents.tasks.link_task import Task
from aoi_gym.support.checks import Floats
from aoi_gym.support.jit import jit

SETTINGS = {
    "updates": 200,
    "rollout": 240,
    # Returns fade over this many mean intervals between two transmissions.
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

PENALTY, COST = range(2)


def learn(task: Task) -> None:
    """Play many copies of the link, and take a step after each rollout."""
    task.settings.update(SETTINGS)
    length = min(int(SETTINGS["rollout"]), task.steps)
    copies = min(math.ceil(task.steps / (SETTINGS["updates"] * length)), 1024)
    updates, envs = task.steps // (copies * length), task.make_vec(copies, observation="index")
    step_sizes = np.geomspace(SETTINGS["first_step"], SETTINGS["last_step"], updates)
    step_sizes *= min(1.0, math.sqrt(copies * length / SETTINGS["full_batch"]))

    size = math.prod(task.shape)
    logits = np.full(size, logit(min(task.budget, 0.7)))
    baseline, weights, means, integral = np.zeros((size, 2)), np.zeros(size), np.zeros(2), 0.0
    states, actions = np.empty((2, length, copies), np.int64)
    signals, average = np.empty((length, copies, 2)), LateAverage(task, SETTINGS["late"])

    def by_state(values: Floats) -> Floats:
        return np.column_stack([np.bincount(states.ravel(), one, size) for one in values.T])

    now, _ = envs.reset()
    for update, step_size in enumerate(step_sizes):
        chances, draws = expit(logits), task.rng.random((length, copies))
        for slot in range(length):
            states[slot], actions[slot] = now, draws[slot] < chances[now]
            now, _, _, _, info = envs.step(actions[slot])
            signals[slot, :, PENALTY], signals[slot, :, COST] = info["penalty"], info["cost"]
        visited, chosen = states.ravel(), actions.ravel()
        counts = by_state(np.column_stack([1 - chosen, chosen]))
        visits = counts.sum(axis=1)
        average.add(counts)
        task.report(average.policy())

        overspend = min(1.0, signals[..., COST].mean() / task.budget - 1)
        integral = max(0.0, integral + SETTINGS["integral"] * overspend)
        price = max(0.0, integral + SETTINGS["proportional"] * overspend)

        # Centring makes a return that the rollout cuts short right on average.
        means += max(0.3, 1 / (update + 1)) * (signals.mean(axis=(0, 1)) - means)
        horizon = SETTINGS["horizon"] / max(means[COST], task.budget / 8)
        returns = _returns(signals - means, 1 - 1 / min(horizon, SETTINGS["rollout"] / 3))
        weights = SETTINGS["baseline_memory"] * weights + visits
        baseline += by_state(returns - baseline[visited]) / np.maximum(weights, 1)[:, None]
        advantages = returns - baseline[visited]
        # Each signal is in units of its own spread, so that no setting depends on its size.
        advantages /= advantages.std(axis=0) + 1e-300

        slopes = by_state((chosen - chances[visited])[:, None] * advantages) @ [1, price]
        natural = slopes / (visits * chances * (1 - chances) + SETTINGS["damping"])
        logits -= (step_size * natural).clip(-1, 1)
        logits = logits.clip(-SETTINGS["max_logit"], SETTINGS["max_logit"])


@jit
def _returns(signals: Floats, discount: float) -> Floats:
    """Return the discounted sums from each slot on, with a row for each slot of each copy."""
    for slot in range(len(signals) - 2, -1, -1):
        signals[slot] += discount * signals[slot + 1]
    return signals.reshape(-1, 2)
