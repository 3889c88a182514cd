"""`aoi-gym solve`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import display, fleets, options, pacing
from aoi_gym import Fleet, InputError, as_scenario, save_policy


@options.problem_flags
def run(
    scenario: options.ScenarioArgument = None,
    *,
    objective: Annotated[
        str, typer.Option(help="joint, freshest, aoi_first, aoi_only, throughput or uniform.")
    ] = "joint",
    method: Annotated[str, typer.Option(help="sweep, or lp for the paper's LP.")] = "sweep",
    multiplier: Annotated[
        float | None, typer.Option(help="Ignore the budget, and price a transmission at this.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Save the policy as this JSON file.")] = None,
    hide_channel: options.HideChannel = False,
    burst: options.Burst = None,
    seed: options.FleetSeed = 0,
    force: options.Force = False,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Compute the exact optimal policy of a link, or a fleet's bound and baselines."""
    link = options.resolve_problem(scenario, overrides)
    options.check_targets([out], force, source=scenario)
    if isinstance(link, Fleet):
        fleets.refuse_flags(
            objective=objective != "joint",
            method=method != "sweep",
            multiplier=multiplier is not None,
            hide_channel=hide_channel,
            burst=burst is not None,
        )
        fleets.solve(link, seed, out, force, json)
        return

    from aoi_baselines import solve, solve_lagrangian
    from aoi_baselines.scoring.scores import relative

    own, link = link, as_scenario(link, hide_channel=hide_channel)
    if multiplier is None:
        solution = solve(link, objective=objective, method=method, burst=burst)
    elif burst is not None:
        raise InputError("--multiplier ignores the budget that --burst keeps; leave one out")
    elif objective == "joint":
        solution = solve_lagrangian(link, multiplier=multiplier, method=method)
        objective = "lagrangian"
    else:
        raise InputError(
            "--multiplier is added to the scenario's own penalty; leave out --objective"
        )
    if out:
        save_policy(out, own, solution.policy, hide_channel=link.hide_channel, overwrite=force)
    if json:
        fields = pacing.solution_fields(link, solution)
        display.print_json({"scenario": link.to_dict(), "objective": objective, **fields})
        return

    print(display.describe(link))
    if multiplier is not None:
        print("The budget plays no part. The bound is the least penalty + multiplier * rate.")
    facts = {"multiplier": solution.multiplier, "bound": solution.bound}
    proof = "certified" if solution.certified else "NOT certified"
    distance = ("duality_gap", f"{solution.duality_gap:.1e} ({proof})")
    if solution.bound_method or (burst and not solution.certified):
        share = display.percent(relative(solution.duality_gap, solution.bound))
        distance = ("above the bound", f"{solution.duality_gap:.2g} ({share})")
    display.print_table(
        ["blind policy" if solution.bound_method else f"{objective} policy", ""],
        [
            *((name, f"{value:.6g}") for name, value in (asdict(solution.metrics) | facts).items()),
            distance,
        ],
    )
    pacing.print_policy(link, solution, burst)
    if burst:
        print("No policy that keeps this promise, and sees no more, gets below the bound.")
    elif solution.bound_method:
        print(display.hidden_bound_note(link, solution.bound_method))
    if out:
        print(f"Saved to {out}")
