"""The fleet's work and its peers, for `speed.py`."""

import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse

from aoi_baselines import fleet_scores, score_fleet, solve_fleet, whittle_indices
from aoi_baselines.fleets import relaxation
from aoi_baselines.fleets.arms import mdp_indices
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.optimum import lp
from aoi_baselines.mdps.model import mdp_model
from aoi_gym import Channel, ConstrainedMDP, Fleet, Scenario
from aoi_gym.multiagent import parallel_env


def unlike(size: int) -> Fleet:
    """Sensors of about the paper's size that all differ, from a fixed seed."""
    rng = np.random.default_rng(0)

    def sensor() -> Scenario:
        success = rng.uniform(0.8, 1), rng.uniform(0.1, 0.5)
        channel = Channel.gilbert_elliott(correlation=rng.uniform(0.5, 0.95), success=success)
        age, dispersion = rng.integers((8, 4), (13, 9)).tolist()
        return Scenario(channel=channel, age_threshold=age, dispersion_threshold=dispersion)

    return Fleet([sensor() for _ in range(size)], 3 * size // 10, rng.uniform(1, 2, size))


def unlike_mdps(size: int) -> Fleet:
    """Sources of 20 ages that all differ, and that pay a little for each transmission."""

    def source(success: float) -> ConstrainedMDP:
        def step(age: int, send: int, rng: Any) -> Any:
            return 1 if send and rng.random() < success else min(age + 1, 20), age + send / 2, 0

        return ConstrainedMDP.from_step(step, 1, 2)

    return Fleet([*map(source, np.random.default_rng(0).uniform(0.4, 1, size))], size // 5)


def indexing(size: int = 1000) -> list[tuple[Any, int]]:
    """Return our work and markovianbandit's on one dense arm."""
    with np.errstate():  # Importing it makes NumPy raise errors.
        import markovianbandit

    rng = np.random.default_rng(0)
    moves, rewards = rng.dirichlet(np.ones(size), (2, size)), rng.random((2, size))
    mdp = ConstrainedMDP(moves, -rewards.T, by="action")

    def ours() -> None:
        mdp_indices._decided.cache_clear()
        mdp_model.cache_clear()
        whittle_indices(mdp)

    def theirs() -> None:
        markovianbandit.restless_bandit_from_P0P1_R0R1(*moves, *rewards).whittle_indices()

    return [(ours, 1), (theirs, 1)]


def steps(fleet: Fleet, copies: int, count: int) -> tuple[Any, int]:
    envs = gym.make_vec("AoIFleet-v0", copies, fleet=fleet)
    envs.reset(seed=0)
    batches = np.random.default_rng(0).uniform(-1, 1, (50, copies, fleet.size)).astype(np.float32)

    def play() -> None:
        for step in range(count):
            envs.step(batches[step % len(batches)])

    return play, count * copies * fleet.size


def afresh(function: Any, *arguments: Any, **options: Any) -> Any:
    """Call a solver with its caches emptied."""
    relaxation.relax.cache_clear()
    fleet_scores._joint_optimum.cache_clear()
    return function(*arguments, **options)


def megabytes(function: Any) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


def growing(size: int) -> dict[str, Any]:
    """The work whose time and memory must grow no faster than the fleet."""
    fleet, arms = unlike(size), unlike_mdps(size)
    return {
        "environment of MDPs": lambda: steps(arms, 16, 300)[0](),
        "bound of MDPs": lambda: afresh(relaxation.relax, arms),
        "fleet environment": lambda: steps(fleet, 16, 300)[0](),
        "score_fleet": lambda: afresh(score_fleet, fleet, "lagrangian", runs=16),
    }


def relaxed_program(fleet: Fleet) -> dict[str, Any]:
    """Return the arguments of `linprog` for all the sensors' LPs under one budget."""
    programs = []
    for sensor, weight in zip(fleet.sensors, fleet.weights, strict=True):
        model = build_model(sensor)
        programs.append(lp.program(model, model.cost(weight * model.violating / fleet.size), 1))
    return {
        "c": np.concatenate([one["c"] for one in programs]),
        "A_eq": sparse.block_diag([one["A_eq"] for one in programs], format="csr"),
        "b_eq": np.concatenate([one["b_eq"] for one in programs]),
        "A_ub": sparse.hstack([one["A_ub"] for one in programs], format="csr"),
        "b_ub": [fleet.capacity],
    }


def storm_seconds(size: int) -> tuple[float, float]:
    """Return Storm's time on the built model of default sensors with one slot, and its answer."""
    import stormpy

    def updates(i: int, sends: bool) -> str:
        stay = f"(c{i}=0 ? 0.95 : 0.05)"
        success = f"(c{i}=0 ? 0.95 : 0.2)" if sends else "0"
        outcomes = [(f"(1-{success})", f"(z{i}'=min(z{i}+1, 11))")]
        outcomes += [(success, f"(z{i}'=1) & (b{i}'=(z{i}>6 ? 1 : 0))")] * sends
        return " + ".join(
            f"{chance}*{move} : {update} & (c{i}'={state})"
            for chance, update in outcomes
            for state, move in enumerate((stay, f"(1-{stay})"))
        )

    lines = ["mdp"]
    for i in range(size):
        lines += [f"module sensor{i}", f"z{i} : [1..11]; b{i} : [0..1]; c{i} : [0..1];"]
        lines += [f"[serve{j}] true -> {updates(i, i == j)};" for j in range(size + 1)]
        lines += ["endmodule"]
    lines += ["rewards", *(f"z{i}>10 | b{i}=1 : 1/{size};" for i in range(size)), "endrewards"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fleet.prism").write_text("\n".join(lines))
        program = stormpy.parse_prism_program(str(Path(folder, "fleet.prism")))
    properties = stormpy.parse_properties("Rmin=? [LRA]", program)
    model = stormpy.build_model(program, properties)
    started = time.perf_counter()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    return time.perf_counter() - started, result.get_value(model.initial_states[0])


def optimum(size: int) -> float:
    return afresh(solve_fleet, Fleet([Scenario()] * size, 1)).optimum


def parallel_steps(env: Any, count: int) -> tuple[Any, int]:
    """Step a PettingZoo environment with actions that were drawn beforehand."""
    env.reset(seed=0)
    rng = np.random.default_rng(0)
    draws = rng.integers(2, size=(50, len(env.agents))).tolist()
    actions = [dict(zip(env.agents, row, strict=True)) for row in draws]

    def play() -> None:
        for step in range(count):
            env.step(actions[step % len(actions)])
            if not env.agents:
                env.reset()

    return play, count


def contending(size: int) -> Any:
    return parallel_env(Fleet([Scenario()] * size, 1, access="random"))
