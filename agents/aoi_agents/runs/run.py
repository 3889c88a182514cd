"""A finished run, and its folder on disk."""

import io
import json
import platform
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, Generic

from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_baselines.kind import kind_of
from aoi_baselines.results import S, fields_of
from aoi_gym import InputError
from aoi_gym.problem import Problem, as_problem
from aoi_gym.support.errors import UnknownClassError
from aoi_gym.support.files import (
    PathLike,
    read_document,
    refuse_existing,
    to_csv,
    to_json,
    write_file,
)
from aoi_gym.support.hints import Plain

FORMAT_VERSION = 5
FILES = ("policy.json", "run.json", "curve.csv", "model.zip")

_SPELT_OUT = ("Infinity", "-Infinity", "NaN")
_PACKAGES = ("aoi-gym", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "torch")


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Generic[S]):
    """The result of `train`.

    Attributes:
        agent, scenario, hide_channel, steps, seed, confidence: The arguments of `train`.
        policy: The agent's last reported policy, after `confidence`. On a fleet, or if it has
            memory, it is a function, and `load` gives None unless that is made of tables.
        curve: The checkpoints. The last one describes `policy`.
        interrupted: Whether Ctrl-C ended the run early.
        seconds: The wall-clock time.
        settings: All the hyperparameters that the agent used.
        hyperparameters: Those of them that the user set.
        has_stated_steps: Whether the agent stated its steps, which were then not counted.
        versions: The versions of Python and of the packages that shape the result.
        model: The Stable-Baselines3 model, if the agent has one. `load` leaves it out.
        unguarded_score: With a `confidence`, the score that the run would have had without it.
    """

    agent: str
    scenario: Problem
    hide_channel: bool
    steps: int
    seed: int
    policy: Any = field(repr=False)
    curve: tuple[Checkpoint[S], ...] = field(repr=False)
    interrupted: bool
    seconds: float
    settings: Plain
    versions: Mapping[str, str]
    model: Any = field(default=None, repr=False)
    confidence: float | None = None
    unguarded_score: S | None = None
    hyperparameters: Plain = field(default_factory=dict)
    has_stated_steps: bool = False

    def __setstate__(self, state: Plain) -> None:
        vars(self).update({"hyperparameters": {}, **state})

    @property
    def problem(self) -> Problem:
        """The problem as it was played, which is with `hide_channel` applied."""
        return as_problem(self.scenario, hide_channel=self.hide_channel)

    @property
    def score(self) -> S:
        """What `score` gives for `policy`, or `score_play` if that has memory."""
        return self.curve[-1].score

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write `policy.json`, `run.json`, `curve.csv` and, if there is a model, `model.zip`.

        A policy that is not made of tables gets no `policy.json`.
        """
        policy, run, curve, model = paths = [Path(folder, name) for name in FILES]
        for path in () if overwrite else paths:
            refuse_existing(path)
        self.scenario.check_storable()
        kind = kind_of(self.scenario, hide_channel=self.hide_channel)
        if kind.policy_to_plain(self.policy) is not None:
            kind.save_policy(policy, self.policy, overwrite=True)
        else:
            policy.unlink(missing_ok=True)
        write_file(run, to_json(run_to_dict(self)), overwrite=True)
        write_file(curve, to_csv([checkpoint_row(point) for point in self.curve]), overwrite=True)
        if self.model is not None:
            archive = io.BytesIO()
            try:
                self.model.save(archive)
            except Exception as error:  # It is the agent's object, and the rest is worth keeping.
                message = f"task.model was not saved ({error!r}); give a Stable-Baselines3 model"
                warnings.warn(message, stacklevel=2)
            else:
                write_file(model, archive.getvalue(), overwrite=True)
                return
        model.unlink(missing_ok=True)  # An earlier run's model would pass for this one's.

    @classmethod
    def load(cls, folder: PathLike) -> "Run":
        """Read a saved run. This runs no code from the folder."""
        path = Path(folder, "run.json")
        return run_from_dict(read_document(path, "run", FORMAT_VERSION), path)


def run_to_dict(run: Run) -> dict[str, object]:
    """Return the content of `run.json`."""
    return {
        "format_version": FORMAT_VERSION,
        **{name: value for name, value in vars(run).items() if name != "model"},
        "scenario": run.scenario.to_dict(),
        "policy": kind_of(run.problem).policy_to_plain(run.policy),
        "unguarded_score": run.unguarded_score and fields_of(run.unguarded_score),
        # An agent may note anything, and the file must still be written.
        **{
            name: json.loads(json.dumps(dict(vars(run)[name]), default=repr, skipkeys=True))
            for name in ("settings", "hyperparameters")
        },
        "curve": [asdict(point) for point in run.curve],
    }


def run_from_dict(document: Plain, source: PathLike) -> Run:
    """Rebuild a run from `run_to_dict`. `source` names it in errors."""
    try:
        values = {key: value for key, value in document.items() if key != "format_version"}
        problem = values["scenario"]
        kind = kind_of(problem if isinstance(problem, Problem) else dict(problem))
        values["scenario"] = kind.problem
        if values["policy"] is not None:
            values["policy"] = kind.policy_from_plain(values["policy"])
        if values.get("unguarded_score"):
            values["unguarded_score"] = kind.score_from_dict(_numbers(values["unguarded_score"]))
        values["curve"] = tuple(
            Checkpoint(**point | {"score": kind.score_from_dict(point["score"])})
            for point in _numbers(values["curve"])
        )
        return Run(**values)
    except UnknownClassError as error:
        raise InputError(f"{source}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{source} is damaged ({error!r}); delete it and run again") from None


def checkpoint_row(point: Checkpoint) -> dict[str, object]:
    """Return a checkpoint as one flat row."""
    scores = fields_of(point.score)
    metrics = scores.pop("metrics", {})
    if "interval" in scores:
        del scores["half_width"], scores["plain"]
        scores["relative_gap_low"], scores["relative_gap_high"] = scores.pop("interval")
    online: dict[str, object] = {"regret": point.regret, "overspend": point.overspend}
    if point.unguarded_relative_gap is not None:
        online["unguarded_relative_gap"] = point.unguarded_relative_gap
    online |= {"net_violation": point.violations, "clipped_violation": point.clipped_violations}
    row: dict[str, object] = {}
    for name, value in {"step": point.step, **scores, **metrics, **online}.items():
        # An MDP has a cost, an excess and a multiplier for each budget.
        is_many = isinstance(value, tuple)
        row |= {f"{name}_{k}": one for k, one in enumerate(value)} if is_many else {name: value}
    return row


def versions() -> dict[str, str]:
    """Return the versions of Python and of the installed packages that shape a run."""
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _numbers(stored: Any) -> Any:
    """Undo what JSON did to infinities and to tuples."""
    if isinstance(stored, dict):
        return {key: _numbers(one) for key, one in stored.items()}
    if isinstance(stored, list):
        return tuple(map(_numbers, stored))
    return float(stored) if stored in _SPELT_OUT else stored
