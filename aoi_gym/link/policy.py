"""Policy tables: check them, build them from a function, and keep them in `policy.json`."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.link.observations import MODES, shape_of
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.link.scenario import Axes, Scenario, ScenarioLike, as_scenario
from aoi_gym.link.tabulation import tabulate
from aoi_gym.problem import PROBLEMS, Problem, class_of
from aoi_gym.support.checks import Floats, check_choice, check_probabilities
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, read_document, to_json, write_file
from aoi_gym.support.hints import Plain

FORMAT_VERSION = 5
# Probabilities that were made in 32 bits, or printed to five digits, miss 1 by about this much.
ROUNDING = 1e-4

PolicyLike = ArrayLike | Callable[[Any], Any] | PacedPolicy


class SavedPolicy(NamedTuple):
    """The content of a policy file. `hide_channel` says that the policy is blind.

    The policy is a table or a `PacedPolicy`.
    """

    scenario: Scenario
    policy: Any
    hide_channel: bool


def policy_table(policy: PolicyLike, axes: Axes, observation: str = "factored") -> Floats:
    """Return `policy` as a checked table. A function is asked about every observation."""
    check_choice("observation", observation, MODES)
    if isinstance(policy, PacedPolicy):
        raise InputError(
            "this takes a plain table, not a paced policy; solve without burst, or use evaluate, "
            "score, simulate, replay or to_c, which take both"
        )
    if callable(policy):
        return tabulate(policy, axes, observation)
    if hasattr(policy, "policy"):
        raise not_a_table(policy)
    table = check_probabilities("policy", policy)
    shape = shape_of(axes)
    if table.shape == (math.prod(shape), 2):
        return _transmit_column(table).reshape(shape)
    if table.shape != shape:
        hidden = table.shape == (*shape[:2], math.prod(axes[3:]))
        fix = "pass hide_channel=True if it is blind to the channel, or " * hidden
        if table.size == math.prod(shape):
            fix = "give policy.reshape(scenario.shape) if it lists the states in C order, or "
        raise InputError(
            f"policy has shape {table.shape} but this scenario needs {shape} (capped age, "
            f"dispersion flag, context); {fix}use the scenario that the policy was made for"
        )
    return table


def _transmit_column(table: Floats) -> Floats:
    """Return the transmit probabilities of a table with a column for each action."""
    totals = table.sum(axis=1)
    for state in np.flatnonzero(np.abs(totals - 1) > ROUNDING)[:1]:
        raise InputError(
            f"row {state} of the policy sums to {totals[state]:.6g}; give the probabilities of "
            "idling and of transmitting, which sum to 1"
        )
    return table[:, 1].copy()


def not_a_table(holder: object) -> InputError:
    """Return the refusal of a solution, a run or a model that was given as a policy."""
    return InputError(
        f"policy must be a table or a function, not a {type(holder).__name__}; pass its .policy, "
        "or policy_from_model(model) for a Stable-Baselines3 model, or use score_env"
    )


def check_policy(policy: PolicyLike, axes: Axes) -> Floats | PacedPolicy:
    """Like `policy_table`, but a paced policy stays as it is."""
    if not isinstance(policy, PacedPolicy):
        return policy_table(policy, axes)
    policy_table(policy.tables[..., 0], axes)
    return policy


def unfold(scenario: Scenario, policy: PolicyLike) -> tuple[Scenario, PolicyLike]:
    """Move a paced policy's credit into the scenario's state, so that the policy is a table."""
    if not isinstance(policy, PacedPolicy):
        return scenario, policy
    check_policy(policy, scenario.axes)
    return policy.unfold(scenario)


def save_policy(
    path: PathLike,
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    hide_channel: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a policy with its scenario as JSON.

    Args:
        scenario, policy, hide_channel: As for `aoi_baselines.evaluate`. A function takes factored
            observations, and is stored as its table.
    """
    scenario = as_scenario(scenario)
    link = as_scenario(scenario, hide_channel=hide_channel)
    policy = check_policy(policy, link.axes)
    own = (
        policy.to_dict()
        if isinstance(policy, PacedPolicy)
        else {"transmit_probability": policy.tolist()}
    )
    write_policy(path, scenario, {"hide_channel": link.hide_channel, **own}, overwrite)


def write_policy(path: PathLike, problem: Problem, keys: Plain, overwrite: bool) -> None:
    """Write the file of a policy of any kind."""
    problem.check_storable()
    head = {"format_version": problem.format_version, problem.key: problem.to_dict()}
    write_file(path, to_json({**head, **keys}), overwrite=overwrite)


@contextmanager
def reading_policy(path: PathLike, kind: type[Problem]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield the problem and the keys of a policy's file, and name the file in any error."""
    document = read_policy_document(path)
    try:
        if (found := class_of_policy(document)) is not kind and found.key in document:
            reader = "load_policy" if found is Scenario else f"load_{found.key}_policy"
            raise InputError(f"this is the policy of {found.noun}; read it with {reader}")
        if kind.key not in document:
            raise InputError(f'"{kind.key}" is missing; give a policy.json from train or solve')
        if not isinstance(document[kind.key], dict):
            raise InputError(f'"{kind.key}" must be an object with the keys of its own file')
        yield kind.from_dict(document[kind.key]), document
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_policy_document(path: PathLike) -> dict[str, Any]:
    """Return the keys of a policy file, from one, a run's folder or a benchmark's run file."""
    if Path(path).is_dir():
        path, other = Path(path, "policy.json"), Path(path, "run.json")
        path = other if other.exists() and not path.exists() else path
    document = read_document(path, "policy", FORMAT_VERSION)
    if "repeat" in document and "error" in document:
        raise InputError(f"{path}: this run failed ({document['error']}), so it holds no policy")
    run = document.get("run", document)
    if isinstance(run, dict) and {"agent", "policy"} <= run.keys():
        if not (isinstance(run["policy"], dict | list) and isinstance(run.get("scenario"), dict)):
            raise InputError(
                f"{path} holds no policy, since its agent reported a function or nothing; if the "
                "run has a model.zip, give that"
            )
        if isinstance(run["policy"], list):
            return run | {"transmit_probability": run["policy"]}
        return {class_of(run["scenario"]).key: run["scenario"], **run["policy"]}
    return document


def class_of_policy(document: Mapping[str, Any]) -> type[Problem]:
    """Return the kind of problem that a policy's file is for."""
    return next((one for one in reversed(PROBLEMS.values()) if one.key in document), Scenario)


def load_policy(path: PathLike) -> SavedPolicy:
    """Read a policy file, a run's folder or a benchmark's run file. Reading it runs no code.

    The result is a named tuple of `scenario`, `policy` and `hide_channel`. The policy is a table
    or a `PacedPolicy`, and `hide_channel` says that it is blind.
    """
    with reading_policy(path, Scenario) as (scenario, document):
        if "transmit_probability" not in document:
            raise InputError('"transmit_probability" is missing; give a file from train or solve')
        is_blind = document.get("hide_channel") is True
        axes = (scenario.blind() if is_blind else scenario).axes
        paced = PacedPolicy.from_dict(document) if "bucket" in document else None
        table = check_policy(paced or document["transmit_probability"], axes)
    return SavedPolicy(scenario, table, is_blind)
