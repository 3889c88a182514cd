"""The policy that a command is given: a file, a run's folder, an SB3 `.zip` or a baseline."""

import importlib
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from aoi_cli import options
from aoi_gym import Fleet, InputError, Scenario, as_scenario, load_fleet_policy, load_policy
from aoi_gym.fleet.fleet import Problem, as_problem
from aoi_gym.fleet.policies import holds_fleet
from aoi_gym.link.policy import check_policy

if TYPE_CHECKING:
    from aoi_agents.sb3.reading.archives import Archive
    from aoi_agents.sb3.reading.saved_play import Estimated

PolicyArgument = Annotated[
    Path,
    typer.Argument(
        help="A policy.json, a run's folder, a benchmark's run file, a fleet's baseline such as "
        "lagrangian, or a Stable-Baselines3 .zip. Loading a .zip runs the pickled code in it, so "
        "load only files that you trust."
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

_WAY_OUT = (
    "estimate its score with aoi-gym score --estimate, or in Python with "
    "aoi_baselines.score_env(env, model) or rollout_env"
)


class Given(NamedTuple):
    """A policy with the problem to use it on, and what had to be assumed."""

    problem: Problem
    policy: Any
    notes: list[str]


def read_policy(
    path: Path,
    scenario: str | None,
    overrides: options.Overrides,
    vec_normalize: Path | None,
    deterministic: bool | None,
    hide_channel: bool | None = None,
) -> Given:
    """Return the policy at `path`, checked against the scenario or the fleet to use it on."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a scenario; give the policy first, then the scenario")
    if path.suffix.lower() == ".zip":
        from aoi_agents.sb3.reading.archives import Archive
        from aoi_agents.sb3.reading.setups import WAY_OUT

        try:
            archive = Archive(path)
            problem = _problem_of(archive, scenario, overrides)
            played = archive.played(problem, vec_normalize, deterministic, hide_channel)
        except InputError as error:
            raise InputError(str(error).replace(WAY_OUT, _WAY_OUT)) from None
        return Given(*played, archive.notes)
    if hide_channel is not None:
        raise InputError("a policy's file says whether the channel is hidden; leave out that flag")
    if vec_normalize or deterministic is not None:
        raise InputError("--vec-normalize and --deterministic go with a .zip model; leave them out")
    if not (path.exists() or path.suffix):
        return _baseline(str(path), scenario, overrides)
    if holds_fleet(path):
        fleet, policy = load_fleet_policy(path)
        if not isinstance(problem := options.resolve_problem(scenario or fleet, overrides), Fleet):
            raise InputError(f"{path} is the policy of a fleet; give a fleet, or leave that out")
        return Given(problem, policy, [])
    saved = load_policy(path)
    problem = options.resolve_problem(scenario or saved.scenario, overrides)
    if not isinstance(link := _with_cap_of(saved.scenario, problem), Scenario):
        raise InputError(f"{path} is the policy of one link; give a scenario, or leave that out")
    link = as_scenario(link, hide_channel=saved.hide_channel)
    return Given(link, check_policy(saved.policy, link.axes), [])


def estimate_model(
    path: Path, scenario: str | None, overrides: options.Overrides, env: str | None, **how: Any
) -> tuple["Estimated", list[str]]:
    """Play the model at `path`. Return its score, and what had to be assumed."""
    if path.suffix.lower() != ".zip":
        raise InputError("--estimate is for a Stable-Baselines3 .zip; leave it out for this policy")
    if env and (scenario or overrides):
        raise InputError("the environment of --env has its own scenario; give no other")

    from aoi_agents.sb3.reading.archives import Archive
    from aoi_agents.sb3.reading.saved_play import estimate_archive
    from aoi_agents.sb3.reading.setups import WAY_OUT

    try:
        archive = Archive(path)
        where = _env_maker(env) if env else _problem_of(archive, scenario, overrides)
        return estimate_archive(archive, where, **how), archive.notes
    except InputError as error:
        fix = "give --env module:function, for a function that makes its environment"
        raise InputError(str(error).replace(WAY_OUT, fix)) from None


def _problem_of(archive: "Archive", scenario: str | None, overrides: options.Overrides) -> Problem:
    own = as_problem(scenario or archive.scenario())
    return _with_cap_of(own, options.resolve_problem(own, overrides))


def _env_maker(name: str) -> Callable[[], Any]:
    module, _, function = name.partition(":")
    fix = "give module:function, such as my_env:make for the function make in ./my_env.py"
    if not (module and function):
        raise InputError(f"--env {name!r} names no function; {fix}")
    try:
        make: Callable[[], Any] = getattr(importlib.import_module(module), function)
        inspect.signature(make).bind()
    except Exception as error:
        raise InputError(
            f"--env {name!r} is no function without arguments ({type(error).__name__}: {error}); "
            f"{fix}"
        ) from error
    return make


def _baseline(name: str, scenario: str | None, overrides: options.Overrides) -> Given:
    from aoi_baselines.fleet_baselines import ALL_BASELINES

    if name not in ALL_BASELINES:
        raise InputError(
            f"cannot read {name}: it is no file or folder, and none of a fleet's baselines "
            f"({', '.join(ALL_BASELINES)}); check the path"
        )
    if not isinstance(fleet := options.resolve_problem(scenario, overrides), Fleet):
        raise InputError(f"{name} is a baseline for fleets; give one after it, such as fleet-10")
    return Given(fleet, name, [])


def _with_cap_of(own: Problem, link: Problem) -> Problem:
    """Another penalty has another default cap, but the policy's table still means the same."""
    if isinstance(own, Fleet) or isinstance(link, Fleet):
        return link
    if link.age_cap is None and link.shape != own.shape and link.least_cap == own.least_cap:
        return replace(link, age_cap=own.shape[0])
    return link
