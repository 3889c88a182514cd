"""`aoi-gym train`."""

import re
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aoi_cli import display, fleets, options
from aoi_gym import Fleet, Scenario
from aoi_gym.support.checks import Floats, check_integer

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
            help="psrl, differential-q, monte-carlo-pg, ppo, a2c, dqn, deep-ppo, "
            "shared-q, independent-pg, or module:name. Default: psrl, or under random access "
            "independent-pg."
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
    link = options.resolve_problem(scenario, overrides)
    agent = agent or ("independent-pg" if getattr(link, "is_random", False) else "psrl")

    from aoi_agents import TrainingInterrupted, train
    from aoi_agents.runs import registry
    from aoi_agents.runs.run import FILES
    from aoi_cli.figures.canvas import save_figure
    from aoi_cli.figures.curves import fleet_figure
    from aoi_cli.figures.training import training_figure

    steps = check_integer("steps", registry.default_steps(agent) if steps is None else steps)
    check_integer("seed", seed, 0)
    out = out or _new_folder(agent)
    options.check_targets([out / name for name in (*FILES, FIGURE)], force)
    # Whatever a user's agent prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        registry.load_agent(agent)
        registry.check_takes(agent, link)
        with display.progress_bar(agent, steps) as advance:
            try:
                result = train(
                    agent,
                    link,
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

    if isinstance(link, Fleet):
        scores: dict[str, Any] = fleets.baseline_scores(link, 0)[0]
        figure = fleet_figure({agent: [result]}, [agent], scores)
    else:
        scores, best = _link_baselines(result.problem)
        figure = training_figure(result, best)
    save_figure(figure, out / FIGURE, force)

    if json:
        _print_json(result, scores, out)
    else:
        _print_text(result, scores, out)
    if result.interrupted:
        raise typer.Exit(130)


def _link_baselines(link: Scenario) -> tuple[dict[str, Any], Floats]:
    from aoi_baselines import score, solve

    names = ("joint", "uniform") if link.hide_channel else display.BASELINES
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this channel's states were inferred")  # `train` said it.
        policies = {name: solve(link, objective=name).policy for name in names}
    scores = {name: score(link, one) for name, one in policies.items()}
    return scores, policies["joint"]


def _print_json(result: "Run", scores: dict[str, Any], out: Path) -> None:
    from aoi_baselines import score
    from aoi_baselines.optimum.beliefs import bounding_scenario
    from aoi_baselines.optimum.solving import solve_quietly

    if result.hide_channel:  # Programs read this row: the late sensor that `bound_delay` names.
        late = bounding_scenario(result.scenario)
        scores = scores | {"lower bound": score(late, solve_quietly(late).policy)}
    display.print_json(
        {
            "agent": result.agent,
            "scenario": result.scenario.to_dict(),
            "steps": result.curve[-1].step,
            "seed": result.seed,
            "interrupted": result.interrupted,
            "out": str(out),
            "score": asdict(result.score) | ({} if result.score.exact else {"exact": False}),
            "confidence": result.confidence,
            "unguarded_score": result.unguarded_score and asdict(result.unguarded_score),
            "baselines": {name: asdict(one) for name, one in scores.items()},
        }
    )


def _print_text(result: "Run", scores: dict[str, Any], out: Path) -> None:
    print(display.describe(result.problem))
    rows = {result.agent: result.score}
    if isinstance(result.scenario, Fleet):
        fleets.print_scores(rows | scores)
    else:
        if result.unguarded_score:
            rows["without --confidence"] = result.unguarded_score
        labels = display.BASELINES | ({"joint": "best table"} if result.hide_channel else {})
        display.print_scores(result.scenario, rows | {labels[k]: one for k, one in scores.items()})
        if not (result.score.feasible or result.confidence):
            print("To keep the budget, add --confidence 0.95.")
    ending = "Stopped by Ctrl-C after" if result.interrupted else "Played"
    print(f"{ending} {result.curve[-1].step:,} steps in {result.seconds:.0f} s. Saved to {out}")


def _new_folder(agent: str) -> Path:
    stem = re.sub(r"\W+", "-", agent)
    return next(path for i in count(1) if not (path := Path("runs", f"{stem}-{i}")).exists())
