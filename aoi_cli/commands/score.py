"""`aoi-gym score`."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from aoi_cli import display, fleets, options, policies
from aoi_gym import Fleet, InputError, PacedPolicy
from aoi_gym.fleet.fleet import Problem
from aoi_gym.support.files import printable

_STEPS = 100_000


@options.problem_flags
def run(
    policy: policies.PolicyArgument,
    scenario: policies.OwnScenarioArgument = None,
    *,
    multiplier: Annotated[
        float | None,
        typer.Option(help="Score on the reward of AoILagrangian-v0 with this multiplier."),
    ] = None,
    vec_normalize: policies.VecNormalizeOption = None,
    deterministic: policies.DeterministicOption = None,
    hide_channel: Annotated[
        bool | None,
        typer.Option(help="Whether a .zip model was blind, if its file does not show that."),
    ] = None,
    estimate: Annotated[
        bool,
        typer.Option("--estimate", help="Play a .zip model, for one that has no exact score."),
    ] = False,
    steps: Annotated[
        int | None, typer.Option(help=f"The steps that --estimate plays. Default: {_STEPS:,}.")
    ] = None,
    env: Annotated[
        str | None,
        typer.Option(
            help="For --estimate: module:function, which makes the model's environment with its "
            "wrappers. Default: the one that the model's record or RL Zoo's config describes."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes an estimate, also of a large fleet.")] = 0,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Score a saved policy, a model or a fleet's baseline against the truth."""
    if estimate:
        if multiplier is not None:
            raise InputError("an estimate is scored on the budget; leave out --multiplier")
        estimated, notes = policies.estimate_model(
            policy,
            scenario,
            overrides,
            env,
            statistics=vec_normalize,
            hide_channel=hide_channel,
            deterministic=deterministic,
            steps=_STEPS if steps is None else steps,
            seed=seed,
        )
        _print_estimate(policy.name, *estimated, notes, json)
        return
    if steps is not None or env is not None:
        raise InputError("--steps and --env go with --estimate; add that, or leave them out")
    link, table, notes = policies.read_policy(
        policy, scenario, overrides, vec_normalize, deterministic, hide_channel
    )
    if isinstance(link, Fleet):
        fleets.refuse_flags(multiplier=multiplier is not None)
        fleets.score(link, policy.name or "policy", table, notes, seed, json)
        return

    from aoi_baselines import LagrangianScore, Score, score, score_lagrangian

    result: Score | LagrangianScore
    if multiplier is None:
        result = score(link, table)
    elif link.hide_channel:
        raise InputError("a hidden-channel policy is scored on the budget; leave out --multiplier")
    else:
        result = score_lagrangian(link, table, multiplier=multiplier)
    if json:
        display.print_json({"scenario": link.to_dict(), **asdict(result), "notes": notes})
        return
    print(display.describe(link), *map(printable, notes), sep="\n")
    if isinstance(result, Score):
        display.print_scores(link, {policy.name or "policy": result})
        if isinstance(table, PacedPolicy):
            print("This policy is paced, and its gap is to the policies that make no such promise.")
        return
    goal = display.penalty_name(link)
    display.print_table(
        [f"multiplier {multiplier:g}", ""],
        [
            (goal, result.metrics.penalty),
            ("rate", result.metrics.rate),
            (f"{goal} + multiplier * rate", result.cost),
            ("its optimum", result.optimum),
            ("relative gap", display.percent(result.relative_gap)),
        ],
    )


def _print_estimate(name: str, problem: Problem, result: Any, notes: list[str], json: bool) -> None:
    if json:
        where = {"fleet" if isinstance(problem, Fleet) else "scenario": problem.to_dict()}
        marks = {"exact": False, "interval": result.interval, "notes": notes}
        display.print_json(where | asdict(result) | marks)
        return
    print(display.describe(problem), *map(printable, notes), sep="\n")
    if isinstance(problem, Fleet):
        fleets.print_scores({name: result})
        low, high = map(display.percent, result.interval)
        print(f"The relative gap is an estimate from play (95%: {low} to {high}).")
    else:
        display.print_scores(problem, {name: result})
