"""A benchmark's results as tidy rows."""

from collections.abc import Mapping, Sequence
from typing import Any

from aoi_agents.bench import Result, Standing
from aoi_agents.bench.measures import normalised_gap, normalised_regret, steps_to_target
from aoi_agents.runs.run import Run, checkpoint_row
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_baselines.kind import kind_of

_REGRET = "normalised_regret", "regret_low", "regret_high"


def tidy_tables(
    results: Sequence[Result], boards: Mapping[str, Sequence[Standing]]
) -> dict[str, list[dict[str, Any]]]:
    """Return a row for each run, for each checkpoint and for each agent, by file name."""
    runs, curves, times = [], [], []
    for result in results:
        run = result.run
        key = {"agent": result.agent, "scenario": result.scenario, "repeat": result.repeat}
        if run is None:
            runs.append({**key, "status": "failed", "error": result.error})
            continue
        final = _scores(run, run.curve[-1])
        final |= {"steps": run.steps, "steps_to_5_percent": steps_to_target(run)}
        final |= {"normalised_regret": normalised_regret(run), "published": result.is_published}
        final |= {"has_stated_steps": run.has_stated_steps}
        times.append({**key, "seconds": round(run.seconds, 3)})
        if own := run.unguarded_score:
            final |= {
                "unguarded_relative_gap": own.relative_gap,
                "unguarded_rate": own.costs[0],
                "unguarded_normalised_gap": normalised_gap(run.scenario, own),
            }
        if result.warnings:
            final["warnings"] = " | ".join(result.warnings)
        runs.append({**key, "status": "finished", "error": None, "seed": run.seed, **final})
        curves += [{**key, **_scores(run, point)} for point in run.curve]
    board = [
        {
            "agent": one.agent,
            **dict(zip(("normalised_gap", "low", "high"), one.normalised_gap, strict=True)),
            "within_budget": one.within_budget,
            "nearly_within_budget": one.nearly_within_budget,
            "runs": one.runs,
            "failed": one.failed,
            "board": title,
            "rank": one.rank,
            "steps": one.steps,
            "told": one.told,
            "within_5_percent": one.within_5_percent,
            "steps_to_5_percent": one.steps_to_5_percent,
            "unsafe": one.unsafe,
            **dict(zip(_REGRET, one.normalised_regret or [None] * 3, strict=True)),
            "ranked_by": one.ranked_by,
            "runs_without_steps": one.runs_without_steps,
            "has_stated_steps": one.has_stated_steps,
        }
        for title, standings in boards.items()
        for one in standings
    ]
    # Times stand apart, so that the other files are the same wherever the benchmark ran.
    return {"runs.csv": runs, "curves.csv": curves, "leaderboard.csv": board, "times.csv": times}


def _scores(run: Run, point: Checkpoint) -> dict[str, Any]:
    return checkpoint_row(point) | {
        "normalised_gap": normalised_gap(run.scenario, point.score),
        "unsafe": kind_of(run.scenario).is_unsafe(point.score),
    }
