"""`aoi-gym frontier`."""

from dataclasses import replace
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import Annotated, Any

import typer

from aoi_cli import display, options
from aoi_gym import Scenario
from aoi_gym.link.labels import penalty_name
from aoi_gym.support.checks import check_number


@options.scenario_flags()
def run(
    scenario: options.ScenarioArgument = None,
    *,
    target: Annotated[
        float | None, typer.Option(help="Find the least budget that keeps the penalty under this.")
    ] = None,
    cost: Annotated[int, typer.Option(help="Which of an MDP's budgets varies, from 0.")] = 0,
    plot: Annotated[Path | None, typer.Option(help="Draw the curve: .png, .pdf or .svg.")] = None,
    force: options.Force = False,
    json: options.Json = False,
    overrides: options.Overrides,
) -> None:
    """Compute the least penalty of a link or an MDP at every budget."""
    from aoi_baselines import frontier
    from aoi_cli.views import view_of

    view = view_of(scenario, overrides)
    problem = view.problem
    options.check_targets([plot], force)
    link = problem if isinstance(problem, Scenario) else None
    if target is not None and link and link.penalty == "violation":
        check_number("--target", target, "[0, 1]")
    elif target is not None:
        check_number("--target", target, "[0, inf)" if link else "(-inf, inf)")

    curve, goal = frontier(problem, cost=cost), penalty_name(link) if link else "penalty"
    while link and target is not None and target > curve.penalties[0] and curve.budgets[0] > 0:
        curve = frontier(replace(link, budget=curve.budgets[0] / 2))
    least = None if target is None else curve.least_budget(target)
    if plot:
        from aoi_cli.figures.canvas import save_figure
        from aoi_cli.figures.frontier import frontier_figure

        save_figure(frontier_figure(curve, link or view.kind.budgets[cost], target), plot, force)
    columns: dict[str, Any] = {name: values.tolist() for name, values in vars(curve).items()}
    if json:
        answer = {"penalties": columns["violations"], "target": target, "least_budget": least}
        display.print_json({problem.key: view.plain_problem(), **columns, **answer})
        return
    print(view.kind.describe())
    if least is None:
        rows = ([f"{value:.6g}" for value in row] for row in zip(*columns.values(), strict=True))
        display.print_table(["budget", f"least {goal}", "multiplier beyond"], rows, left=0)
    else:
        # Rounded up, so that the budget as printed meets the target.
        enough = Context(6, ROUND_CEILING).create_decimal(f"{least:.12g}")
        kept = "violations" if link and link.penalty == "violation" else f"the {goal}"
        print(f"The least budget that keeps {kept} under {target:g} is {float(enough):g}.")
    if plot:
        print(f"Saved to {plot}")
