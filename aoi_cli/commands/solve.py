"""`aoi-gym solve`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import options


@options.problem_flags
def run(
    scenario: options.ScenarioArgument = None,
    *,
    objective: Annotated[
        str, typer.Option(help="joint, freshest, aoi_first, aoi_only, throughput or uniform.")
    ] = "joint",
    method: Annotated[str, typer.Option(help="sweep, or lp for the paper's LP.")] = "sweep",
    multiplier: Annotated[
        float | None, typer.Option(help="Ignore the budget, and price each unit of cost at this.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Save the policy as this JSON file.")] = None,
    plot: options.PolicyPlot = None,
    csv: options.PolicyCsv = None,
    over: options.Over = None,
    hide_channel: options.HideChannel = False,
    burst: options.Burst = None,
    seed: options.FleetSeed = 0,
    force: options.Force = False,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Compute the exact optimal policy of a link or an MDP, or a fleet's bound and baselines."""
    from aoi_cli.views import view_of

    view = view_of(scenario, overrides, hide_channel=hide_channel)
    options.check_targets([out, plot, csv], force, source=scenario)
    view.call(
        view.solve,
        out,
        seed,
        json,
        objective=None if objective == "joint" else objective,
        method=None if method == "sweep" else method,
        multiplier=multiplier,
        burst=burst,
        plot=plot,
        csv=csv,
        over=over,
    )
