"""`aoi-gym score`."""

from dataclasses import asdict
from typing import Annotated

import typer

from aoi_cli import display, fleets, options, policies
from aoi_gym import Fleet, InputError
from aoi_gym.support.files import printable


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
    seed: options.FleetSeed = 0,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Score a saved policy, a model or a fleet's baseline against the truth."""
    given = policies.read_policy(policy, scenario, overrides, vec_normalize, deterministic)
    link, table, hide_channel, notes = given
    if isinstance(link, Fleet):
        fleets.refuse_flags(multiplier=multiplier is not None)
        fleets.score(link, policy.name or "policy", table, notes, seed, json)
        return

    from aoi_baselines import LagrangianScore, Score, score, score_lagrangian

    result: Score | LagrangianScore
    if multiplier is None:
        result = score(link, table, hide_channel=hide_channel)
    elif hide_channel:
        raise InputError("a hidden-channel policy is scored on the budget; leave out --multiplier")
    else:
        result = score_lagrangian(link, table, multiplier=multiplier)
    if json:
        display.print_json({"scenario": link.to_dict(), **asdict(result), "notes": notes})
        return
    print(display.describe(link, hide_channel), *map(printable, notes), sep="\n")
    if isinstance(result, Score):
        display.print_scores(link, {policy.name or "policy": result})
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
