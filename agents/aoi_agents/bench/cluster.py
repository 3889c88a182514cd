"""Run jobs on a Dask cluster. Jobs and outcomes travel as data, so workers need no shared disk."""

import sys
from collections.abc import Generator, Sequence
from pathlib import Path

from aoi_agents.bench.plan import Job
from aoi_agents.bench.worker import Outcome, run_job
from aoi_gym import InputError
from aoi_gym.support.errors import require_extra

_CONNECT_SECONDS = 10


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome as it ends. Dask reruns the jobs of a worker that is lost."""
    require_extra("dask", "distributed")
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from None
    with client:
        for path in _own_files(jobs):
            client.upload_file(str(path))
        pending = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in as_completed(list(pending), loop=client.loop):
            job = pending.pop(future)
            if future.status == "cancelled":
                raise ConnectionError(f"lost the scheduler at {address}; run again to finish")
            failure = future.exception()
            yield job, {"error": repr(failure)} if failure else future.result()


def _own_files(jobs: Sequence[Job]) -> set[Path]:
    """Return the agents that are single files in the current folder. Workers lack those."""
    modules = {sys.modules.get(job.agent.partition(":")[0]) for job in jobs if ":" in job.agent}
    files = {Path(module.__file__).resolve() for module in modules if module and module.__file__}
    return {path for path in files if path.parent == Path.cwd()}
