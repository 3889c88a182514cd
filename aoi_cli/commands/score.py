"""`aoi-gym score`."""

from typing import Annotated

import typer

from aoi_cli import options, policies
from aoi_gym import InputError

_STEPS = 100_000


@options.problem_flags
def run(
    policy: policies.PolicyArgument,
    scenario: policies.OwnScenarioArgument = None,
    *,
    multiplier: Annotated[
        float | None,
        typer.Option(help="Ignore the budget, and price each unit of cost at this."),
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
    plot: options.PolicyPlot = None,
    csv: options.PolicyCsv = None,
    over: options.Over = None,
    force: options.Force = False,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Score a saved policy, a model or a fleet's baseline against the truth."""
    from aoi_cli.views import view_of

    options.check_targets([plot, csv], force, source=policy)
    if estimate:
        if plot or csv or over:
            raise InputError("an estimate has no table to show; leave out --plot, --csv and --over")
        if multiplier is not None:
            raise InputError("an estimate is scored on the budget; leave out --multiplier")
        problem, result, notes = policies.estimate_model(
            policy,
            scenario,
            overrides,
            env,
            hide_channel,
            statistics=vec_normalize,
            deterministic=deterministic,
            steps=_STEPS if steps is None else steps,
            seed=seed,
        )
        view_of(problem).print_estimate(policy.name, result, notes, json)
        return
    if steps is not None or env is not None:
        raise InputError("--steps and --env go with --estimate; add that, or leave them out")
    problem, table, notes = policies.read_policy(
        policy, scenario, overrides, vec_normalize, deterministic, hide_channel
    )
    view, name = view_of(problem), policy.name or "policy"
    view.call(
        view.score,
        name,
        table,
        notes,
        seed,
        json,
        multiplier=multiplier,
        plot=plot,
        csv=csv,
        over=over,
    )
