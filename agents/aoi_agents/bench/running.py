"""Run a plan, saving each result as it comes."""

import logging
from collections.abc import Callable
from contextlib import closing

from aoi_agents.bench import store
from aoi_agents.bench.cluster import run_on_cluster
from aoi_agents.bench.local import run_locally, usable_cores
from aoi_agents.bench.plan import Plan
from aoi_gym.support.checks import check_integer
from aoi_gym.support.files import PathLike, one_line


def run_bench(
    plan: Plan,
    folder: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int], object] = lambda done: None,
) -> list[store.Result]:
    """Run whatever `folder` lacks of `plan`, failed runs included, and return all the results.

    A finished folder takes a plan with more agents or more seeds. Its other agents keep their runs.
    Workers are new processes that import your script, so call this under
    `if __name__ == "__main__":`.

    Args:
        workers: The local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        on_progress: Called with the number of runs that have ended, first with those kept.
    """
    workers = usable_cores() if workers is None else check_integer("workers", workers, 1, 1024)
    store.claim_folder(folder, plan)
    jobs, results = plan.jobs(), store.load_results(folder)
    kept = {(one.agent, one.scenario, one.repeat) for one in results if one.run}
    missing = [job for job in jobs if (job.agent, job.scenario_name, job.repeat) not in kept]
    done = len(jobs) - len(missing)
    on_progress(done)
    if missing:
        outcomes = (
            run_on_cluster(missing, scheduler) if scheduler else run_locally(missing, workers)
        )
        with closing(outcomes):
            for job, outcome in outcomes:
                store.save_result(folder, job, outcome)
                on_progress(done := done + 1)
        results = store.load_results(folder)
    # Logged, since a filter that makes errors of warnings would lose the results.
    for (agent, name, text), runs in store.warned(
        [x for x in results if not x.is_published]
    ).items():
        line = f"warning: {agent} on {name}, in {runs} of {plan.seeds} runs: {text}"
        logging.getLogger(__name__).warning(one_line(line))
    return results
