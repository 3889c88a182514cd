"""Speed and memory, as ratios to peers measured in the same run. Run it with `make bench`.

Each time is the least of several rounds, and the two sides of a ratio take turns, so that a
busy machine slows both. The exit code is 1 if a target is missed.
"""

import multiprocessing
import platform
import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import fleets
import gymnasium as gym
import logs
import mdps
import numpy as np
from scipy.optimize import linprog
from timing import Work, duration, seconds_each

from aoi_baselines import evaluate, simulate, solve, solve_fleet, to_prism
from aoi_baselines.links.chains.model import build_model
from aoi_baselines.links.chains.tails import state_costs
from aoi_baselines.links.optimum import lp
from aoi_cli.display import print_table
from aoi_gym import Channel, Scenario
from aoi_gym.support.tiered import LEDGER
from aoi_gym.traces import fit_channel, read_trace

NUM_ENVS = 4096


def dense_scenario(states: int, age: int, dispersion: int, budget: float) -> Scenario:
    """A slow channel in which every move is possible, from a fixed seed."""
    jumps = np.random.default_rng(0).dirichlet(np.ones(states), states)
    channel = Channel(0.9 * np.eye(states) + 0.1 * jumps, np.linspace(0.05, 0.95, states))
    return Scenario(
        channel=channel, age_threshold=age, dispersion_threshold=dispersion, budget=budget
    )


def single_steps(env_id: str, steps: int = 50_000) -> Work:
    env = gym.make(env_id)
    env.reset(seed=0)
    rng, space = np.random.default_rng(0), env.action_space
    if isinstance(space, gym.spaces.Discrete):
        actions = rng.integers(space.n, size=steps).tolist()
    else:
        actions = list(rng.uniform(-1, 1, (steps, *space.shape)).astype(space.dtype))

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return play, steps


def vector_steps(envs: Any, choices: int, steps: int, dtype: Any = np.int64) -> Work:
    envs.reset()
    batches = np.random.default_rng(0).integers(choices, size=(50, NUM_ENVS)).astype(dtype)

    def play() -> None:
        for step in range(steps):
            envs.step(batches[step % len(batches)])

    return play, steps * NUM_ENVS


def solves(scenario: Scenario, count: int) -> Work:
    return lambda: [solve(scenario) for _ in range(count)], count


def lp_solves(scenario: Scenario, count: int) -> Work:
    model = build_model(scenario)
    program = lp.program(model, model.cost(state_costs(model, model.penalty)), scenario.budget)
    return lambda: [linprog(**program) for _ in range(count)], count


def storm_seconds(scenario: Scenario) -> tuple[float, float]:
    """Return the time that Storm takes to check the built model, and its answer."""
    import stormpy

    query = f'multi(R{{"violation"}}min=? [LRA], R{{"sent"}}<={scenario.budget} [LRA])'
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "link.prism")
        path.write_text(to_prism(scenario))
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(query, program)
    model = stormpy.build_model(program, properties)
    started = time.perf_counter()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    return time.perf_counter() - started, result.get_value(model.initial_states[0])


def solver_memory(scenario: Scenario) -> tuple[float, float, float]:
    """Return the megabytes that `solve` adds at its peak, the process's peak, and the seconds."""
    solve(Scenario())
    started = time.perf_counter()
    tracemalloc.start()  # It sees NumPy's arrays and numba's alike.
    solve(scenario)
    added = tracemalloc.get_traced_memory()[1] / 1e6
    return added, peak_megabytes(), time.perf_counter() - started


def log_memory(path: Path) -> float:
    """Return the process's peak for reading a long sequence log."""
    read_trace(path, sequence=1)
    return peak_megabytes()


