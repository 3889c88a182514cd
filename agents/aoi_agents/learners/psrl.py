"""Posterior sampling (PSRL) over the unknown channel.

The agent knows the age rules, the penalty, the budget, the delay, the retries and the number of
channel states. It does not know the transition matrix, the success probabilities or the retry
factor. In each round it draws a channel from its posterior, solves that channel exactly, and plays
the solution. It reports the solution for the posterior mean.
"""

import math

import numpy as np

from aoi_agents.inference.posteriors import SuccessPosterior, believed
from aoi_agents.learners import blind_psrl, fleet_psrl
from aoi_agents.tasks.fleet_task import FleetTask
from aoi_agents.tasks.link_task import Task
from aoi_baselines.optimum.solving import solve_quietly
from aoi_gym.link.scenario import count_histories
from aoi_gym.support.checks import Floats

# Each round is longer than the last by this share of the slots so far, as the posterior settles.
GROWTH = 0.1
FIRST_ROUND = 50


def learn(task: Task | FleetTask) -> None:
    """Play, and report a policy after each round."""
    if isinstance(task, FleetTask):
        fleet_psrl.learn(task)
    elif task.hide_channel:
        blind_psrl.learn(task)
    else:
        _learn_seen(task)


def _learn_seen(task: Task) -> None:
    task.settings.update(growth=GROWTH, first_round=FIRST_ROUND)
    delay = task.csi_delay
    histories = count_histories(delay, task.retries)
    n = task.shape[2] // histories
    # Dirichlet priors with the weight of one observation a row.
    moves, acks = np.full((n, n), 1 / n), np.zeros((task.retries + 1, n, 2))
    posterior = SuccessPosterior(acks, task.rng)

    def plan(transition: Floats, success: Floats, retry_factor: float) -> Floats:
        return solve_quietly(believed(task, transition, success, retry_factor)).policy

    env = task.make_env()
    observation, _ = env.reset()
    seen = observation[2] // histories
    # The ACK of each slot whose channel state has not been seen yet. None stands for idling.
    waiting: list[bool | None] = [None] * delay

    while task.played < task.steps:
        drawn = np.array([task.rng.dirichlet(row) for row in moves])
        policy = plan(drawn, *posterior.draw())
        length = min(max(FIRST_ROUND, math.ceil(GROWTH * task.played)), task.steps - task.played)
        for _ in range(length):
            transmit = task.rng.random() < policy[tuple(observation)]
            attempt = observation[2] % (task.retries + 1)
            observation, _, _, _, info = env.step(transmit)
            waiting.append(info["delivered"] if transmit else None)
            if (ack := waiting.pop(0)) is not None:
                acks[attempt, seen, int(ack)] += 1
            following = observation[2] // histories
            moves[seen, following] += 1
            seen = following
        task.report(plan(moves, *posterior.mean()))
