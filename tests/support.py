"""Scenarios, Hypothesis strategies and process helpers that several test files share."""

import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from aoi_gym import Channel, Scenario

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "aoi_cli"]

THREE_STATES = Scenario(
    channel=Channel([[0.7, 0.3, 0], [0.2, 0.5, 0.3], [0.1, 0.2, 0.7]], [0.9, 0.5, 0.1]),
    age_threshold=4,
    dispersion_threshold=5,
    budget=0.5,
)


@dataclass(frozen=True, kw_only=True)
class Labelled(Scenario):
    """A stored sample names this class, so it must stay here."""

    label: str = ""


def two_states(correlation=0.9, success=(0.95, 0.2), **settings):
    channel = Channel.gilbert_elliott(correlation=correlation, success=success)
    return Scenario(channel=channel, **settings)


def one_state(success, age, dispersion, budget):
    channel = Channel([[1]], [success])
    return Scenario(
        channel=channel, age_threshold=age, dispersion_threshold=dispersion, budget=budget
    )


def generators():
    return st.integers(0, 2**32).map(np.random.default_rng)


@st.composite
def channels(draw, kinds=("dense", "sparse", "periodic", "reversible"), on_off=True):
    """Channels that deliver in at least one state."""
    n, kind, rng = draw(st.integers(1, 4)), draw(st.sampled_from(kinds)), draw(generators())
    weights, cycle = rng.uniform(0.05, 1, (n, n)), np.roll(np.eye(n), 1, axis=1)
    weights = {
        "dense": weights + rng.uniform(0, 10) * np.eye(n),
        "sparse": weights * (rng.random((n, n)) < 0.4) + cycle,
        "periodic": cycle,
        "reversible": weights + weights.T + rng.uniform(0, 10) * np.eye(n),
        "memoryless": np.tile(weights[0], (n, 1)),
    }[kind]
    success = rng.uniform(0.05, 0.95, n)
    if on_off and draw(st.booleans()):
        success = np.append(1.0, rng.choice([0.0, 1.0, 0.5], n - 1))
    return Channel(weights / weights.sum(axis=1, keepdims=True), success)


def scenarios(channel=None, delays=(0, 0, 1, 2)):
    return st.builds(
        Scenario,
        channel=channels() if channel is None else channel,
        age_threshold=st.integers(1, 8),
        dispersion_threshold=st.integers(1, 8),
        budget=st.integers(2, 100).map(lambda percent: percent / 100),
        csi_delay=st.sampled_from(delays),
    )


@st.composite
def general_scenarios(draw, channel=None):
    """Scenarios with any penalty, with or without retries, and often with a short cap."""
    link = draw(scenarios(channel, delays=(0, 0, 0, 1, 2)))
    settings = draw(
        st.one_of(
            st.just({}),
            st.builds(dict, penalty=st.just("age"), age_power=st.integers(1, 3)),
            st.builds(dict, penalty=st.lists(st.integers(0, 9), min_size=1, max_size=20)),
        )
    )
    if not link.csi_delay:
        settings = settings | {"retries": draw(st.integers(0, 3))}
        settings["retry_factor"] = draw(st.sampled_from([0, 0.3, 0.8, 1]))
    link = replace(link, budget=max(link.budget, 0.1), **settings)
    return replace(link, age_cap=link.least_cap + draw(st.integers(0, 9)))


@st.composite
def sensor_scenarios(draw, channel=None):
    """Scenarios with a buffer, a battery or both, beside whatever else combines with them."""
    link, rates = draw(general_scenarios(channel)), st.sampled_from([0.2, 0.5, 0.9])
    settings = {}
    if not link.retries and draw(st.booleans()):
        settings = {"arrival_rate": draw(rates), "packet_life": draw(st.integers(0, 2))}
    if not settings or draw(st.booleans()):
        size = draw(st.integers(1, 3))
        settings |= {"battery": size, "send_cost": draw(st.integers(1, min(2, size)))}
        settings["harvest_rate"] = draw(rates | st.just(1.0))
    link = replace(link, age_cap=None, **settings)
    return replace(link, age_cap=link.least_cap + draw(st.integers(0, 3)))


def random_policy(scenario, rng):
    """A table with sure actions in it, so that it may stop transmitting for good."""
    return np.clip(rng.uniform(-1, 1.6, scenario.shape), 0, 1)


def python(code, **options):
    """Run code in a new interpreter, and return what it prints."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def write_lab(folder):
    """Write an agent in a package, which imports its helpers only once it runs."""
    files = {
        "lab/__init__.py": "",
        "lab/agents/plain.py": "def learn(task):\n    from ..rates import rate\n"
        "    task.report(lambda seen: rate())\n",
        "lab/rates.py": "import pathlib\ndef rate():\n    import lab_helper\n"
        "    return lab_helper.half(float(pathlib.Path(__file__).with_name('rate').read_text()))\n",
        "lab/rate": "0.25",
        "lab_helper.py": "from importlib import import_module\n"
        "def half(x):\n    return x * import_module('lab_loose.numbers').HALF\n",
        "lab_loose/numbers.py": "HALF = 0.5\n",
        "lab_loose/results/big.csv": "",
        "unrelated.py": "",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
