"""Run jobs on a Dask cluster. Jobs and outcomes travel as bytes, so workers need no shared disk.

Each job gets a process of its own beside the Dask worker. So an agent that kills its process fails
that one run, and two runs never share Stable-Baselines3's global generators. When the client goes,
as on Ctrl-C, those processes end too.
"""

import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path

from aoi_agents.bench.own_files import pack_own_files
from aoi_agents.bench.plan import Job
from aoi_agents.bench.worker import DIED, ONE_THREAD, Outcome
from aoi_gym import InputError
from aoi_gym.support.errors import require_extra

_CONNECT_SECONDS = 10


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome as it ends. Dask reruns the jobs of a worker that is lost."""
    require_extra("dask", "distributed")
    from distributed import Client, as_completed

    own_files = pack_own_files(jobs)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from None
    with client:
        # As a task's result the files are sent once, and again only if their worker is lost.
        run, files = _runner(), client.submit(bytes, own_files)
        pending = {client.submit(run, pickle.dumps(job), files, pure=False): job for job in jobs}
        for future in as_completed(list(pending), loop=client.loop):
            job = pending.pop(future)
            if future.status == "cancelled":
                raise ConnectionError(f"lost the scheduler at {address}; run again to finish")
            failure = future.exception()
            yield job, {"error": repr(failure)} if failure else future.result()


def _runner() -> Callable[[bytes, bytes], Outcome]:
    """Return the task. The scheduler unpickles it, so it is a closure over plain data alone."""
    died, one_thread = DIED, ONE_THREAD
    serve = (
        "import sys; sys.path.insert(0, sys.argv[1]); from aoi_agents.bench.worker import serve; "
        "serve(sys.argv[2])"
    )

    def run(job: bytes, files: bytes) -> Outcome:
        from importlib.util import find_spec

        from distributed import get_worker

        task = get_worker().state.tasks[get_worker().get_current_task()]
        if find_spec("aoi_agents") is None:
            return {"error": "aoi-gym is not installed on the Dask worker; install it there"}
        with tempfile.TemporaryDirectory() as folder:
            code, outcome = Path(folder, "code"), Path(folder, "outcome")
            with zipfile.ZipFile(io.BytesIO(files)) as archive:
                archive.extractall(code)
            command = [sys.executable, "-c", serve, code, outcome]
            options = {"stdin": subprocess.PIPE, "bufsize": 0, "env": os.environ | one_thread}
            with subprocess.Popen(command, **options) as child:  # type: ignore[call-overload]
                with suppress(OSError):  # It died. Windows says EINVAL for a broken pipe.
                    child.stdin.write(job)
                # Dask cannot stop a task that runs. Leaving this block ends the child.
                while child.poll() is None and task.state != "cancelled":
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(0.25)
            return pickle.loads(outcome.read_bytes()) if outcome.exists() else died

    return run
