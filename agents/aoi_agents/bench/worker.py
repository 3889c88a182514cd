"""What a worker does: one job in, plain data out."""

import sys
import threading
import traceback
from contextlib import redirect_stdout
from typing import Any

from aoi_agents.bench.plan import Job
from aoi_agents.runs import run_to_dict
from aoi_agents.training import train

Outcome = dict[str, Any]

# Stable-Baselines3 draws from global generators, so two runs must never share a process at once.
_ONE_AT_A_TIME = threading.Lock()


def run_job(job: Job) -> Outcome:
    """Train, and return the run or the reason why it failed."""
    try:
        with _ONE_AT_A_TIME, redirect_stdout(sys.stderr):
            run = train(job.agent, job.scenario, steps=job.steps, seed=job.seed)
        return {"run": run_to_dict(run)}
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}", "traceback": traceback.format_exc()}
