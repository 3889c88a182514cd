"""The speed in JAX, as ratios to peers in the same run. `make bench` runs it.

JAX has an environment of its own, so the argument is a Python that has Stable-Baselines3. The exit
code is 1 if a target is missed.
"""

import runpy
import sys
import time
from pathlib import Path
from typing import Any

import gymnax
import jax
from releases import checkout, training_seconds
from timing import Work, duration, seconds_each

from aoi_cli.display import print_table
from aoi_gym import as_problem
from aoi_gym.jax_env import make

COPIES, STEPS = 4096, 1001
EXAMPLE = Path(__file__).parents[1] / "examples" / "integrations" / "jax_ppo.py"


def vector_steps(env: Any, params: Any) -> Work:
    """Each step's whole result is added up, so that the compiler can drop no part of it."""
    step, key = jax.vmap(env.step, (0, 0, 0, None)), jax.random.key(0)
    _, first = jax.vmap(env.reset, (0, None))(jax.random.split(key, COPIES), params)
    given = jax.random.split(key, STEPS), jax.random.randint(key, (STEPS, COPIES), 0, 2)

    @jax.jit
    def play(first: Any, params: Any, given: Any) -> Any:
        def one(carry: Any, own: Any) -> Any:
            seen, state, *rest = step(jax.random.split(own[0], COPIES), carry[0], own[1], params)
            return (state, jax.tree.map(jax.numpy.add, carry[1], (seen, *rest))), None

        seen, _, *rest = step(jax.random.split(key, COPIES), first, given[1][0], params)
        return jax.lax.scan(one, (first, (seen, *rest)), given)[0]

    return lambda: jax.block_until_ready(play(first, params, given)), COPIES * STEPS


def training(seeds: int) -> tuple[float, float]:
    """Return the example's seconds of compilation, and those of one step."""
    train = runpy.run_path(str(EXAMPLE))["make_train"](as_problem("paper"), 2**20)
    keys, started = jax.random.split(jax.random.key(0), seeds), time.perf_counter()
    compiled = jax.jit(jax.vmap(train)).lower(keys).compile()
    compiling = time.perf_counter() - started
    (step,) = seconds_each((lambda: jax.block_until_ready(compiled(keys)), seeds * 2**20), rounds=3)
    return compiling, step


def main(python: str) -> int:
    ours, peer = (
        vector_steps(*make(observation="features")),
        vector_steps(*gymnax.make("CartPole-v1")),
    )
    stepped = seconds_each(ours, peer, rounds=5)
    compiling, step = training(1)
    with checkout("cc0fcb5") as old:
        deep = training_seconds(python, old, "deep-ppo", "paper", 20_480) / 20_480
    ratios = [
        ("JAX step", "gymnax CartPole-v1", *stepped, 1.5),
        ("a step of jax_ppo.py, one seed", "deep-ppo of 0.4", step, deep, 300),
    ]
    rows = [
        (what, peer, duration(a), duration(b), f"{b / a:.3g}x", f">= {least}x", b / a >= least)
        for what, peer, a, b, least in ratios
    ]
    print_table(
        ["what", "beside", "ours", "theirs", "ratio", "target", ""],
        ((*row[:-1], "met" if row[-1] else "MISSED") for row in rows),
        left=2,
    )
    print(f"Compiling jax_ppo.py took {duration(compiling)}, on {jax.default_backend()}.")
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
