"""The policy that a command is given: a file, a run's folder, an SB3 `.zip` or a baseline."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aoi_cli import options
from aoi_gym import InputError
from aoi_gym.link.policy import class_of_policy, read_policy_document
from aoi_gym.problem import Problem, as_problem
from aoi_gym.support.user_code import import_named, is_plain_function, names_code

if TYPE_CHECKING:
    from aoi_agents.sb3.reading.archives import Archive

PolicyArgument = Annotated[
    Path,
    typer.Argument(
        help="A policy.json, a run's folder, a benchmark's run file, a fleet's baseline such as "
        "lagrangian, module:name for a function, or a Stable-Baselines3 .zip. Loading a .zip runs "
        "the pickled code in it, so load only files that you trust."
    ),
]
OwnScenarioArgument = Annotated[
    str | None, typer.Argument(help="A preset, a file or module:name. Default: the policy's own.")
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


def read_policy(
    path: Path,
    scenario: str | None,
    overrides: options.Overrides,
    vec_normalize: Path | None,
    deterministic: bool | None,
    hide_channel: bool | None = None,
) -> tuple[Problem, Any, list[str]]:
    """Return the problem to use the policy at `path` on, that policy, and what was assumed."""
    from aoi_cli.views import view_of

    if path.suffix.lower() in (".toml", ".npz"):
        raise InputError(f"{path} is a scenario; give the policy first, then the scenario")
    if path.suffix.lower() == ".zip":
        from aoi_agents.sb3.reading.archives import Archive
        from aoi_agents.sb3.reading.setups import WAY_OUT

        try:
            archive = Archive(path, hide_channel)
            problem = _problem_of(archive, scenario, overrides)
            played = archive.played(problem, vec_normalize, deterministic)
        except InputError as error:
            raise InputError(str(error).replace(WAY_OUT, _WAY_OUT)) from None
        return *played, archive.notes
    if hide_channel is not None:
        raise InputError("a policy's file says whether the channel is hidden; leave out that flag")
    if vec_normalize or deterministic is not None:
        raise InputError("--vec-normalize and --deterministic go with a .zip model; leave them out")
    if names_code(str(path)):
        with redirect_stdout(sys.stderr):
            policy = import_named(str(path), "the policy", "my_model:policy")
        if policy is None:
            raise InputError(f"{path} is not defined; name a function of a state, or a table")
        if scenario is None:
            raise InputError(f"{path} does not say what it is for; give its problem after it")
        return view_of(scenario, overrides).problem, policy, []
    if not (path.exists() or path.suffix):
        return _baseline(str(path), scenario, overrides)
    from aoi_baselines.kind import KINDS

    own, policy = KINDS[class_of_policy(read_policy_document(path)).key].load_policy(path)
    if (given := view_of(scenario or own).problem).key != own.key:
        raise InputError(f"{path} is the policy of {own.noun}; give a {own.key}, or leave that out")
    return _carried(own, given, overrides), policy, []


def estimate_model(
    path: Path,
    scenario: str | None,
    overrides: options.Overrides,
    env: str | None,
    hide_channel: bool | None,
    **how: Any,
) -> tuple[Problem, Any, list[str]]:
    """Play the model at `path`. Return its problem, its score, and what had to be assumed."""
    if path.suffix.lower() != ".zip":
        raise InputError("--estimate is for a Stable-Baselines3 .zip; leave it out for this policy")
    if env and (scenario or overrides):
        raise InputError("the environment of --env has its own scenario; give no other")

    from aoi_agents.sb3.reading.archives import Archive
    from aoi_agents.sb3.reading.saved_play import estimate_archive
    from aoi_agents.sb3.reading.setups import WAY_OUT

    try:
        archive = Archive(path, hide_channel)
        where = _env_maker(env) if env else _problem_of(archive, scenario, overrides)
        return *estimate_archive(archive, where, **how), archive.notes
    except InputError as error:
        fix = "give --env module:function, for a function that makes its environment"
        raise InputError(str(error).replace(WAY_OUT, fix)) from None


def _problem_of(archive: "Archive", scenario: str | None, overrides: options.Overrides) -> Problem:
    own = as_problem(scenario or archive.scenario())
    return _carried(own, own, overrides)


def _carried(own: Problem, given: Problem, overrides: options.Overrides) -> Problem:
    """Return the problem that was given, with the flags, as a policy for `own` meets it."""
    from aoi_baselines.kind import kind_of
    from aoi_cli.views import view_of

    return kind_of(own).carry_over(view_of(given, overrides).problem)


def _env_maker(name: str) -> Callable[[], Any]:
    make: Callable[[], Any] = import_named(name, "--env", "my_env:make")
    if not is_plain_function(make):
        raise InputError(
            f"--env {name!r} names no function without arguments; give module:function, such as "
            "my_env:make for the function make in ./my_env.py"
        )
    return make


def _baseline(
    name: str, scenario: str | None, overrides: options.Overrides
) -> tuple[Problem, Any, list[str]]:
    from aoi_baselines.kind import KINDS
    from aoi_cli.views import view_of

    owners = {one: kind.problem_class for kind in KINDS.values() for one in kind.baselines}
    if name not in owners:
        raise InputError(
            f"cannot read {name}: it is no file or folder, and none of the baselines "
            f"({', '.join(owners)}); check the path"
        )
    if name not in (view := view_of(scenario, overrides)).kind.baselines:
        noun, example = owners[name].noun, next(iter(owners[name].presets))
        raise InputError(f"{name} is a baseline for {noun}; give one after it, such as {example}")
    return view.problem, name, []