def log_figures() -> tuple[list[float], list[float]]:
    """Return the peaks with one column and with ten, then our times and pandas's, in turn."""
    with tempfile.TemporaryDirectory() as folder:
        narrow, wide = Path(folder, "narrow.csv"), Path(folder, "wide.csv")
        logs.write_table(narrow, 0)
        logs.write_table(wide, 9)
        peaks = [in_new_process(log_memory, path) for path in (narrow, wide)]
        works = (
            lambda: read_trace(narrow, sequence=1),
            lambda: logs.pandas_column(narrow, 0),
            lambda: read_trace(wide, signal=2, above=-85),
            lambda: logs.pandas_column(wide, 1),
        )
        return peaks, seconds_each(*((work, 1) for work in works), rounds=3)


def mdp_memory(cap: int) -> float:
    """Return the bytes that building and solving add at their peak, for each move."""
    solve("power")
    tracemalloc.start()
    mdps.solve_afresh(mdp := mdps.build(cap))
    return tracemalloc.get_traced_memory()[1] / len(mdp.tables.targets)


def mdp_ratios() -> list[tuple[str, str, float, float, float]]:
    sensor, sources = mdps.build(), mdps.two_sources()
    built = seconds_each((mdps.build, 1), (mdps.plain_calls(sensor), 1), rounds=7)
    stepped = seconds_each(
        vector_steps(gym.make_vec("AoIMDP-v0", NUM_ENVS, mdp=sensor), 4, 1001),
        vector_steps(gym.make_vec("CartPole-v1", NUM_ENVS), 2, 500),
    )
    program = mdps.program(sources)
    solved = seconds_each(
        (lambda: mdps.solve_afresh(sources), 1), (lambda: linprog(**program), 1), rounds=7
    )
    (ours,) = seconds_each((lambda: mdps.solve_afresh(sensor), 1), rounds=3)
    program, started = mdps.program(sensor), time.perf_counter()
    is_stopped = linprog(**program, options={"time_limit": 100 * ours}).status == 1
    peer = f"linprog{', stopped' * is_stopped}"
    return [
        ("solve, an MDP with a battery", peer, ours, time.perf_counter() - started, 20),
        ("solve, an MDP of two sources", "linprog", *solved, 20),
        ("build an MDP", "its step, once a path", *built, 1 / 1.5),
        ("vector step, an MDP", "vector CartPole-v1", *stepped, 3),
    ]


def criterion_ratios() -> list[tuple[str, str, float, float, float]]:
    queues, free, limited = mdps.two_queues(), *(mdps.two_sources(x, 0.99) for x in (None, 50))
    program = mdps.program(limited)

    def beside(mdp: Any, peer: Callable[[], object], rounds: int) -> list[float]:
        return seconds_each((lambda: mdps.solve_afresh(mdp), 1), (peer, 1), rounds=rounds)

    return [
        ("solve, two queues", "splu", *beside(queues, mdps.factorising(queues), 1), 1 / 50),
        ("solve, a discount", "QuantEcon", *beside(free, mdps.quantecon_solving(free), 9), 1),
        ("the same with a budget", "linprog", *beside(limited, lambda: linprog(**program), 2), 20),
    ]


def growth_rows(what: str, beside: str, many: Any, few: Any, limit: int) -> list[tuple[Any, ...]]:
    """Return the rows of the time and the memory of two sizes of one work."""
    times = seconds_each((many, 1), (few, 1), rounds=3)
    sizes, rows = (fleets.megabytes(many), fleets.megabytes(few)), []
    for (ours, theirs), show in ((times, duration), (sizes, "{:.2f} MB".format)):
        cells = show(ours), show(theirs), f"{ours / theirs:.1f}x", f"<= {limit}x"
        rows.append((what, beside, *cells, ours <= limit * theirs))
    return rows


def peak_megabytes() -> float:
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def in_new_process(function: Callable[[Any], Any], argument: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, argument).result()


