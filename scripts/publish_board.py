"""Pack a finished benchmark of the published plan into the package.

Run `python scripts/publish_board.py FOLDER`, after the command on the leaderboard's page.
"""

import sys

from aoi_agents.bench import load_results, published, published_plan
from aoi_agents.bench.packing import pack
from aoi_gym.support.files import write_file


def packed_board(folder):
    results = {(one.agent, one.scenario, one.repeat): one for one in load_results(folder)}
    runs = {}
    for job in published_plan().jobs():
        result = results.get(key := (job.agent, job.scenario_name, job.repeat))
        run = result and not result.is_published and result.run
        wanted = job.scenario, job.steps, job.seed, None
        if not run or (run.scenario, run.steps, run.seed, run.confidence) != wanted:
            sys.exit(f"{folder} has no fresh run of {key} with the published settings")
        runs[key] = run, result.warnings
    return pack(runs)


if __name__ == "__main__":
    write_file(published.RUNS, packed_board(sys.argv[1]), overwrite=True)
