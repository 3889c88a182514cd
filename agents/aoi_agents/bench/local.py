"""Run jobs in worker processes on this machine."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from aoi_agents.bench.plan import Job, main_script
from aoi_agents.bench.worker import DIED, ONE_THREAD, Outcome, run_job


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome as it ends.

    Each worker is a pool of its own, so an agent that kills its process fails that one run.
    """
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    waiting, idle = list(reversed(jobs)), list[ProcessPoolExecutor]()
    busy: dict[Future[Outcome], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                job = waiting.pop()
                if idle:
                    pool = idle.pop()
                    busy[pool.submit(run_job, job)] = job, pool
                    continue
                with _ctrl_c_ignored(), _no_false_script():
                    pool = ProcessPoolExecutor(1, context, _start_worker, (lifeline,))
                    busy[pool.submit(run_job, job)] = job, pool
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                job, pool = busy.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    pool.shutdown()
                    yield job, DIED
                else:
                    idle.append(pool)
                    yield job, future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        held.close()
        for _, pool in busy.values():
            pool.shutdown()
        lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    """Keep to one thread, and end as soon as the parent lets go, even if it was killed."""

    def watch() -> None:
        with suppress(OSError):  # On Windows a closed pipe is an error.
            lifeline.poll(None)
        os._exit(1)

    os.environ.update(ONE_THREAD)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """A process started in here ignores Ctrl-C from its first instant, and prints no traceback."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main_thread else None
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGINT, previous)


@contextmanager
def _no_false_script() -> Iterator[None]:
    """A new process runs its parent's script first, and dies if that is "<stdin>"."""
    names = vars(sys.modules["__main__"])
    false = {"__file__": names.pop("__file__")} if "__file__" in names and not main_script() else {}
    try:
        yield
    finally:
        names.update(false)
