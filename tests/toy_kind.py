"""A kind of problem that the package knows nothing of: pick the coin that fails least."""

from dataclasses import dataclass
from types import SimpleNamespace

import gymnasium as gym
import numpy as np

from aoi_baselines.kind import Kind
from aoi_gym.problem import Problem


@dataclass(frozen=True)
class Coins(Problem):
    key, noun, marks = "coins", "a set of coins", ("failures",)
    failures: tuple

    @classmethod
    def from_dict(cls, settings):
        return cls(tuple(settings["failures"]))

    def to_dict(self):
        return {"failures": list(self.failures)}


class CoinsEnv(gym.Env):
    def __init__(self, coins, observation):
        self.failures = coins.failures
        self.observation_space = gym.spaces.Discrete(1)
        self.action_space = gym.spaces.Discrete(len(coins.failures))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        penalty = float(self.np_random.random() < self.failures[action])
        return 0, -penalty, False, False, {"penalty": penalty, "cost": 0}


@dataclass(frozen=True)
class CoinsScore:
    optimum: float
    gap: float
    relative_gap: float
    exact: bool = True


class CoinsKind(Kind):
    problem_class, score_class, env_class, name = Coins, CoinsScore, CoinsEnv, "coins"

    def solve(self):
        failures = np.array(self.problem.failures)
        return SimpleNamespace(policy=1.0 * (failures == failures.min()), bound=failures.min())

    def score(self, policy):
        best = min(self.problem.failures)
        gap = float(np.dot(policy, self.problem.failures) - best)
        return CoinsScore(best, gap, gap / best)

    def uniform_policy(self):
        return np.full(len(self.problem.failures), 1 / len(self.problem.failures))


def learn(task):
    env = task.make_env()
    env.reset()
    count = env.action_space.n
    rewards = [sum(env.step(coin)[1] for _ in range(task.steps // count)) for coin in range(count)]
    task.report(np.arange(count) == np.argmax(rewards))
