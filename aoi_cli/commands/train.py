"""`aoi-gym train`."""

import re
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aoi_cli import display, options
from aoi_gym.support.checks import check_integer

if TYPE_CHECKING:
    from aoi_agents import Run

FIGURE = "training.png"


@options.problem_flags
def run(
    scenario: options.ScenarioArgument = None,
    *,
    agent: Annotated[
        str | None,
        typer.Option(
            help="psrl, tabular-psrl, differential-q, monte-carlo-pg, ppo, a2c, dqn, deep-ppo, "
            "deep-pmd, shared-q, independent-pg, or module:name, with any keywords, as in "
            "'deep-ppo(learning_rate=1e-3)'. Default: psrl, under random "
            "access independent-pg, and on an MDP tabular-psrl."
        ),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="The slots to play. Each agent has its own default.")
    ] = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the run. Default: a new one in runs/.")
    ] = None,
    hide_channel: options.HideChannel = False,
    confidence: options.Confidence = None,
    force: options.Force = False,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Train an agent and score it against the exact optimum."""

    from aoi_agents import TrainingInterrupted, train
    from aoi_agents.runs import registry
    from aoi_agents.runs.run import FILES
    from aoi_cli.figures.canvas import save_figure
    from aoi_cli.views import view_of

    view = view_of(scenario, overrides, hide_channel=hide_channel)
    view.kind.given.check_storable()
    agent = agent or registry.default_agent(view.problem)
    steps = check_integer("steps", registry.default_steps(agent) if steps is None else steps)
    check_integer("seed", seed, 0)
    out = out or _new_folder(agent)
    options.check_targets([out / name for name in (*FILES, FIGURE)], force)
    # Whatever a user's agent prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        registry.load_agent(agent, view.problem)
        with display.progress_bar(agent, steps) as advance:
            try:
                result = train(
                    agent,
                    view.kind.given,
                    steps=steps,
                    seed=seed,
                    hide_channel=hide_channel,
                    confidence=confidence,
                    on_checkpoint=lambda point: advance(
                        point.step, f"relative gap {display.percent(point.score.relative_gap)}"
                    ),
                )
            except TrainingInterrupted as interrupt:
                result = interrupt.run
    result.save(out, overwrite=force)

    scores = view.kind.baseline_scores()[0]
    save_figure(view.run_figure(result, scores), out / FIGURE, force)
    if json:
        _print_json(result, view.plain_problem(), scores, out)
    else:
        print(view.kind.describe())
        view.print_run(result, scores)
        ending = "Stopped by Ctrl-C after" if result.interrupted else "Played"
        print(f"{ending} {result.curve[-1].step:,} steps in {result.seconds:.0f} s. Saved to {out}")
        if result.has_stated_steps:
            print("The agent stated its steps. They were not counted.")
    if result.interrupted:
        raise typer.Exit(130)


def _print_json(result: "Run", problem: Any, scores: dict[str, Any], out: Path) -> None:
    from aoi_baselines import score
    from aoi_baselines.kind import kind_of
    from aoi_baselines.links.optimum.beliefs import bounding_scenario
    from aoi_baselines.links.optimum.solving import solve_quietly
    from aoi_baselines.results import fields_of
    from aoi_gym.link.scenario import as_scenario

    if result.hide_channel:  # Programs read this row: the late sensor that `bound_delay` names.
        late = bounding_scenario(as_scenario(result.scenario))
        scores = scores | {"lower bound": score(late, solve_quietly(late).policy)}
    display.print_json(
        {
            "agent": result.agent,
            "scenario": problem,
            "steps": result.curve[-1].step,
            "seed": result.seed,
            "interrupted": result.interrupted,
            "out": str(out),
            "score": fields_of(result.score) | ({} if result.score.exact else {"exact": False}),
            "unsafe": kind_of(result.problem).is_unsafe(result.score),
            "has_stated_steps": result.has_stated_steps,
            "confidence": result.confidence,
            "unguarded_score": result.unguarded_score and fields_of(result.unguarded_score),
            "baselines": {name: asdict(one) for name, one in scores.items()},
        }
    )


def _new_folder(agent: str) -> Path:
    stem = re.sub(r"\W+", "-", agent)[:80].strip("-")
    return next(path for i in count(1) if not (path := Path("runs", f"{stem}-{i}")).exists())
