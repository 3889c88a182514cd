"""A benchmark's folder: `bench.json` holds the plan, and `runs/` one file for each result."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aoi_agents.bench.plan import Job, Plan
from aoi_agents.runs.run import Run, run_from_dict
from aoi_gym import InputError
from aoi_gym.problem import as_problem
from aoi_gym.support.errors import UnknownClassError
from aoi_gym.support.files import (
    MAX_DOCUMENT_CHARACTERS,
    PathLike,
    read_document,
    to_json,
    write_file,
)

FORMAT_VERSION = 4
PLAN_FILE = "bench.json"

_STORED = ("steps", "scenarios", "seeds", "seed", "confidence")


@dataclass(frozen=True, eq=False)
class Result:
    """One run of a benchmark: a `run` and its `warnings` if it finished, or else an `error`."""

    agent: str
    scenario: str
    repeat: int
    run: Run | None
    error: str | None
    warnings: tuple[str, ...] = ()


def claim_folder(folder: PathLike, plan: Plan) -> None:
    """Store the plan in a new folder, or check that it is the plan of an old one."""
    path = Path(folder, PLAN_FILE)
    if path.exists():
        stored = load_plan(folder)
        names = {"steps": "agents or steps"}
        changed = [names.get(key, key) for key in _STORED if vars(plan)[key] != vars(stored)[key]]
        if changed:
            raise InputError(
                f"{folder} holds a benchmark with other {', other '.join(changed)}; repeat its "
                f"settings (see {PLAN_FILE}) to finish it, or choose another folder"
            )
        return
    scenarios = {name: scenario.to_dict() for name, scenario in plan.scenarios.items()}
    settings = {key: vars(plan)[key] for key in _STORED} | {"scenarios": scenarios}
    version = max(one.format_version for one in plan.scenarios.values())
    if len(text := to_json({"format_version": version, **settings})) > MAX_DOCUMENT_CHARACTERS:
        raise InputError("these scenarios are too large for one bench.json; split the benchmark")
    write_file(path, text)


def load_plan(folder: PathLike) -> Plan:
    """Read the plan of a benchmark."""
    path = Path(folder, PLAN_FILE)
    stored = read_document(path, "benchmark", FORMAT_VERSION)
    try:
        scenarios = {name: as_problem(dict(one)) for name, one in stored["scenarios"].items()}
        numbers = int(stored["seeds"]), int(stored["seed"])
        return Plan(dict(stored["steps"]), scenarios, *numbers, confidence=stored.get("confidence"))
    except UnknownClassError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r}); choose another folder") from None


def save_result(folder: PathLike, job: Job, outcome: Mapping[str, Any]) -> None:
    """Store an outcome, which holds either a "run" or an "error"."""
    head = {
        "format_version": job.scenario.format_version,
        "scenario": job.scenario_name,
        "repeat": job.repeat,
    }
    write_file(_path(folder, job), to_json({**head, **outcome}), overwrite=True)


def load_result(folder: PathLike, job: Job) -> Result | None:
    """Read the result of `job`, if there is one."""
    path = _path(folder, job)
    if not path.exists():
        return None
    stored = read_document(path, "benchmark result", FORMAT_VERSION)
    run = None if "error" in stored else run_from_dict(stored.get("run", {}), path)
    said = tuple(map(str, stored.get("warnings", ())))
    return Result(job.agent, job.scenario_name, job.repeat, run, stored.get("error"), said)


def load_results(folder: PathLike) -> list[Result]:
    """Read every stored result of a benchmark, in the order of its plan."""
    return list(filter(None, (load_result(folder, job) for job in load_plan(folder).jobs())))


def warned(results: Sequence[Result]) -> dict[tuple[str, str, str], int]:
    """Return how many runs gave each warning, by (agent, scenario, message)."""
    return Counter((one.agent, one.scenario, text) for one in results for text in one.warnings)


def _path(folder: PathLike, job: Job) -> Path:
    # The digest keeps apart names that look the same once they are safe for a file.
    names = f"{job.agent}\0{job.scenario_name}"
    readable = re.sub(r"[^A-Za-z0-9-]+", "_", names)[:80]
    digest = hashlib.sha256(names.encode(errors="backslashreplace")).hexdigest()[:8]
    return Path(folder, "runs", f"{readable}_{digest}_{job.repeat}.json")
