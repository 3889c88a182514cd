"""Posterior sampling for a sensor that sees only its ACKs.

The agent does not know how many states the channel has. In each round it fits hidden channels of a
few sizes to all its ACKs, with idle slots unobserved, and keeps the one with the best information
criterion. It plays the best blind table of a channel drawn around that fit, and reports the table
of the fit itself. The draw is approximate: it takes the fit's expected counts as if they were seen.
"""

import math

import numpy as np

from aoi_agents.inference.posteriors import MOST_HIDDEN_STATES, believed, hidden_fit
from aoi_agents.inference.sensor_rates import RatePosterior
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.link_task import Task
from aoi_baselines.links.optimum.blind import plan_blind
from aoi_gym import InputError
from aoi_gym.support.checks import Floats
from aoi_gym.traces.fitting.baum_welch import Observed
from aoi_gym.traces.trace import IDLE

SETTINGS = Hyperparameters({"growth": 0.5, "first_round": 500, "most_states": MOST_HIDDEN_STATES})


def learn(task: Task) -> None:
    """Play one link, and report a policy after each round."""
    if task.retries:
        raise InputError("psrl cannot learn a hidden channel with retries; use ppo or a2c")
    task.settings.update(SETTINGS)
    env = task.make_env()
    observation, _ = env.reset()
    outcomes, own_moves = bytearray(), np.zeros((task.shape[2], 3, task.shape[2]))
    policy = best = np.full(task.shape, task.budget)

    def plan(transition: Floats, success: Floats, rates: dict[str, float], quick: bool) -> Floats:
        return plan_blind(believed(task, transition, success.clip(1e-9), **rates), [best], quick)

    while task.played < task.steps:
        length = max(int(SETTINGS["first_round"]), math.ceil(SETTINGS["growth"] * task.played))
        for _ in range(min(length, task.steps - task.played)):
            own, transmit = observation[2], task.rng.random() < policy[tuple(observation)]
            observation, _, _, _, info = env.step(transmit)
            outcomes.append(info["delivered"] if info["cost"] else IDLE)
            own_moves[own, outcomes[-1], observation[2]] += 1
        rates = RatePosterior(task, own_moves, task.rng)
        observed = Observed([np.array(outcomes, np.uint8)])
        fit = hidden_fit(observed, len(outcomes) - outcomes.count(IDLE))
        moves, acks, _ = observed.counts(fit.transition, fit.success)
        moves, acks = moves + 1 / len(moves), acks + 1
        best = plan(moves, acks[:, 1] / acks.sum(axis=1), rates.mean(), task.played < task.steps)
        task.report(best)
        if task.played < task.steps:
            drawn = np.array([task.rng.dirichlet(row) for row in moves])
            policy = plan(drawn, task.rng.beta(acks[:, 1], acks[:, 0]), rates.draw(), True)
