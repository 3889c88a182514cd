"""What every kind of problem has, and how a name, a file or a dict becomes a problem."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from aoi_gym.support.checks import check_choice
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, read_toml
from aoi_gym.support.user_code import import_named, is_plain_function, names_code


class Preset(NamedTuple):
    """A named problem: its environment's id, why it is here, and the keys of its file."""

    env_id: str
    reason: str
    settings: dict[str, Any]


class Problem:
    """An immutable problem that compares by value. A subclass with a `key` is a new kind.

    Attributes:
        key: Its keyword in an environment, and its key in a policy's file.
        noun: What messages call one.
        marks: The keys of `to_dict` that tell this kind from the others.
        presets: Its named problems.
        suffix: That of its own files, if they are not TOML. `load` reads those.
    """

    key: ClassVar[str]
    noun: ClassVar[str]
    marks: ClassVar[tuple[str, ...]] = ()
    presets: ClassVar[Mapping[str, Preset]] = {}
    suffix: ClassVar[str | None] = None
    hide_channel: bool = False

    def __init_subclass__(cls) -> None:
        if "key" in vars(cls):
            PROBLEMS[cls.key] = cls

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Build the problem from what `to_dict` returned."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that `from_dict` and JSON both take."""
        raise NotImplementedError

    @property
    def format_version(self) -> int:
        """The first version of the policy, run and benchmark files that can hold it."""
        return max((one.format_version for one in set(self.links)), default=3)

    def check_storable(self) -> None:
        """Refuse the problem if a file that holds it could not be read back."""
        self.to_dict()

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the problem from a file."""
        return read_toml(path, cls.key, cls.from_dict)

    @classmethod
    def named(cls, name: str) -> "Problem | None":
        """Return the problem of this kind that has this name, if there is one."""
        return cls.from_dict(cls.presets[name].settings) if name in cls.presets else None

    @property
    def links(self) -> Sequence[Any]:
        """The scenario of each of its sensors."""
        return ()

    def blind(self) -> Self:
        """Return the problem with its channel hidden."""
        raise InputError(f"hide_channel is for one link, not {self.noun}; leave it out")

    def count_sizes(self) -> tuple[Sequence[int], int]:
        """Return each sensor's keys for one age in a record of play, and the ages that matter."""
        raise NotImplementedError


PROBLEMS: dict[str, type[Problem]] = {}
ProblemLike = Problem | Mapping[str, Any] | PathLike | None
Wanted = TypeVar("Wanted", bound=Problem)


def all_presets() -> dict[str, Preset]:
    """Return the presets of every kind."""
    return {name: one for kind in PROBLEMS.values() for name, one in kind.presets.items()}


def or_warn(problem: ProblemLike, preset: str) -> ProblemLike:
    """Return the problem. None stands for a preset, but it is mostly a forgotten `return`."""
    if problem is None:
        warnings.warn(
            f'the problem is None, so the preset "{preset}" is used; if a function was to make it, '
            "that function lacks a return, and otherwise give the preset's name",
            stacklevel=3,
        )
    return problem


def as_problem(problem: ProblemLike, *, hide_channel: bool = False) -> Problem:
    """Return the problem given as itself, a preset's name, a file's path, `module:name` or a dict.

    None is the paper's link. With `hide_channel` the result is the problem's blind form.
    """
    if hide_channel:
        return as_problem(problem).blind()
    if isinstance(problem, Problem):
        return problem
    if problem is None or isinstance(problem, Mapping):
        return class_of(problem or {}).from_dict(problem or {})
    if not isinstance(problem, str | os.PathLike):
        raise InputError(
            "scenario must be a Scenario, a Fleet, a ConstrainedMDP, a preset's name, a file's "
            f"path or a dict, not {type(problem).__name__}"
        )
    path = Path(problem)
    if isinstance(problem, str):
        if found := next(filter(None, (one.named(problem) for one in PROBLEMS.values())), None):
            return found
        if names_code(problem):
            return _imported(problem)
        if not (path.suffix or path.exists()):
            if Path(f"{problem}.toml").is_file():
                raise InputError(f"unknown preset {problem!r}; did you mean the file {path}.toml?")
            check_choice("preset", problem, all_presets())
    own = [one for one in PROBLEMS.values() if one.suffix == path.suffix.lower()]
    return own[0].load(path) if own else read_toml(path, "scenario", as_problem)


def _imported(name: str) -> Problem:
    found = import_named(name, "the model", "my_model:mdp")
    if isinstance(found := found() if is_plain_function(found) else found, Problem):
        return found
    raise InputError(
        f"{name} is {'not defined' if found is None else f'a {type(found).__name__}'}; name a "
        "ConstrainedMDP, a Scenario or a Fleet, or a function without arguments that returns one"
    )


def class_of(settings: Mapping[str, Any]) -> type[Problem]:
    """Return the kind of problem that has these keys."""
    marked = (one for one in PROBLEMS.values() if not settings.keys().isdisjoint(one.marks))
    return next(marked, PROBLEMS["scenario"])


def as_kind(problem: ProblemLike, wanted: type[Wanted], fix: str) -> Wanted:
    """Like `as_problem`, but refuse any other kind."""
    if not isinstance(found := as_problem(problem), wanted):
        raise InputError(f"this takes {wanted.noun}, not {found.noun}; {fix}")
    return found