def main() -> int:
    LEDGER.add(1)  # Small solves are then timed as compiled code too.
    # Memory comes first, because a new process inherits its parent's peak on Linux.
    large, larger = dense_scenario(16, 100, 60, 0.03), dense_scenario(16, 1000, 600, 0.003)
    base, tenfold, largest = (
        in_new_process(solver_memory, scenario)
        for scenario in (large, larger, dense_scenario(64, 200, 120, 0.015))
    )
    (narrow, wide), reading = log_figures()
    few, many = (in_new_process(mdp_memory, cap) for cap in (25, 100))
    import envpool
    from mpe2 import simple_spread_v4

    paper = Scenario()
    optimum = solve(paper).policy
    three, single, frozen_lake, simulated = seconds_each(
        single_steps("AoIFleet-3-v0"),
        single_steps("AoI-v0"),
        single_steps("FrozenLake-v1"),
        (lambda: simulate(paper, optimum), 12 * 1_050_000),
    )
    pool = envpool.make("FrozenLake-v1", env_type="gymnasium", num_envs=NUM_ENVS)
    unlike = fleets.unlike(100)
    vector, cart_pole, env_pool, sensor = seconds_each(
        vector_steps(gym.make_vec("AoI-v0", NUM_ENVS), 2, 1001),
        vector_steps(gym.make_vec("CartPole-v1", NUM_ENVS), 2, 500),
        vector_steps(pool, 4, 50, np.int32),
        fleets.steps(unlike, NUM_ENVS // unlike.size, 1001),
    )
    recording, plain = seconds_each(
        vector_steps(gym.make_vec("AoI-v0", NUM_ENVS, record=True), 2, 1001),
        vector_steps(gym.make_vec("AoI-v0", NUM_ENVS), 2, 1001),
    )
    ten, hundred, spread = seconds_each(
        fleets.parallel_steps(fleets.contending(10), 2000),
        fleets.parallel_steps(fleets.contending(100), 500),
        fleets.parallel_steps(simple_spread_v4.parallel_env(), 200),
    )
    small, small_lp = seconds_each(solves(paper, 50), lp_solves(paper, 20))
    big, big_lp = seconds_each(solves(large, 5), lp_solves(large, 1), rounds=5)
    aged = replace(large, penalty="age", age_cap=200, budget=0.05)
    age, age_lp = seconds_each(solves(aged, 3), lp_solves(aged, 1), rounds=2)
    charged = Scenario(battery=100, harvest_rate=0.4, budget=1)
    battery, battery_lp = seconds_each(solves(charged, 5), lp_solves(charged, 1), rounds=1)
    storm, answer = in_new_process(storm_seconds, large)
    program = fleets.relaxed_program(unlike)
    bound, bound_lp = seconds_each(
        (lambda: fleets.afresh(solve_fleet, unlike), 1), (lambda: linprog(**program), 1), rounds=5
    )
    (joint,) = seconds_each((lambda: fleets.optimum(3), 1), rounds=5)
    joint_storm, joint_answer = in_new_process(fleets.storm_seconds, 3)
    flags = logs.simulated_log()
    bic = fit_channel(flags).bic
    peer_bic = []
    fit, peer_fit = seconds_each(
        (lambda: fit_channel(flags), 1),
        (lambda: peer_bic.append(logs.hmmlearn_fit(flags, bic)), 1),
        rounds=1,
    )
    ratios = [
        ("single step", "FrozenLake-v1", single, frozen_lake, 3.2),
        ("vector step", "vector CartPole-v1", vector, cart_pole, 6),
        ("vector step", "EnvPool FrozenLake-v1", vector, env_pool, 100),
        ("recording vector step", "our vector step", recording, plain, 0.5),
        ("simulated slot", "FrozenLake-v1", simulated, frozen_lake, 650),
        ("solve, 44 states", "linprog", small, small_lp, 4),
        ("solve, 3,232 states", "linprog", big, big_lp, 150),
        ("solve, 3,232 states", "Storm", big, storm, 110),
        ("solve, mean age, 6,400 states", "linprog", age, age_lp, 100),
        ("solve, a battery of 100", "linprog", battery, battery_lp, 180),
        ("fleet, a sensor's slot", "vector CartPole-v1", sensor, cart_pole, 2.1),
        ("single step, 3 sensors", "our single step", three, single, 0.25),
        ("PettingZoo step, 10 sensors", "simple_spread, 3 agents", ten, spread, 10),
        ("PettingZoo step, 100 sensors", "10 sensors", hundred, ten, 1 / 12),
        ("bound, 100 unlike sensors", "linprog", bound, bound_lp, 22),
        ("optimum, 3 sensors", "Storm", joint, joint_storm, 12),
        ("10M counters", "pandas.read_csv", *reading[:2], 0.6),
        ("10M readings, 10 columns", "pandas.read_csv", *reading[2:], 1.3),
        ("fit, 200,000 slots", "hmmlearn", fit, peer_fit, 15),
        ("indices, 1,000 states", "markovianbandit", *seconds_each(*fleets.indexing()), 1),
        *mdp_ratios(),
        *criterion_ratios(),
    ]
    rows = [
        (
            what,
            peer,
            duration(ours),
            duration(theirs),
            f"{theirs / ours:.3g}x",
            f">= {target:.3g}x",
            theirs / ours >= target,
        )
        for what, peer, ours, theirs, target in ratios
    ]

    def sweep(scenario: Scenario) -> Work:
        policy = np.full(scenario.shape, scenario.budget)
        return lambda: [evaluate(scenario, policy) for _ in range(10)], 10

    short, long = seconds_each(sweep(large), sweep(larger))
    memory = f"{tenfold[0]:.2f} MB", f"{base[0]:.2f} MB", f"{tenfold[0] / base[0]:.1f}x"
    log = f"{wide:.0f} MB", f"{narrow:.0f} MB", f"{wide / narrow:.1f}x"
    moves = f"{many:.0f} B", f"{few:.0f} B", f"{many / few:.1f}x"
    rows += [
        ("memory for each move, 4x the MDP", "1x", *moves, "<= 1.2x", many <= 1.2 * few),
        (
            "sweep, 10x thresholds",
            "1x",
            duration(long),
            duration(short),
            f"{long / short:.1f}x",
            "<= 12x",
            long <= 12 * short,
        ),
        ("memory, 10x thresholds", "1x", *memory, "<= 12x", tenfold[0] <= 12 * base[0]),
        ("peak, 25,728 states", "", f"{largest[1]:.0f} MB", "", "", "<= 1 GB", largest[1] <= 1000),
        ("peak, 10M rows, 10 columns", "1 column", *log, "<= 1.2x", wide <= 1.2 * narrow),
    ]
    for (what, few), many in zip(
        fleets.growing(100).items(), fleets.growing(1000).values(), strict=True
    ):
        rows += growth_rows(f"{what}, 1,000 sensors", "100", many, few, 12)
    caps = (partial(mdps.solve_afresh, mdps.mean_age(cap)) for cap in (20_000, 2_000))
    rows += growth_rows("solve, a cap of 20,000", "2,000", *caps, 15)
    cores = multiprocessing.cpu_count()
    print(f"Python {platform.python_version()}, {platform.machine()}, {cores} cores")
    print_table(
        ["what", "beside", "ours", "theirs", "ratio", "target", ""],
        ((*row[:-1], "met" if row[-1] else "MISSED") for row in rows),
        left=2,
    )
    print(f"Taxi with a horizon of 200 took {duration(*seconds_each((mdps.taxi, 1), rounds=1))}.")
    print(f"25,728 states took {duration(largest[2])}.")
    print(f"Our fit's BIC is {min(bic.values()):.1f}, and hmmlearn's {peer_bic[0]:.1f}.")
    print(f"At 3,232 states our optimum is {solve(large).bound:.6f}, and Storm's {answer:.6f}.")
    print(
        f"The bound is {solve_fleet(unlike).bound:.6f}, and linprog's {linprog(**program).fun:.6f}."
    )
    print(f"For three sensors we find {fleets.optimum(3):.6f}, and Storm {joint_answer:.6f}.")
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
