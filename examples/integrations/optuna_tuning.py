"""Tune an agent with Optuna on some tasks and seeds, and report it on others.

Run `python optuna_tuning.py [TRIALS [STEPS]]`. A score that picked the settings is too good, so the
search sees only drawn links of one root seed, and the report has presets and another root seed.
"""

import sys

import numpy as np
import optuna

from aoi_agents import train
from aoi_agents.bench import leaderboards, make_plan, run_bench
from aoi_agents.bench.measures import normalised_gap

AGENT = "differential-q"


def tune(trials, steps):
    jobs = make_plan(agents=[AGENT], draw=8, seeds=1, seed=1, steps=steps).jobs()

    def objective(trial):
        chosen = {
            "num_envs": trial.suggest_int("num_envs", 10, 250, log=True),
            "decay": trial.suggest_float("decay", 0.4, 0.9, step=0.05),
            "dual_step": trial.suggest_categorical("dual_step", [0.02, 0.04, 0.08, 0.16, 0.32]),
        }
        runs = [
            train(AGENT, job.scenario, steps=steps, seed=job.seed, hyperparameters=chosen)
            for job in jobs
        ]
        return np.mean([normalised_gap(run.scenario, run.score) for run in runs])

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(objective, n_trials=trials)
    return study.best_params


if __name__ == "__main__":
    trials, steps = map(int, [*sys.argv[1:], *(30, 100_000)[len(sys.argv) - 1 :]])
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    keywords = ", ".join(f"{name}={value:g}" for name, value in tune(trials, steps).items())
    plan = make_plan(agents=[AGENT, f"{AGENT}({keywords})"], seeds=5, seed=0, steps=steps)
    for standing in leaderboards(plan, run_bench(plan, "tuned"))["links"]:
        mean, low, high = standing.normalised_gap
        print(f"{standing.rank}. {standing.agent}: {mean:.3f} ({low:.3f} to {high:.3f})")
