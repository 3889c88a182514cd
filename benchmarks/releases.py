"""The code of an earlier commit, for a process that is to be timed beside today's."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT, LAST_RELEASE = Path(__file__).resolve().parents[1], "cc0fcb5"


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """Yield a temporary clone at this commit."""
    with tempfile.TemporaryDirectory() as folder:
        for git in (["clone", "-q", ROOT, "."], ["checkout", "-q", commit]):
            subprocess.run(["git", *git], cwd=folder, check=True)
        yield Path(folder)


def environment(code: Path) -> dict[str, str]:
    """Return the variables under which Python imports our packages from this folder."""
    path = os.pathsep.join(str(code / folder) for folder in (".", "agents", "baselines"))
    return os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}


def training_seconds(python: str, code: Path, agent: str, task: str, steps: int) -> float:
    """Return the time of one run, after a short one as a warm-up."""
    script = f"""from aoi_agents import train
train({agent!r}, {task!r}, steps=3000)
print(train({agent!r}, {task!r}, steps={steps}).seconds)"""
    return float(subprocess.check_output([python, "-c", script], cwd=code, env=environment(code)))
