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

_REPORT = ("report.html", "runs.csv", "curves.csv", "leaderboard.csv", "times.csv")


def run(
    out: Annotated[Path, typer.Option(help="The folder. Give it again to finish a benchmark.")],
    agent: Annotated[
        list[str] | None,
        typer.Option(help="A name or module:name. Repeat it. Default: psrl and differential-q."),
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(help="A preset, a file or module:name. Repeat it. Default: the suite."),
    ] = None,
    suite: Annotated[
        str, typer.Option(help="v1, v2 (more penalties, fleets) or v3 (batteries, random access).")
    ] = "v1",
    draw: Annotated[
        int | None,
        typer.Option(help="Run on this many drawn links, fixed by --seed, in place of the suite."),
    ] = None,
    seeds: Annotated[int, typer.Option(help="The runs of each agent on each scenario.")] = 5,
    steps: Annotated[
        int | None,
        typer.Option(help="The slots of every run, as a ranking needs. Default: each agent's own."),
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
    from aoi_agents.bench import (
        SUITES,
        leaderboard,
        leaderboards,
        make_plan,
        run_bench,
        why_unranked,
    )
    from aoi_agents.bench.plan import DEFAULT_AGENTS
    from aoi_agents.bench.store import PLAN_FILE
    from aoi_cli.report.boards import show_board, split_columns, told_legend
    from aoi_cli.report.page import estimated_links, mixed_releases, render_page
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
            draw=draw,
        )
    flag = "--scenario" if scenario else "--draw" if draw else None
    if flag and suite != "v1":
        display.say("note", f"{flag} replaces the suite, so the rest of {suite} is not run")
    elif not flag and (left := [one for one in SUITES[suite] if one not in plan.scenarios]):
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
    for name, table in tidy_tables(results, boards).items():
        write_file(out / name, to_csv(table), overwrite=True)
    write_file(out / "report.html", render_page(plan, results, boards), overwrite=True)
    if json:
        whole = [asdict(one) for one in leaderboard(results)]
        parts = {title: [asdict(one) for one in board] for title, board in boards.items()}
        unranked = {title: why_unranked(board) for title, board in boards.items()}
        display.print_json(
            {"out": str(out), "leaderboard": whole, "leaderboards": parts, "unranked": unranked}
        )
        for reason in filter(None, dict.fromkeys(unranked.values())):
            display.say("note", f"this is no ranking: {reason}")
    else:
        for title, board in boards.items():
            _, rows, verdict = show_board(board)
            print(f"\n{title[0].upper()}{title[1:]}. {verdict}".rstrip())
            for columns, texts in split_columns(list(rows[0])):
                display.print_table(columns, [[row[one] for one in columns] for row in rows], texts)
        print(told_legend(boards))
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
