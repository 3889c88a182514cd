"""`aoi-gym paper`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import display, options
from aoi_gym.support.checks import check_integer
from aoi_gym.support.files import to_csv, write_file

_TABLES = (
    "policy_table",
    "sample_path",
    "channel_memory",
    "budget",
    "controller_memory",
    "controller_policy",
    "numbers",
)
_FIGURES = ("sample_path", "channel_memory", "budget", "controller")
_KINDS = ("png", "pdf")


def run(
    out: Annotated[Path, typer.Option(help="The folder for the figures and their data.")],
    slots: Annotated[
        int, typer.Option(help="The measured slots of each simulated run.")
    ] = 1_000_000,
    seed: options.Seed = 0,
    force: options.Force = False,
) -> None:
    """Reproduce the paper's table, figures and quoted numbers."""
    check_integer("slots", slots)
    check_integer("seed", seed, 0)
    names = [f"{name}.csv" for name in _TABLES] + [f"{a}.{b}" for a in _FIGURES for b in _KINDS]
    options.check_targets([out / name for name in names], force)

    from aoi_cli.figures.canvas import save_figure
    from aoi_cli.paper.claims import claims
    from aoi_cli.paper.experiments import MonteCarlo, run_experiments
    from aoi_cli.paper.figures import paper_figures

    with display.progress_bar("simulating", 100) as advance:
        data = run_experiments(
            MonteCarlo(slots=slots), seed, lambda done: advance(round(100 * done), "")
        )
    quoted = claims()
    data["numbers"] = [{**claim._asdict(), "agrees": claim.agrees} for claim in quoted]
    for name in _TABLES:
        write_file(out / f"{name}.csv", to_csv(data[name]), overwrite=force)
    for name, figure in paper_figures(data).items():
        for kind in _KINDS:
            save_figure(figure, out / f"{name}.{kind}", force)

    columns = ("violation", "age_violation", "mean_age", "mean_dispersion")
    display.print_table(
        ["policy", "violation", "age violation", "mean age", "mean disp.", "simulated violation"],
        (
            (
                display.BASELINES[row["policy"]],
                *(row[column] for column in columns),
                f"{row['simulated_violation']:.4f} +- {row['half_width_violation']:.4f}",
            )
            for row in data["policy_table"]
        ),
    )
    display.print_table(
        ["where", "what", "printed", "ours", "verdict"],
        (
            (
                claim.where,
                claim.what,
                claim.printed,
                claim.shown(extra_digits=2),
                ("agrees" if claim.agrees else "DIFFERS") + (" (tie)" if claim.tie else ""),
            )
            for claim in quoted
        ),
        left=2,
    )
    agreeing = sum(claim.agrees for claim in quoted)
    print(f"{agreeing} of {len(quoted)} quoted numbers agree to their printed digits.")
    print("(tie) marks a number that differs among equally optimal policies.")
    print(f"Saved to {out}")
