"""`aoi-gym train`."""

import re
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import display, options
from aoi_gym.support.checks import check_integer

FIGURE = "training.png"


@options.scenario_flags()
def run(
    scenario: options.ScenarioArgument = None,
    *,
    agent: Annotated[
        str, typer.Option(help="psrl, differential-q, ppo, a2c, dqn, or your own module:name.")
    ] = "psrl",
    steps: Annotated[
        int | None, typer.Option(help="The slots to play. Each agent has its own default.")
    ] = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the run. Default: a new one in runs/.")
    ] = None,
    hide_channel: options.HideChannel = False,
    force: options.Force = False,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Train an agent and score it against the exact optimum."""
    link = options.resolve(scenario, overrides)

    from aoi_agents import TrainingInterrupted, registry, runs, train
    from aoi_baselines import score, solve
    from aoi_baselines.optimum.beliefs import bounding_scenario
    from aoi_baselines.optimum.solving import solve_quietly
    from aoi_cli.figures.canvas import save_figure
    from aoi_cli.figures.training import training_figure

    steps = check_integer("steps", registry.default_steps(agent) if steps is None else steps)
    check_integer("seed", seed, 0)
    out = out or _new_folder(agent)
    options.check_targets([out / name for name in (*runs.FILES, FIGURE)], force)
    # Whatever a user's agent prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        registry.load_agent(agent)
        with display.progress_bar(agent, steps) as advance:
            try:
                result = train(
                    agent,
                    link,
                    steps=steps,
                    seed=seed,
                    hide_channel=hide_channel,
                    on_checkpoint=lambda point: advance(
                        point.step, f"relative gap {display.percent(point.score.relative_gap)}"
                    ),
                )
            except TrainingInterrupted as interrupt:
                result = interrupt.run
    result.save(out, overwrite=force)

    names = ("joint", "uniform") if result.hide_channel else display.BASELINES
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this channel's states were inferred")  # `train` said it.
        policies = {
            name: solve(link, objective=name, hide_channel=hide_channel).policy for name in names
        }
    scores = {name: score(link, one, hide_channel=hide_channel) for name, one in policies.items()}
    optimum = policies["joint"]
    save_figure(training_figure(result, optimum), out / FIGURE, force)

    played = result.curve[-1].step
    if json:
        if result.hide_channel:
            late = bounding_scenario(link)
            scores["lower bound"] = score(late, solve_quietly(late).policy)
        display.print_json(
            {
                "agent": agent,
                "scenario": link.to_dict(),
                "steps": played,
                "seed": seed,
                "interrupted": result.interrupted,
                "out": str(out),
                "score": asdict(result.score),
                "baselines": {name: asdict(one) for name, one in scores.items()},
            }
        )
    else:
        print(display.describe(link))
        labels = display.BASELINES | ({"joint": "best table"} if result.hide_channel else {})
        rows = {labels[name]: one for name, one in scores.items()}
        display.print_scores(link, {agent: result.score, **rows})
        ending = "Stopped by Ctrl-C after" if result.interrupted else "Played"
        print(f"{ending} {played:,} steps in {result.seconds:.0f} s. Saved to {out}")
    if result.interrupted:
        raise typer.Exit(130)


def _new_folder(agent: str) -> Path:
    stem = re.sub(r"\W+", "-", agent)
    return next(path for i in count(1) if not (path := Path("runs", f"{stem}-{i}")).exists())
