"""`aoi-gym export`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import options, policies
from aoi_gym import InputError, Scenario
from aoi_gym.link.presets import PRESETS
from aoi_gym.problem import as_kind
from aoi_gym.support.checks import check_choice
from aoi_gym.support.files import write_file


@options.scenario_flags()
def run(
    scenario: Annotated[
        str | None,
        typer.Argument(
            help="A policy (a .json, a run's folder or a .zip), or a preset, a file or "
            "module:name. Default: paper."
        ),
    ] = None,
    *,
    out: Annotated[Path | None, typer.Option(help="The file to write. Default: print it.")] = None,
    format: Annotated[
        str | None,
        typer.Option(help="c or prism. Default: c for a policy or an --out of .h, else prism."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The start of every name in the C header. Default: aoi.")
    ] = None,
    hide_channel: options.HideChannel = False,
    burst: options.Burst = None,
    vec_normalize: policies.VecNormalizeOption = None,
    deterministic: policies.DeterministicOption = None,
    force: options.Force = False,
    overrides: options.Overrides,
) -> None:
    """Write a policy as a C header, or a scenario's exact model for Storm or PRISM.

    The header of a scenario holds the policy that `solve` finds.
    """
    path = Path(scenario or "")
    is_policy = scenario not in (None, *PRESETS) and (
        path.is_dir() or path.suffix.lower() in (".json", ".zip")
    )
    wants_c = is_policy or burst is not None or bool(out and out.suffix == ".h")
    format = check_choice("--format", format or ("c" if wants_c else "prism"), ("c", "prism"))
    options.check_targets([out], force, source=scenario)

    from aoi_baselines import solve, to_c, to_prism
    from aoi_cli.views import view_of

    if burst is not None and (is_policy or format == "prism"):
        raise InputError("--burst is for a scenario's C header; give it to solve or design instead")
    if is_policy:
        problem, table, _ = policies.read_policy(
            path, None, overrides, vec_normalize, deterministic
        )
        if hide_channel and not problem.hide_channel:
            raise InputError(f"{path} looks at the channel; solve or train with --hide-channel")
    else:
        problem, table = view_of(scenario, overrides, hide_channel=hide_channel).problem, None
    if format == "prism":
        if name or problem.hide_channel:
            raise InputError("--name and a hidden channel are for a C header; add --format c")
        text = to_prism(problem)
    else:
        link = as_kind(problem, Scenario, "a C header is that of one sensor, not of a fleet or MDP")
        if table is None:
            # `to_c` gives any warning about inferred states.
            table = solve(replace(link, hidden_states=False), burst=burst).policy
        text = to_c(link, table, name="aoi" if name is None else name)
    if out:
        write_file(out, text, overwrite=force)
        print(f"Saved to {out}")
    else:
        print(text, end="")
