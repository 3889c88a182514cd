"""Policy tables: check them, build them from a function, and keep them in `policy.json`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.link.observations import MODES, encode, factor
from aoi_gym.link.scenario import Scenario, ScenarioLike, Shape, as_scenario
from aoi_gym.support.checks import Floats, Integers, check_choice, check_probabilities
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, read_document, to_json, write_file

FORMAT_VERSION = 1

# A function that samples would get a random score, so up to this many states are asked again.
_ASKED_TWICE = 256

PolicyLike = ArrayLike | Callable[[Any], Any]


class SavedPolicy(NamedTuple):
    """The content of a policy file. `hide_channel` says that the policy sees (z, b) alone."""

    scenario: Scenario
    policy: Floats
    hide_channel: bool


def policy_shape(scenario: Scenario, hide_channel: bool) -> Shape:
    """Return the shape of a policy. With the channel hidden there is a single context."""
    return (scenario.shape[0], 2, 1) if hide_channel else scenario.shape


def policy_table(policy: PolicyLike, shape: Shape, observation: str = "factored") -> Floats:
    """Return `policy` as a checked table. A function is asked about every observation."""
    check_choice("observation", observation, MODES)
    if callable(policy):
        return _tabulate(policy, shape, observation)
    if hasattr(policy, "policy"):
        raise InputError(
            f"policy must be a table or a function, not a {type(policy).__name__}; pass its "
            ".policy, or policy_from_model(model) for a Stable-Baselines3 model"
        )
    table = check_probabilities("policy", policy)
    if table.shape != shape:
        hidden = table.shape == (*shape[:2], 1)
        fix = "pass hide_channel=True if it is blind to the channel, or " * hidden
        raise InputError(
            f"policy has shape {table.shape} but this scenario needs {shape} (capped age, "
            f"dispersion flag, channel); {fix}use the scenario that the policy was made for"
        )
    return table


def _tabulate(policy: Callable[[Any], Any], shape: Shape, observation: str) -> Floats:
    def ask(states: Integers) -> list[Any]:
        answers = [np.asarray(policy(encode(observation, shape, state))) for state in states]
        if any(answer.size != 1 for answer in answers):
            raise InputError("a policy function must return one number, the transmit probability")
        return [answer.item() for answer in answers]

    states = factor(shape, np.arange(math.prod(shape)))
    table = check_probabilities("policy", np.reshape(ask(states), shape))
    some = slice(None, None, len(states) // _ASKED_TWICE + 1)
    if not np.allclose(ask(states[some]), table.ravel()[some], atol=1e-5):
        raise InputError(
            "the policy function gave two answers for one observation; return the probability of "
            "transmitting, not a sampled action, or use aoi_baselines.rollout"
        )
    return table


def save_policy(
    path: PathLike,
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    hide_channel: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a policy with its scenario as JSON."""
    scenario = as_scenario(scenario)
    document = {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.to_dict(),
        "hide_channel": hide_channel,
        "transmit_probability": policy_table(policy, policy_shape(scenario, hide_channel)).tolist(),
    }
    write_file(path, to_json(document), overwrite=overwrite)


def load_policy(path: PathLike) -> SavedPolicy:
    """Read a policy file, or the one in a run's folder. Reading it runs no code."""
    path = Path(path, "policy.json") if Path(path).is_dir() else path
    document = read_document(path, "policy", FORMAT_VERSION)
    try:
        for key in ("transmit_probability", "scenario"):
            if key not in document:
                raise InputError(f'"{key}" is missing; give a policy.json from train or solve')
        if not isinstance(document["scenario"], dict):
            raise InputError('"scenario" must be an object with the keys of a scenario file')
        scenario = Scenario.from_dict(document["scenario"])
        hide_channel = document.get("hide_channel") is True
        table = policy_table(document["transmit_probability"], policy_shape(scenario, hide_channel))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return SavedPolicy(scenario, table, hide_channel)
