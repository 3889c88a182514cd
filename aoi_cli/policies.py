"""The policy that a command is given: a `policy.json`, a run's folder or an SB3 `.zip`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import options
from aoi_gym import InputError, Scenario, as_scenario, load_policy
from aoi_gym.link.policy import SavedPolicy, policy_shape, policy_table

PolicyArgument = Annotated[
    Path,
    typer.Argument(
        help="A policy.json, a run's folder, a benchmark's run file, or a Stable-Baselines3 .zip. "
        "Loading a .zip runs the pickled code in it, so load only files that you trust."
    ),
]
OwnScenarioArgument = Annotated[
    str | None, typer.Argument(help="A preset or a TOML file. Default: the policy's own.")
]
VecNormalizeOption = Annotated[
    Path | None,
    typer.Option(help="The VecNormalize .pkl of a .zip model. RL Zoo's is found by itself."),
]
DeterministicOption = Annotated[
    bool | None,
    typer.Option(
        help="How a .zip model plays. Default: on-policy models sample, off-policy ones do not."
    ),
]


def read_policy(
    path: Path,
    scenario: str | None,
    overrides: options.Overrides,
    vec_normalize: Path | None,
    deterministic: bool | None,
) -> tuple[SavedPolicy, list[str]]:
    """Return the policy at `path`, checked against the scenario to use it on, and any notes."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a scenario; give the policy first, then the scenario")
    if path.suffix.lower() == ".zip":
        from aoi_agents.sb3.archives import Archive

        archive = Archive(path)
        own = scenario or archive.scenario()
        link = _with_cap_of(own, options.resolve(own, overrides))
        return archive.table(link, vec_normalize, deterministic), archive.notes
    if vec_normalize or deterministic is not None:
        raise InputError("--vec-normalize and --deterministic go with a .zip model; leave them out")
    saved = load_policy(path)
    link = _with_cap_of(saved.scenario, options.resolve(scenario or saved.scenario, overrides))
    table = policy_table(saved.policy, policy_shape(link, saved.hide_channel))
    return SavedPolicy(link, table, saved.hide_channel), []


def _with_cap_of(own: Scenario | str, link: Scenario) -> Scenario:
    """Another penalty has another default cap, but the policy's table still means the same."""
    own = as_scenario(own)
    if link.age_cap is None and link.shape != own.shape and link.least_cap == own.least_cap:
        return replace(link, age_cap=own.shape[0])
    return link
