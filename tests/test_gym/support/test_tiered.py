import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from aoi_agents import train
from aoi_baselines import score, solve
from aoi_baselines.mdps.optimum import mdp_optimum
from aoi_gym import Channel, ConstrainedMDP, Scenario, random_scenario
from aoi_gym.support import tiered
from support import python


class NeverEnough:
    share, calls = 0, 0

    def add(self, share):
        self.calls += 1


@pytest.fixture
def check_same(monkeypatch):
    def check(work):
        mdp_optimum.cache_clear()
        compiled = work()
        mdp_optimum.cache_clear()
        monkeypatch.setattr(tiered, "LEDGER", ledger := NeverEnough())
        monkeypatch.setattr(tiered, "_LARGE", math.inf)
        assert pickle.dumps(work()) == pickle.dumps(compiled)
        assert ledger.calls

    return check


DENSE = Channel(np.random.default_rng(0).dirichlet(np.ones(8), 8), np.linspace(0, 1, 8))


def scattered(seed):
    rng = np.random.default_rng(seed)
    moves = np.eye(30)[rng.integers(30, size=(30, 3, 2))].mean(axis=2)
    return ConstrainedMDP(moves, rng.random((30, 3)), np.tile(range(3), (30, 1)), 0.7)


@pytest.mark.filterwarnings("ignore::aoi_baselines.OptimumWarning")
@pytest.mark.parametrize(
    "problem",
    [
        *["paper", "rare", "on-off", "retries", "mean-age", "power", "harq"],
        Scenario(budget=0.2),  # Several policies tie here.
        Scenario(channel=Channel([[1]], [1]), age_threshold=3, dispersion_threshold=3, budget=0.1),
        Scenario(battery=2, harvest_rate=0.4, budget=1),
        random_scenario(3),
        Scenario(channel=DENSE, age_threshold=3, dispersion_threshold=2),
        *map(scattered, range(3)),
    ],
)
def test_plain_and_compiled_code_give_the_same_bits(check_same, problem):
    check_same(lambda: (found := solve(problem), score(problem, found.policy)))


def test_a_seeded_run_does_not_depend_on_what_is_compiled(check_same):
    check_same(lambda: train("psrl", steps=300).policy)


def test_the_first_score_compiles_nothing(tmp_path):
    code = 'from aoi_baselines import *; score("paper", lambda _: 0.4); solve("power")'
    subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        check=True,
    )
    assert not list(tmp_path.rglob("*.nbi"))


MODULE = "from aoi_gym.support.tiered import tiered\n@tiered\ndef first(x):\n    return x[0]\n"
USE = """import numpy as np
from aoi_cli.display import progress_notes
from kernel import first
with progress_notes():
    assert {{type(first(np.ones({size}))) for _ in range({calls})}} == {{float}}
print(len(first._compiled.signatures))"""


@pytest.mark.long
def test_work_adds_up_over_processes_and_a_large_call_compiles_at_once(tmp_path, monkeypatch):
    (tmp_path / "kernel.py").write_text(MODULE)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "small"))
    calls = 1 + tiered._ENOUGH * 6 // 10_000
    assert [python(USE.format(size=1000, calls=calls), cwd=tmp_path) for _ in range(2)] == [
        "0",
        "1",
    ]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "large"))
    command = [sys.executable, "-c", USE.format(size=10_000, calls=1)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, "note: compiling" in done.stderr) == ("1\n", True)
