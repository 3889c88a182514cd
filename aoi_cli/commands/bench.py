"""`aoi-gym bench`."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aoi_cli import display, options
from aoi_gym.support.checks import check_choice

if TYPE_CHECKING:
    from aoi_agents.bench import Result, Standing


def run(
    context: typer.Context,
    out: Annotated[
        Path, typer.Option(help="The folder. Give it again to finish it, or add agents or seeds.")
    ],
    agent: Annotated[
        list[str] | None,
        typer.Option(
            help="A name or module:name, with any keywords, as in 'deep-ppo(learning_rate=1e-3)'. "
            "Repeat it. Default: psrl and differential-q."
        ),
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(help="A preset, a file or module:name. Repeat it. Default: the suite."),
    ] = None,
    suite: Annotated[
        str,
        typer.Option(
            help="v1, v2 (adds fleets), v3 (batteries, random access), v4 (MDPs) or v5 (classics)."
        ),
    ] = "v1",
    published: Annotated[
        bool,
        typer.Option("--published", help="Run only your agents, and rank them among our runs."),
    ] = False,
    kind: Annotated[
        list[str] | None,
        typer.Option(help="Keep only links, fleets, random-access or mdps. Repeat it."),
    ] = None,
    rank_by: Annotated[
        str, typer.Option(help="gap, of the last policies, or regret, while learning.")
    ] = "gap",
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
        leaderboards,
        load_plan,
        make_plan,
        published_plan,
        run_bench,
    )
    from aoi_agents.bench.plan import DEFAULT_AGENTS
    from aoi_agents.bench.ranking import MEASURES
    from aoi_agents.bench.store import PLAN_FILE
    from aoi_cli.report.page import estimated_links, mixed_releases, published_note
    from aoi_cli.report.writing import FILES, write_files

    check_choice("--rank-by", rank_by, MEASURES)
    settings: dict[str, Any] = {"suite": suite, "seeds": seeds, "steps": steps, "seed": seed}
    settings |= {
        "confidence": confidence,
        "draw": draw,
        "scenarios": scenario or None,
        "kinds": kind or None,
    }
    with redirect_stdout(sys.stderr):
        if published:
            given = {name: one for name, one in settings.items() if _is_given(context, name)}
            plan = published_plan(agents=agent or (), **given)
        else:
            plan = make_plan(agents=agent or DEFAULT_AGENTS, **settings)
    flag = "--scenario" if scenario else "--draw" if draw else None
    left = [] if flag or kind else [one for one in SUITES[suite] if one not in plan.scenarios]
    if flag and suite != "v1":
        display.say("note", f"{flag} replaces the suite, so the rest of {suite} is not run")
    elif left:
        display.say("note", f"leaving out {', '.join(left)}, which these agents are not made for")
    resuming = (out / PLAN_FILE).exists()
    options.check_targets([out / name for name in FILES], resuming, "choose another folder")
    total = len(plan.jobs())
    calls = count()

    def on_progress(done: int) -> None:
        if next(calls) == 0 and done and resuming:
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

    plan = load_plan(out)  # The folder may hold more agents than were named now.
    boards = leaderboards(plan, results, by=rank_by)
    with display.progress_bar("report", None):
        write_files(out, plan, results, boards)
    if json:
        _print_json(out, results, boards, rank_by)
    else:
        _print_boards(out, boards)
    if shipped := published_note(plan, results):
        display.say("note", shipped)
    if estimated := estimated_links(results):
        display.say("note", f"{estimated}; runs.csv has their intervals")
    if caution := mixed_releases(results):
        display.say("warning", caution)
    if failed := [result for result in results if result.run is None]:
        display.say(
            "error",
            f"{len(failed)} of {len(results)} runs failed, first {failed[0].agent} on "
            f"{failed[0].scenario} ({failed[0].error}); see {out / 'runs'}, then run again",
        )
        raise typer.Exit(1)


def _is_given(context: typer.Context, name: str) -> bool:
    """Return whether a flag was typed. The flags of lists are None unless they were."""
    source = context.get_parameter_source(name)
    return source is None or source.name != "DEFAULT"


def _print_json(
    out: Path, results: Sequence["Result"], boards: Mapping[str, Sequence["Standing"]], by: str
) -> None:
    from aoi_agents.bench import leaderboard, why_unranked

    whole = [asdict(one) for one in leaderboard(results, by=by)]
    parts = {title: [asdict(one) for one in board] for title, board in boards.items()}
    unranked = {title: why_unranked(board) for title, board in boards.items()}
    display.print_json(
        {"out": str(out), "leaderboard": whole, "leaderboards": parts, "unranked": unranked}
    )
    for reason in filter(None, dict.fromkeys(unranked.values())):
        display.say("note", f"this is no ranking: {reason}")


def _print_boards(out: Path, boards: Mapping[str, Sequence["Standing"]]) -> None:
    from aoi_cli.report.boards import OFFSET, show_board, split_columns, told_legend

    for title, board in boards.items():
        _, rows, verdict = show_board(board)
        print(f"\n{title[0].upper()}{title[1:]}. {verdict}".rstrip())
        for columns, texts in split_columns(list(rows[0])):
            display.print_table(columns, [[row[one] for one in columns] for row in rows], texts)
    print(told_legend(boards), OFFSET, f"Report: {out / 'report.html'}", sep="\n")
