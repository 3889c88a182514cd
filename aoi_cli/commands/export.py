"""`aoi-gym export`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import options
from aoi_gym.support.files import write_file


@options.scenario_flags()
def run(
    scenario: options.ScenarioArgument = None,
    *,
    out: Annotated[Path | None, typer.Option(help="The file to write. Default: print it.")] = None,
    force: options.Force = False,
    overrides: options.Overrides,
) -> None:
    """Write the exact model in the PRISM language, for Storm or PRISM."""
    link = options.resolve(scenario, overrides)
    options.check_targets([out], force, source=scenario)

    from aoi_baselines import to_prism

    if out:
        write_file(out, to_prism(link), overwrite=force)
        print(f"Saved to {out}")
    else:
        print(to_prism(link), end="")
