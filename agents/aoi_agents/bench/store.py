"""A benchmark's folder: `bench.json` holds the plan, and `runs/` one file for each result.

A benchmark that joined the published board also has a copy of that board's packed runs.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aoi_agents.bench import published
from aoi_agents.bench.packing import read_packed, unpack_run
from aoi_agents.bench.plan import Job, Plan
from aoi_agents.runs.registry import takes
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

FORMAT_VERSION = 5
PLAN_FILE = "bench.json"

_STORED = ("steps", "scenarios", "seeds", "seed", "confidence")


@dataclass(frozen=True, eq=False)
class Result:
    """One run of a benchmark: a `run` and its `warnings` if it finished, or else an `error`.

    A run that `is_published` was shipped with the package. It has no policy, and fewer checkpoints.
    """

    agent: str
    scenario: str
    repeat: int
    run: Run | None
    error: str | None
    warnings: tuple[str, ...] = ()
    is_published: bool = False


def claim_folder(folder: PathLike, plan: Plan) -> None:
    """Store the plan in a new folder, or add its agents and seeds to the plan of an old one."""
    path, packed = Path(folder, PLAN_FILE), Path(folder, published.RUNS.name)
    stored = load_plan(folder) if path.exists() else None
    whole = _joined(stored, plan, folder) if stored else plan
    if stored is None or any(vars(whole)[key] != vars(stored)[key] for key in _STORED):
        _save_plan(path, whole)
    if plan.published and not packed.exists():
        write_file(packed, published.RUNS.read_bytes())


def _joined(stored: Plan, plan: Plan, folder: PathLike) -> Plan:
    def differs(one: Plan, other: Plan) -> list[str]:
        """A task may be missing from a plan only if none of that plan's agents is made for it."""
        return [
            name
            for name, problem in one.scenarios.items()
            if other.scenarios.get(name) != problem
            and (name in other.scenarios or any(takes(agent, problem) for agent in other.steps))
        ]

    changes = [
        f"other steps for {agent} ({steps:,})"
        for agent, steps in stored.steps.items()
        if plan.steps.get(agent, steps) != steps
    ]
    if tasks := differs(stored, plan) or differs(plan, stored):
        changes.append(f"other scenarios ({tasks[0]} differs)")
    if plan.seeds < stored.seeds:
        changes.append(f"other seeds ({stored.seeds}, which can only grow)")
    for key in ("seed", "confidence"):
        if vars(plan)[key] != vars(stored)[key]:
            changes.append(f"other {key} ({vars(stored)[key]})")
    if changes:
        raise InputError(
            f"{folder} holds a benchmark with {', '.join(changes)}; repeat its settings (see "
            f"{PLAN_FILE}) to finish it or to add agents and seeds, or choose another folder"
        )
    scenarios = {**stored.scenarios, **plan.scenarios}
    return replace(plan, steps={**stored.steps, **plan.steps}, scenarios=scenarios)


def _save_plan(path: Path, plan: Plan) -> None:
    scenarios = {name: scenario.to_dict() for name, scenario in plan.scenarios.items()}
    settings = {key: vars(plan)[key] for key in _STORED} | {"scenarios": scenarios}
    version = max(one.format_version for one in plan.scenarios.values())
    if len(text := to_json({"format_version": version, **settings})) > MAX_DOCUMENT_CHARACTERS:
        raise InputError("these scenarios are too large for one bench.json; split the benchmark")
    write_file(path, text, overwrite=True)


def load_plan(folder: PathLike) -> Plan:
    """Read the plan of a benchmark."""
    path = Path(folder, PLAN_FILE)
    stored = read_document(path, "benchmark", FORMAT_VERSION)
    try:
        scenarios = {name: as_problem(dict(one)) for name, one in stored["scenarios"].items()}
        numbers = int(stored["seeds"]), int(stored["seed"])
        plan = Plan(dict(stored["steps"]), scenarios, *numbers, confidence=stored.get("confidence"))
        return replace(plan, published=Path(folder, published.RUNS.name).exists())
    except UnknownClassError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r}); choose another folder") from None


def save_result(folder: PathLike, job: Job, outcome: Mapping[str, Any]) -> None:
    """Store an outcome, which holds either a "run" or an "error"."""
    head = {
        "format_version": FORMAT_VERSION,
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
    plan, path = load_plan(folder), Path(folder, published.RUNS.name)
    packed = read_packed(path) if plan.published else {}

    def unpacked(job: Job) -> Result | None:
        if (row := packed.get(key := (job.agent, job.scenario_name, job.repeat))) is None:
            return None
        run = unpack_run(row["run"], job.scenario, path)
        said = tuple(map(str, row.get("warnings", ())))
        is_same = (run.steps, run.seed) == (job.steps, job.seed)
        return Result(*key, run, None, said, is_published=True) if is_same else None

    return list(filter(None, (load_result(folder, job) or unpacked(job) for job in plan.jobs())))


def warned(results: Sequence[Result]) -> dict[tuple[str, str, str], int]:
    """Return how many runs gave each warning, by (agent, scenario, message)."""
    return Counter((one.agent, one.scenario, text) for one in results for text in one.warnings)


def _path(folder: PathLike, job: Job) -> Path:
    # The digest keeps apart names that look the same once they are safe for a file.
    names = f"{job.agent}\0{job.scenario_name}"
    readable = re.sub(r"[^A-Za-z0-9-]+", "_", names)[:80]
    digest = hashlib.sha256(names.encode(errors="backslashreplace")).hexdigest()[:8]
    return Path(folder, "runs", f"{readable}_{digest}_{job.repeat}.json")
