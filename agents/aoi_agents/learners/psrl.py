"""Posterior sampling (PSRL) over the unknown channel.

The agent knows the age rules, the penalty, the budget, the delay, how its sensor works and the
number of channel states. It does not know the transition matrix, the success probabilities, the
retry factor, or the rates of arrivals and harvests. In each round it draws those from its
posterior, solves that link exactly, and plays the solution. It reports the solution for the
posterior mean.
"""

import math

import numpy as np

from aoi_agents.inference.posteriors import SuccessPosterior, believed, count_histories
from aoi_agents.inference.sensor_rates import RatePosterior
from aoi_agents.learners import blind_psrl
from aoi_agents.runs.hyperparameters import Hyperparameters
from aoi_agents.tasks.link_task import Task
from aoi_baselines.links.optimum.solving import solve_quietly
from aoi_gym.support.checks import Floats
from aoi_gym.traces.trace import IDLE

# Each round is longer than the last by this share of the slots so far, as the posterior settles.
SETTINGS = Hyperparameters({"growth": 0.1, "first_round": 50})


def learn(task: Task) -> None:
    """Play, and report a policy after each round."""
    if task.hide_channel:
        blind_psrl.learn(task)
        return
    task.settings.update(SETTINGS)
    delay = task.csi_delay
    histories, shown = count_histories(task), math.prod(task.axes[3:])
    n = task.axes[2] // histories
    # Dirichlet priors with the weight of one observation a row.
    moves, acks = np.full((n, n), 1 / n), np.zeros((1 if delay else histories, n, 2))
    posterior, own_moves = SuccessPosterior(acks, task.rng), np.zeros((shown, 3, shown))

    def plan(transition: Floats, success: tuple[Floats, float], rates: dict[str, float]) -> Floats:
        chances, factor = success
        return solve_quietly(believed(task, transition, chances, factor, **rates)).policy

    env = task.make_env()
    observation, _ = env.reset()
    known, own = divmod(int(observation[2]), shown)
    # The outcome of each slot whose channel state has not been seen yet.
    waiting = [IDLE] * delay

    while task.played < task.steps:
        drawn = np.array([task.rng.dirichlet(row) for row in moves])
        policy = plan(drawn, posterior.draw(), RatePosterior(task, own_moves, task.rng).draw())
        length = max(SETTINGS["first_round"], math.ceil(SETTINGS["growth"] * task.played))
        length = min(length, task.steps - task.played)
        for _ in range(length):
            observation, _, _, _, info = env.step(task.rng.random() < policy[tuple(observation)])
            waiting.append(outcome := int(info["delivered"]) if info["cost"] else IDLE)
            if (ack := waiting.pop(0)) != IDLE:
                acks[known % len(acks), known // histories, ack] += 1
            next_known, next_own = divmod(int(observation[2]), shown)
            moves[known // histories, next_known // histories] += 1
            own_moves[own, outcome, next_own] += 1
            known, own = next_known, next_own
        task.report(plan(moves, posterior.mean(), RatePosterior(task, own_moves, task.rng).mean()))
