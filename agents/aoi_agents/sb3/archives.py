"""Policies from saved Stable-Baselines3 models. Loading one runs the pickled code in it."""

import pickle
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from aoi_agents.sb3.tables import observation_mode, table_of, was_normalized
from aoi_gym import InputError, Scenario
from aoi_gym.link.policy import SavedPolicy, policy_shape


def load_archive(path: Path, scenario: Scenario, vec_normalize: Path | None = None) -> SavedPolicy:
    """Return the policy table of the model saved at `path`, whatever algorithm trained it."""
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file; check the path")
    try:
        data: Any
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        spaces = data["observation_space"], data["action_space"]
        options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(
            f"{path} is not a Stable-Baselines3 model that loads here ({error!r}); give the .zip "
            "that model.save wrote"
        ) from error

    normalizer = None
    if vec_normalize or was_normalized(data):
        normalizer = _load_normalizer(vec_normalize or _find_normalizer(path))
    hide_channel = scenario.shape[2] > 1 and bool(
        observation_mode(policy.observation_space, policy_shape(scenario, True))
    )
    table = table_of(policy, policy_shape(scenario, hide_channel), normalizer)
    return SavedPolicy(scenario, table, hide_channel)


def _find_normalizer(model: Path) -> Path:
    found = list(model.parent.glob("*/vecnormalize.pkl"))  # RL Zoo's layout
    if len(found) != 1:
        raise InputError(
            f"{model} was trained under VecNormalize; give its statistics with --vec-normalize"
        )
    return found[0]


def _load_normalizer(path: Path) -> Any:
    try:
        normalizer = pickle.loads(path.read_bytes())
        normalizer.normalize_obs  # noqa: B018
    except Exception as error:
        raise InputError(f"{path} is not a file from VecNormalize.save ({error!r})") from error
    return normalizer
