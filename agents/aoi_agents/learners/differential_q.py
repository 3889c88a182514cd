"""Differential Q-learning (average reward, tabular) with dual ascent on the multiplier.

The agent knows the budget and nothing else. It learns one differential value for penalties and one
for transmissions, so that a new multiplier takes effect at once. Most copies of the link act
greedily on `penalties + multiplier * transmissions`, and the multiplier rises while they overspend.

The other copies are scouts, which only feed the values. A good policy all but never reaches a great
age, and nor do random slips from it, so a scout now and then stays silent for a long spell.

No policy that is greedy for one multiplier meets the budget, so the greedy policy keeps swinging
around it. The swings average out, though. So the agent reports how often it has lately chosen to
transmit in each state, which is the stationary policy with the same long-run averages.
"""

import math

import numpy as np

from aoi_agents.learners.averaging import LateAverage
from aoi_agents.tasks.link_task import Task
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.jit import jit

SETTINGS = {
    "num_envs": 250,
    # The n-th update of a state-action pair has the step size (1 + n) ** -decay.
    "decay": 0.6,
    "scouts": 0.3,
    # A scout's chances, in a slot, of falling silent and of taking the other action.
    "silence": 0.015,
    "slip": 0.25,
    # The step of the multiplier's logarithm for each slot is this over the root of the run's steps.
    "dual_step": 0.08,
    "late": 0.4,
}
REPORTS = 100
# A slack budget would drive that logarithm down without end.
_MOST_LOG = 50.0

PENALTY, COST = range(2)


def learn(task: Task) -> None:
    """Play many copies of the link that share one table."""
    task.settings.update(SETTINGS)
    num_envs = min(int(SETTINGS["num_envs"]), max(4, task.steps // 2000), task.steps)
    greedy = num_envs - int(SETTINGS["scouts"] * num_envs)
    envs = task.make_vec(num_envs, observation="index")
    states, _ = envs.reset()
    size = math.prod(task.shape)
    values, updates, gains = np.zeros((size, 2, 2)), np.zeros((size, 2)), np.zeros(2)
    shares, silent = np.full((size, 2), 0.5 / size), np.zeros(num_envs - greedy, np.int64)
    chances = SETTINGS["silence"], SETTINGS["slip"]
    log_price = penalties = 0.0
    dual_step = SETTINGS["dual_step"] / task.steps**0.5 * num_envs
    average = LateAverage(task.shape, SETTINGS["late"])

    rounds = np.arange(task.steps // num_envs)
    for part in np.array_split(rounds, min(REPORTS, len(rounds))):
        counts = np.zeros((size, 2))
        for _ in part:
            # The price is in units of the mean penalty, so that no setting depends on its size.
            multiplier = math.exp(log_price) * (penalties / task.played if penalties else 1.0)
            actions = _act(values, multiplier, states, counts, greedy)
            _scout(actions[greedy:], silent, task.rng.random(len(silent)), chances, task.shape[0])
            following, _, _, _, info = envs.step(actions)
            batch = states, actions, info["penalty"], info["cost"], following
            penalties += _update(
                values, gains, updates, shares, multiplier, batch, SETTINGS["decay"]
            )
            overspend = np.count_nonzero(info["cost"][:greedy]) / greedy / task.budget - 1
            log_price = min(max(log_price + dual_step * overspend, -_MOST_LOG), _MOST_LOG)
            states = following
        shares = counts / counts.sum()
        average.add(counts.sum(axis=1), counts[:, 1])
        task.report(average.policy())


@jit
def _greedy(values: Floats, multiplier: float, state: int) -> int:
    idle = values[state, 0, PENALTY] + multiplier * values[state, 0, COST]
    send = values[state, 1, PENALTY] + multiplier * values[state, 1, COST]
    return 1 if send <= idle else 0


@jit
def _act(values: Floats, multiplier: float, states: Integers, counts: Floats, n: int) -> Integers:
    """Return the greedy actions, and count those of the first `n` copies."""
    actions = np.empty(len(states), np.int64)
    for i in range(len(states)):
        actions[i] = _greedy(values, multiplier, states[i])
        counts[states[i], actions[i]] += i < n
    return actions


@jit
def _scout(
    actions: Integers, silent: Integers, draws: Floats, chances: tuple[float, float], longest: int
) -> None:
    silence, slip = chances
    for i in range(len(actions)):
        if silent[i] == 0 and draws[i] < silence:
            silent[i] = 1 + int(draws[i] / silence * longest)
        if silent[i] > 0:
            actions[i] = 0
            silent[i] -= 1
        elif draws[i] > 1 - slip:
            actions[i] ^= 1


@jit
def _update(
    values: Floats,
    gains: Floats,
    updates: Floats,
    shares: Floats,
    multiplier: float,
    batch: tuple[Integers, Integers, Floats, Floats, Integers],
    decay: float,
) -> float:
    """Learn from one slot of every copy, and return their total penalty."""
    states, actions, penalties, costs, following = batch
    for i in range(len(states)):
        state, action = states[i], actions[i]
        best = _greedy(values, multiplier, following[i])
        updates[state, action] += 1
        step_size = (1 + updates[state, action]) ** -decay
        for signal in (PENALTY, COST):
            observed = penalties[i] if signal == PENALTY else costs[i]
            error = observed - gains[signal] + values[following[i], best, signal]
            error -= values[state, action, signal]
            values[state, action, signal] += step_size * error
            # Each pair moves the gain by its share of the greedy play. Otherwise the noise of the
            # states that only scouts see would swamp a tiny gain.
            gains[signal] += step_size * error * shares[state, action]
    return float(penalties.sum())
