"""`aoi-gym bench`."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import display, options
from aoi_gym.support.files import to_csv, write_file

_REPORT = ("report.html", "runs.csv", "curves.csv", "leaderboard.csv")
_COLUMNS = ("steps", "normalised gap", "95% interval", "in budget", "failed", "worst task")


def run(
    out: Annotated[Path, typer.Option(help="The folder. Give it again to finish a benchmark.")],
    agent: Annotated[
        list[str] | None,
        typer.Option(help="A name or module:name. Repeat it. Default: psrl and differential-q."),
    ] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="A preset or a file. Repeat it. Default: the suite.")
    ] = None,
    suite: Annotated[str, typer.Option(help="v1, or v2 with more penalties and fleets.")] = "v1",
    seeds: Annotated[int, typer.Option(help="The runs of each agent on each scenario.")] = 5,
    steps: Annotated[
        int | None, typer.Option(help="The slots of every run. Default: each agent's own.")
    ] = None,
    seed: options.Seed = 0,
    confidence: options.Confidence = None,
    workers: Annotated[
        int | None, typer.Option(help="The local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the Dask scheduler at this address instead.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Run agents x scenarios x seeds, and write a report. Exits with 1 if any run failed."""
    from aoi_agents.bench import SUITES, leaderboard, leaderboards, make_plan, run_bench
    from aoi_agents.bench.plan import DEFAULT_AGENTS
    from aoi_agents.bench.store import PLAN_FILE
    from aoi_cli.report.page import (
        estimated_links,
        interval_text,
        mixed_releases,
        render_page,
        worst_task,
    )
    from aoi_cli.report.tables import tidy_tables

    with redirect_stdout(sys.stderr):
        plan = make_plan(
            agents=agent or DEFAULT_AGENTS,
            scenarios=scenario or None,
            suite=suite,
            seeds=seeds,
            steps=steps,
            seed=seed,
            confidence=confidence,
        )
    if scenario and suite != "v1":
        display.say("note", f"--scenario replaces the suite, so the rest of {suite} is not run")
    elif not scenario and (left := [one for one in SUITES[suite] if one not in plan.scenarios]):
        display.say("note", f"leaving out {', '.join(left)}, which these agents are not made for")
    resuming = (out / PLAN_FILE).exists()
    options.check_targets([out / name for name in _REPORT], resuming, "choose another folder")
    total = len(plan.jobs())
    calls = count()

    def on_progress(done: int) -> None:
        if next(calls) == 0 and done:
            display.say(
                "note",
                f"keeping the {done} of {total} runs that {out} holds; after editing an agent, "
                "choose another folder",
            )
        advance(done, f"{done} of {total} runs")

    try:
        with display.progress_bar("bench", total) as advance:
            results = run_bench(
                plan, out, workers=workers, scheduler=scheduler, on_progress=on_progress
            )
    except KeyboardInterrupt:
        print("Stopped. Finished runs are saved; the same command goes on.", file=sys.stderr)
        raise typer.Exit(130) from None

    boards = leaderboards(plan, results)
    for name, rows in tidy_tables(results, boards).items():
        write_file(out / name, to_csv(rows), overwrite=True)
    write_file(out / "report.html", render_page(plan, results, boards), overwrite=True)
    if json:
        whole = [asdict(one) for one in leaderboard(results)]
        parts = {title: [asdict(one) for one in board] for title, board in boards.items()}
        display.print_json({"out": str(out), "leaderboard": whole, "leaderboards": parts})
    else:
        for title, board in boards.items():
            display.print_table(
                [title if len(boards) > 1 else "agent", *_COLUMNS],
                (
                    (
                        one.agent,
                        f"{plan.steps[one.agent]:,}",
                        one.normalised_gap.mean,
                        interval_text(one.normalised_gap),
                        f"{one.within_budget:.0%}",
                        one.failed,
                        worst_task(one),
                    )
                    for one in board
                ),
            )
        print(f"Report: {out / 'report.html'}")
    if estimated := estimated_links(results):
        display.say("note", f"{estimated}; runs.csv has their intervals")
    if caution := mixed_releases(results):
        display.say("warning", caution)
    if failed := [result for result in results if result.run is None]:
        display.say(
            "error",
            f"{len(failed)} of {total} runs failed, first {failed[0].agent} on "
            f"{failed[0].scenario} ({failed[0].error}); see {out / 'runs'}, then run again",
        )
        raise typer.Exit(1)
