"""Our own speed, beside that of the last release in the same run. `make bench` runs it.

Each side is a process of its own, and they take turns at each work. The exit code is 1 if any work
has become over 20% slower. An argument names another commit.
"""

import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from releases import LAST_RELEASE, ROOT, checkout, environment
from timing import duration, seconds_each

from aoi_agents import train
from aoi_baselines import evaluate, score_fleet, simulate, solve, solve_fleet
from aoi_cli.display import print_table
from aoi_gym import Channel, Fleet, Scenario

MOST_LOSS = 1.2


def steps(name: str, copies: int, count: int, **options: object) -> Callable[[], object]:
    """Step copies of an environment, or with 0 copies a single one."""
    env = gym.make_vec(name, copies, **options) if copies else gym.make(name, max_episode_steps=-1)
    env.reset(seed=0)
    env.action_space.seed(1)
    actions = [env.action_space.sample() for _ in range(50)]
    return lambda: all(env.step(actions[step % 50]) for step in range(count))


def dense(**settings: object) -> Scenario:
    jumps = np.random.default_rng(0).dirichlet(np.ones(16), 16)
    channel = Channel(0.9 * np.eye(16) + 0.1 * jumps, np.linspace(0.05, 0.95, 16))
    return replace(
        Scenario(channel=channel, age_threshold=100, dispersion_threshold=60), **settings
    )


def bound() -> Callable[[], object]:
    """Each fleet is new, so no cache holds its bound."""
    rng = np.random.default_rng(0)

    def sensor() -> Scenario:
        correlation = rng.uniform(0.5, 0.95)
        return Scenario(
            channel=Channel.gilbert_elliott(correlation=correlation, success=(0.9, 0.2))
        )

    return lambda: solve_fleet(Fleet([sensor() for _ in range(100)], 30))


def repeated(count: int, function: Callable[..., object], *given: object) -> Callable[[], object]:
    return lambda: [function(*given) for _ in range(count)]


# These use public names alone, so that every release can run them.
WORKS: dict[str, Callable[[], Callable[[], object]]] = {
    "solve, 3,232 states": lambda: repeated(3, solve, dense(budget=0.03)),
    "solve, 44 states": lambda: repeated(100, solve, Scenario()),
    "solve, mean age, 6,400 states": lambda: partial(
        solve, dense(penalty="age", age_cap=200, budget=0.05)
    ),
    "solve, a battery of 100": lambda: repeated(
        3, solve, Scenario(battery=100, harvest_rate=0.4, budget=1)
    ),
    "evaluate": lambda: repeated(200, evaluate, Scenario(), np.full((11, 2, 2), 0.4)),
    "simulate": lambda: partial(simulate, Scenario(), solve().policy),
    "bound, 100 unlike sensors": bound,
    "score, 100 sensors": lambda: partial(score_fleet, "fleet-100", "lagrangian", slots=400),
    "single step": lambda: steps("AoI-v0", 0, 30_000),
    "vector step": lambda: steps("AoI-v0", 4096, 1001),
    "vector step, retries": lambda: steps("AoI-Retries-v0", 4096, 1001),
    "recording vector step": lambda: steps("AoI-v0", 4096, 1001, record=True),
    "MDP's recording step": lambda: steps("AoIMDP-v0", 4096, 1001, record=True),
    "train, psrl": lambda: partial(train, "psrl", "paper"),
    "train, differential-q": lambda: partial(train, "differential-q", "paper", steps=500_000),
    "fleet's single step": lambda: steps("AoIFleet-3-v0", 0, 10_000),
    "fleet's vector step": lambda: steps("AoIFleet-100-v0", 40, 1001),
    "fleet's recording step": lambda: steps("AoIFleet-100-v0", 40, 1001, record=True),
}


def serve() -> None:
    """Do each work that is named on standard input, and answer when it is done."""
    made = cache(lambda name: WORKS[name]())
    for line in sys.stdin:
        made(line.strip())()
        print(flush=True)


def ask(side: subprocess.Popen[str], name: str) -> None:
    print(name, file=side.stdin, flush=True)
    if not side.stdout.readline():
        sys.exit(f"{name} failed")


def start(code: Path) -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=environment(code), **pipes)


def main(commit: str = LAST_RELEASE) -> int:
    rows = []
    with checkout(commit) as folder, start(folder) as old, start(ROOT) as new:
        for name in WORKS:
            then, now = seconds_each(*((partial(ask, one, name), 1) for one in (old, new)))
            verdict = "SLOWER" if now > MOST_LOSS * then else "kept"
            rows.append((name, duration(then), duration(now), f"{then / now:.2f}x", verdict))
    print_table(["what", f"at {commit}", "now", "speed", ""], rows)
    return int(any(row[-1] != "kept" for row in rows))


if __name__ == "__main__":
    sys.exit(serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:]))
