"""Agents with a small memory, and their true metrics from the chain that includes it."""

from typing import NamedTuple

import numpy as np

from aoi_baselines import solve
from aoi_baselines.links.chains.model import build_model, outcome_matrices
from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.links.scores import score_metrics


class Machine(NamedTuple):
    """`chances[memory]` is a table, and `following[memory, action]` is the next memory."""

    chances: np.ndarray
    following: np.ndarray

    def player(self, seed):
        """Return a function of one factored observation after another, or of batches of them."""
        rng, memory = np.random.default_rng([seed, 1]), 0

        def act(seen):
            nonlocal memory
            action = 1 * (rng.random(seen.shape[:-1]) < self.chances[memory, *seen.T])
            memory = self.following[memory, action]
            return action

        return act

    def truth(self, link):
        model = build_model(link)
        idle, lost, delivered = (one.toarray() for one in outcome_matrices(model))
        size, memories = len(idle), len(self.chances)
        sends = np.broadcast_to(self.chances, (memories, *model.shape)).reshape(memories, size)
        chain = np.zeros((memories, size, memories, size))
        for memory, (if_idle, if_sent) in enumerate(self.following):
            chain[memory, :, if_idle] += (1 - sends[memory, :, None]) * idle
            chain[memory, :, if_sent] += sends[memory, :, None] * (lost + delivered)
        chain = (chain.reshape(memories * size, -1) + np.eye(memories * size)) / 2
        for _ in range(40):
            chain = chain @ chain
            chain /= chain.sum(axis=1, keepdims=True)
        shares = chain[0].reshape(memories, size)
        violation = shares.sum(axis=0) @ model.violating.ravel()
        return score_metrics(link, Metrics(violation, 0, 0, np.vdot(shares, sends), 0, 0, 0))


def table(link):
    return Machine(solve(link).policy[None], np.zeros((1, 2), int))


def noisy(link, noise=0.1):
    return Machine(table(link).chances * (1 - noise) + noise / 2, np.zeros((1, 2), int))


def periodic(link, period=3):
    chances = np.zeros((period, *link.shape))
    chances[0] = 1
    return Machine(chances, np.roll(np.arange(period), -1)[:, None].repeat(2, axis=1))


def sticky(link, chance=0.25):
    wanted = (1 - chance) * solve(link).policy
    return Machine(np.array([wanted, wanted + chance]), np.array([[0, 1], [0, 1]]))


def token_bucket(link, size=20, gain=2, cost=5):
    levels = np.arange(size + 1)
    chances = (levels >= cost)[:, None, None, None] * solve(link).policy
    return Machine(chances, np.clip(levels[:, None] + [gain, gain - cost], 0, size))
