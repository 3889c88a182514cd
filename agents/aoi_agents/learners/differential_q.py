"""Differential Q-learning (average reward, tabular) with dual ascent on the multiplier.

The agent knows the budgets and the allowed actions, and nothing else. It learns one differential
value for the penalty and one for each cost, so that new multipliers take effect at once. Most
copies act greedily on `penalty + multipliers . costs`, and a multiplier rises while they overspend.
The other copies are scouts, which only feed the values. A good policy all but never reaches a great
age, and nor do random slips from it, so a scout now and then keeps to the first action for long.

No policy that is greedy for one multiplier meets the budget, so the greedy policy keeps swinging
around it. The swings average out, though. So the agent reports how often it has lately chosen each
action in each state, which is the stationary policy with the same long-run averages.
"""

import math

import numpy as np

from aoi_agents.learners.averaging import LateAverage
from aoi_agents.learners.choices import choices
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.table_task import TableTask
from aoi_gym.support.checks import Flags, Floats, Integers
from aoi_gym.support.jit import inlined, jit

SETTINGS = Hyperparameters(
    {
        "num_envs": 250,
        # The n-th update of a state-action pair has the step size (1 + n) ** -decay.
        "decay": 0.6,
        "scouts": 0.3,
        # A scout's chances, in a slot, of falling silent and of taking another action.
        "silence": 0.015,
        "slip": 0.25,
        # The multiplier's logarithm steps, for each slot, by this over the root of the run's steps.
        "dual_step": 0.08,
        "late": 0.4,
    }
)
REPORTS = 100
# A slack budget would drive that logarithm down without end.
_MOST_LOG = 50.0


def learn(task: TableTask) -> None:
    """Play many copies that share one table."""
    task.settings.update(SETTINGS)
    num_envs = min(int(SETTINGS["num_envs"]), max(4, task.steps // 2000), task.steps)
    greedy = num_envs - int(SETTINGS["scouts"] * num_envs)
    envs = task.make_vec(num_envs, observation="index")
    states, _ = envs.reset()
    allowed, budgets = choices(task), np.array(task.budgets)
    values, updates = np.zeros((*allowed.shape, 1 + len(budgets))), np.zeros(allowed.shape)
    gains, shares = np.zeros(1 + len(budgets)), allowed / allowed.sum()
    silent = np.zeros(num_envs - greedy, np.int64)
    chances = SETTINGS["silence"], SETTINGS["slip"], float(task.longest_wait)
    # The logarithm of each price, and the largest size of each cost so far.
    duals, prices, penalties = np.zeros((2, len(budgets))), np.zeros(len(budgets)), 0.0
    dual_step = SETTINGS["dual_step"] / task.steps**0.5 * num_envs
    average = LateAverage(task, SETTINGS["late"])
    rounds = np.arange(task.steps // num_envs)
    for part in np.array_split(rounds, min(REPORTS, len(rounds))):
        counts = np.zeros(allowed.shape)
        for _ in part:
            # A price is in units of the mean penalty, so that no setting depends on its size.
            _set_prices(prices, duals, budgets, penalties / task.played if penalties else 1.0)
            actions = _act(values, allowed, prices, states, counts, greedy)
            draws = task.rng.random(len(silent))
            _scout(actions[greedy:], allowed, states[greedy:], silent, draws, chances)
            following, _, _, _, info = envs.step(actions)
            costs = info["costs"]
            batch = states, actions, info["penalty"], np.ascontiguousarray(costs), following
            tables = values, gains, updates, shares
            penalties += _update(tables, allowed, prices, batch, SETTINGS["decay"])
            _ascend(duals, budgets, batch[3], greedy, dual_step)
            states = following
        shares = counts / counts.sum()
        average.add(counts)
        task.report(average.policy())


@jit
def _set_prices(prices: Floats, duals: Floats, budgets: Floats, unit: float) -> None:
    for k in range(len(prices)):
        prices[k] = math.exp(duals[0, k]) * unit / (duals[1, k] or 1.0) * (budgets[k] < math.inf)


@jit
def _ascend(duals: Floats, budgets: Floats, costs: Floats, greedy: int, step: float) -> None:
    """Move each price by the share of its budget that the greedy copies overspent."""
    for k in range(len(budgets)):
        total = 0.0
        for i in range(len(costs)):
            total += costs[i, k] * (i < greedy)
            duals[1, k] = max(duals[1, k], abs(costs[i, k]))
        if budgets[k] < math.inf:
            unit = abs(budgets[k]) or duals[1, k] or 1.0
            overspend = total / greedy / unit - budgets[k] / unit
            duals[0, k] = min(max(duals[0, k] + step * overspend, -_MOST_LOG), _MOST_LOG)


@inlined
def _greedy(values: Floats, allowed: Flags, prices: Floats, state: int) -> int:
    """Ties go to the last action, which on a link transmits."""
    best, least = -1, math.inf
    for action in range(values.shape[1]):
        value = values[state, action, 0]
        for k in range(len(prices)):
            value += prices[k] * values[state, action, 1 + k]
        if allowed[state, action] and (best < 0 or value <= least):
            best, least = action, value
    return best


@jit
def _act(
    values: Floats, allowed: Flags, prices: Floats, states: Integers, counts: Floats, n: int
) -> Integers:
    """Return the greedy actions, and count those of the first `n` copies."""
    actions = np.empty(len(states), np.int64)
    for i in range(len(states)):
        actions[i] = _greedy(values, allowed, prices, states[i])
        counts[states[i], actions[i]] += i < n
    return actions


@jit
def _scout(
    actions: Integers,
    allowed: Flags,
    states: Integers,
    silent: Integers,
    draws: Floats,
    chances: tuple[float, float, float],
) -> None:
    silence, slip, longest = chances
    for i in range(len(actions)):
        own, onward = allowed[states[i]], 0
        if silent[i] == 0 and draws[i] < silence:
            silent[i] = 1 + int(draws[i] / silence * longest)
        if silent[i] > 0:
            actions[i], onward = -1, 1
            silent[i] -= 1
        elif draws[i] > 1 - slip:
            onward = 1 + int((1 - draws[i]) / slip * (own.sum() - 1))
        while onward:  # Go on by so many allowed actions, in a circle.
            actions[i] = (actions[i] + 1) % len(own)
            onward -= own[actions[i]]


@jit
def _update(
    tables: tuple[Floats, Floats, Floats, Floats],
    allowed: Flags,
    prices: Floats,
    batch: tuple[Integers, Integers, Floats, Floats, Integers],
    decay: float,
) -> float:
    """Learn from one slot of every copy, and return the total size of their penalties."""
    values, gains, updates, shares = tables
    states, actions, penalties, costs, following = batch
    total = 0.0
    for i in range(len(states)):
        state, action, total = states[i], actions[i], total + abs(penalties[i])
        best = _greedy(values, allowed, prices, following[i])
        updates[state, action] += 1
        step_size = (1 + updates[state, action]) ** -decay
        for signal in range(len(gains)):
            observed = costs[i, signal - 1] if signal else penalties[i]
            error = observed - gains[signal] + values[following[i], best, signal]
            error -= values[state, action, signal]
            values[state, action, signal] += step_size * error
            # Each pair moves the gain by its share of the greedy play. Otherwise the noise of the
            # states that only scouts see would swamp a tiny gain.
            gains[signal] += step_size * error * shares[state, action]
    return total
