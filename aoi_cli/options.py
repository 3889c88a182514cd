"""Arguments that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from aoi_gym import InputError, Scenario, as_scenario
from aoi_gym.support.files import is_stream, refuse_existing

ScenarioArgument = Annotated[
    str | None,
    typer.Argument(
        help="A preset (see `aoi-gym presets`), a TOML file, an MDP's .npz, or module:name for "
        "your own model. Default: paper."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Seed = Annotated[int, typer.Option(help="Fixes every random draw.")]
FleetSeed = Annotated[int, typer.Option(help="Fixes the simulation of a large fleet.")]
PolicyPlot = Annotated[Path | None, typer.Option(help="Draw an MDP's policy: .png, .pdf or .svg.")]
PolicyCsv = Annotated[Path | None, typer.Option(help="Write an MDP's policy as CSV, by state.")]
Over = Annotated[
    str | None,
    typer.Option(help="The one or two entries of the state that --plot shows: age,good."),
]
HideChannel = Annotated[
    bool,
    typer.Option(
        "--hide-channel", help="The sensor sees only its ACKs. Scores are against a lower bound."
    ),
]
Burst = Annotated[
    int | None,
    typer.Option(
        help="Pace the policy: on any link, any T slots hold at most budget * T + this many "
        "transmissions."
    ),
]
Confidence = Annotated[
    float | None,
    typer.Option(help="Keep the budget with this probability, such as 0.95, judged from the play."),
]

Overrides = dict[str, Any]

_OVERRIDES: dict[str, tuple[Any, str]] = {
    "budget": (str, "Override the share of slots that may transmit, or an MDP's budgets: 0.3,0.7."),
    "age_threshold": (int, "Override the age threshold."),
    "dispersion_threshold": (int, "Override the dispersion threshold."),
    "csi_delay": (int, "Override how many slots late the channel is seen."),
    "penalty": (str, "Override the penalty: violation, age, or costs by age such as 0,0,1,4."),
    "age_power": (int, "Override the power of the penalty age: 1, 2 or 3."),
    "age_cap": (int, "Override how many ages a policy tells apart."),
    "retries": (int, "Override how often a lost packet is sent again."),
    "retry_factor": (float, "Override the factor by which each retry lowers the chance of a loss."),
    "arrival_rate": (float, "Override the chance that a fresh packet arrives in a slot."),
    "packet_life": (int, "Override the greatest age at which a waiting packet is kept."),
    "battery": (int, "Override the units of charge that the sensor stores. 0 is no battery."),
    "harvest_rate": (float, "Override the chance that the battery gains a unit in a slot."),
    "send_cost": (int, "Override the units of charge that a transmission takes."),
    "correlation": (float, "Use two equally likely channel states with this correlation."),
    "success": (str, "Override each state's success probability, such as 0.95,0.2."),
}


Command = Callable[..., None]


def flag_group(argument: str, flags: dict[str, tuple[Any, str]]) -> Callable[[Command], Command]:
    """Give a command `flags` (name: type and help). It gets those that were set as `argument`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in flags}
            arguments[argument] = {name: one for name, one in given.items() if one is not None}
            command(**arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != argument]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, typer.Option(help=text)],
            )
            for name, (kind, text) in flags.items()
        ]
        with_flags.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {p.name: p.annotation for p in own + added}
        return with_flags

    return decorate


def scenario_flags(*without: str) -> Callable[[Command], Command]:
    """Give a command the flags that override a scenario, as its `overrides` argument."""
    return flag_group("overrides", {k: v for k, v in _OVERRIDES.items() if k not in without})


def problem_flags(command: Command) -> Command:
    """Like `scenario_flags`, for a command that also takes a fleet."""
    capacity = int, "Override how many of a fleet's sensors may transmit in a slot."
    access = str, "Override who decides in a fleet: scheduled, or random for each sensor alone."
    return flag_group("overrides", _OVERRIDES | {"capacity": capacity, "access": access})(command)


def resolve(scenario: Scenario | str | None, overrides: Overrides) -> Scenario:
    """Return the scenario with the flags applied."""
    settings = as_scenario(scenario).to_dict() | overrides
    channel = settings["channel"]
    if "budget" in overrides:
        settings["budget"], *others = numbers("--budget", overrides["budget"], "0.3")
        if others:
            raise InputError("a link has one budget; give --budget one number, such as 0.3")
    if "success" in settings:
        channel["success"] = numbers("--success", settings.pop("success"), "0.95,0.2")
    if not (penalty := overrides.get("penalty", "age")).replace("-", "").isalpha():
        settings["penalty"] = numbers("--penalty", penalty, "0,0,1,4")
    if penalty != "age" and "age_power" not in overrides:
        settings.pop("age_power", None)
    for model in Scenario.sensor_models:
        # A flag that leaves a part out takes the part's other settings with it.
        keys = model.known + model.unknown
        if model.switch and overrides.get(model.switch) == getattr(Scenario, model.switch):
            settings = {k: one for k, one in settings.items() if k in overrides or k not in keys}
    if "correlation" in settings:
        settings["channel"] = {
            "correlation": settings.pop("correlation"),
            "success": channel["success"],
        }
    return Scenario.from_dict(settings)


def numbers(flag: str, text: str, example: str) -> list[float]:
    """Read a flag's numbers, which commas separate."""
    try:
        return [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers such as {example}, not {text!r}") from None


def check_targets(
    paths: Iterable[Path | None],
    force: bool,
    fix: str = "choose another name, or add --force",
    source: Path | str | None = None,
) -> None:
    """Refuse, before any work is done, outputs that exist or that could not be written.

    Not even `force` replaces the command's own input, `source`.
    """
    paths = list(filter(None, paths))
    if len({os.path.realpath(path) for path in paths if path}) < len(paths):
        raise InputError("two outputs have the same name; give each its own")
    for path in filter(None, paths):
        if source and path.is_file() and Path(source).exists() and path.samefile(source):
            raise InputError(f"{path} is the command's own input; choose another name")
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file's name")
        if not force:
            refuse_existing(path, fix)
        if is_stream(path):
            continue
        parent = next(one for one in Path(os.path.realpath(path)).parents if one.exists())
        if not (parent.is_dir() and os.access(parent, os.W_OK)):
            raise InputError(f"cannot write {path}: {parent} is not a writable folder")
