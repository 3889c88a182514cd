"""What a worker does: one job in, plain data out."""

import os
import pickle
import sys
import threading
import traceback
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from aoi_agents.bench.plan import Job
from aoi_agents.runs.run import run_to_dict
from aoi_agents.training import train

Outcome = dict[str, Any]

DIED: Outcome = {"error": "the worker process died"}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_MOST_WARNINGS = 10


def run_job(job: Job) -> Outcome:
    """Train, and return the run with its warnings, or the reason why it failed."""
    try:
        with redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
            agent = pickle.loads(job.pickled) if job.pickled else job.agent
            run = train(
                agent, job.scenario, steps=job.steps, seed=job.seed, confidence=job.confidence
            )
        said = list(dict.fromkeys(str(one.message) for one in caught))[:_MOST_WARNINGS]
        return {"run": run_to_dict(run) | {"agent": job.agent}, "warnings": said}
    except (Exception, SystemExit) as error:
        return {"error": f"{type(error).__name__}: {error}", "traceback": traceback.format_exc()}


def serve(outcome: str) -> None:
    """Run the pickled job on standard input, and end at once if that input is closed."""

    def watch() -> None:
        os.read(0, 1)
        os._exit(1)

    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=watch, daemon=True).start()
    Path(outcome).write_bytes(pickle.dumps(run_job(job)))
