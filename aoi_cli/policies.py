"""The policy that a command is given: a `policy.json`, a run's folder or an SB3 `.zip`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_cli import display, options
from aoi_gym import InputError, Scenario, load_policy
from aoi_gym.link.policy import SavedPolicy, policy_shape, policy_table

PolicyArgument = Annotated[
    Path,
    typer.Argument(
        help="A policy.json, a run's folder, or a Stable-Baselines3 .zip. Loading a .zip runs the "
        "pickled code in it, so load only files that you trust."
    ),
]
OwnScenarioArgument = Annotated[
    str | None, typer.Argument(help="A preset or a TOML file. Default: the policy's own.")
]
VecNormalizeOption = Annotated[
    Path | None,
    typer.Option(help="The VecNormalize .pkl of a .zip model. RL Zoo's is found by itself."),
]


def read_policy(
    path: Path,
    scenario: str | None,
    overrides: options.Overrides,
    vec_normalize: Path | None = None,
) -> SavedPolicy:
    """Return the policy at `path`, checked against the scenario to use it on."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a scenario; give the policy first, then the scenario")
    if path.suffix.lower() == ".zip":
        from aoi_agents.sb3.archives import load_archive

        # A model holds no scenario, but the run that saved it does.
        beside = path.with_name("policy.json")
        own = load_policy(beside).scenario if scenario is None and beside.exists() else scenario
        saved = load_archive(path, options.resolve(own, overrides), vec_normalize)
        if saved.hide_channel and not isinstance(own, Scenario):
            display.say(
                "warning",
                "the model's observations fit this scenario only with the channel hidden; if it "
                "saw the channel, give the scenario that it was trained on",
            )
        return saved
    if vec_normalize:
        raise InputError("--vec-normalize goes with a .zip model; leave it out")
    saved = load_policy(path)
    link = options.resolve(scenario or saved.scenario, overrides)
    table = policy_table(saved.policy, policy_shape(link, saved.hide_channel))
    return SavedPolicy(link, table, saved.hide_channel)
