"""Many runs in one small file, as the published board ships and as a benchmark's folder keeps it.

It is JSON, compressed with xz. A run keeps its last checkpoint whole. Of the earlier ones it keeps
a few, to four digits, and it keeps no policy and no problem.
"""

import json
import lzma
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from aoi_agents.bench.measures import steps_to_target
from aoi_agents.runs.run import Run, run_from_dict, run_to_dict
from aoi_gym import InputError
from aoi_gym.problem import Problem
from aoi_gym.support.files import MAX_DOCUMENT_CHARACTERS, parse_document, to_json
from aoi_gym.support.hints import Plain

FORMAT_VERSION = 1
# The checkpoints that are kept, as shares of a run. Curves are drawn on a logarithmic axis.
_KEPT = (0, 0.02, 0.04, 0.06, 0.1, 0.14, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)

Key = tuple[str, str, int]  # An agent, a task and a repeat.


def pack(runs: Mapping[Key, tuple[Run, Sequence[str]]]) -> bytes:
    """Return the file of these runs, each with its warnings."""
    # The seeds of an agent on a task keep the same checkpoints, so that their curves line up.
    kept: dict[tuple[str, str], set[int]] = defaultdict(set)
    for (agent, task, _), (run, _) in runs.items():
        kept[agent, task] |= _needed(run)
    rows = []
    for (agent, task, repeat), (run, warnings) in runs.items():
        curve = tuple(point for i, point in enumerate(run.curve) if i in kept[agent, task])
        whole = json.loads(to_json(run_to_dict(replace(run, curve=curve, policy=None))))
        del whole["scenario"], whole["format_version"]
        short = whole | {"curve": [*map(_rounded, whole["curve"][:-1]), whole["curve"][-1]]}
        is_same = steps_to_target(unpack_run(short, run.scenario, "")) == steps_to_target(run)
        head = {"scenario": task, "repeat": repeat, "warnings": warnings}
        rows.append(head | {"run": (short if is_same else whole) | {"agent": agent}})
    text = json.dumps({"format_version": FORMAT_VERSION, "results": rows}, separators=(",", ":"))
    return lzma.compress(text.encode(), preset=9)


def read_packed(path: Path) -> dict[Key, Plain]:
    """Return the stored results, of which `unpack_run` takes the "run"."""
    try:
        with lzma.open(path, "rt", encoding="utf-8") as file:
            text = file.read(MAX_DOCUMENT_CHARACTERS)
        rows = parse_document(text, path, "packed runs", FORMAT_VERSION)["results"]
        return {(row["run"]["agent"], row["scenario"], row["repeat"]): row for row in rows}
    except (lzma.LZMAError, EOFError, KeyError, TypeError, UnicodeError) as error:
        raise InputError(f"{path} is damaged ({error!r}); delete it and run again") from None


def unpack_run(stored: Plain, problem: Problem, source: Path | str) -> Run:
    """Rebuild one run."""
    return run_from_dict({**stored, "scenario": problem}, source)


def _needed(run: Run) -> set[int]:
    last, steps = len(run.curve) - 1, [point.step for point in run.curve]
    needed = {round(share * last) for share in _KEPT}
    if reached := steps_to_target(run):
        needed |= {steps.index(reached) - 1, steps.index(reached)}
    return needed


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(_rounded, value)]
    return float(f"{value:.4g}") if isinstance(value, float) else value
