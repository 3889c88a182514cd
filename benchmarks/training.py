"""The time of `aoi-gym bench`, as a ratio to an earlier commit's in the same run.

Run `python benchmarks/training.py COMMIT` in a clone. Both sides run at once, on a core each. They
play one seed of suite v2's seven agents, at their default steps, on three links and a fleet, which
is that suite's mix. The exit code is 1 if the present code is not twice as fast.
"""

import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from aoi_agents.bench import load_results
from aoi_cli.display import print_table

ROOT = Path(__file__).resolve().parents[1]
AGENTS = "psrl differential-q ppo a2c dqn deep-ppo shared-q"
TASKS = "paper mean-age hidden fleet-10"
TARGET = 2


def start(code: Path, out: Path, *more: str) -> subprocess.Popen[bytes]:
    flags = [f"--agent={one}" for one in AGENTS.split()]
    flags += [f"--scenario={one}" for one in TASKS.split()]
    flags += ["--seeds=1", "--workers=1", "--confidence=0.95", f"--out={out}", *more]
    path = os.pathsep.join(str(code / one) for one in (".", "agents", "baselines"))
    return subprocess.Popen(
        [sys.executable, "-m", "aoi_cli", "bench", *flags],
        cwd=out.parent,
        env=os.environ | {"PYTHONPATH": path},
        stdout=subprocess.DEVNULL,
    )


def main(commit: str) -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for git in (["clone", "-q", ROOT, "code"], ["-C", "code", "checkout", "-q", commit]):
            subprocess.run(["git", *git], cwd=folder, check=True)
        sides = {"then": folder / "code", "now": ROOT}
        # The first round fills numba's caches.
        for suffix, more in (("-warm", ["--steps=3000"]), ("", [])):
            running = [start(code, folder / (side + suffix), *more) for side, code in sides.items()]
            if {one.wait() for one in running} != {0}:
                return 2
        then, now = seconds = Counter(), Counter()
        for side, own in zip(sides, seconds, strict=True):
            for result in load_results(folder / side):
                own.update(dict.fromkeys((result.agent, "all"), result.run.seconds))
    rows = [(one, then[one], now[one], then[one] / now[one]) for one in (*AGENTS.split(), "all")]
    print_table(["agent", f"seconds at {commit}", "seconds now", "ratio"], rows)
    return int(rows[-1][-1] < TARGET)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
