"""Policies from saved Stable-Baselines3 models. Loading one runs the pickled code in it."""

import pickle
import warnings
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from aoi_agents.runs.registry import search_current_folder
from aoi_agents.sb3.reading import records
from aoi_agents.sb3.reading.actions import policy_kind
from aoi_agents.sb3.reading.setups import Setup, no_table
from aoi_agents.sb3.reading.tables import Played, guess_setup, played_by
from aoi_agents.sb3.reading.zoo_runs import zoo_folder, zoo_setup
from aoi_gym import InputError, Scenario
from aoi_gym.fleet.fleet import Problem, as_problem
from aoi_gym.link.policy import read_policy_document

# Playing needs no schedule, and a pickled function may not load in another Python.
_UNUSED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"))


class Archive:
    """A saved model, whatever algorithm trained it, and what is known of how it played.

    Attributes:
        notes: What `played` had to choose or take on trust, a sentence each.
    """

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        self._path, self._zoo = path, zoo_folder(path)
        self._attributes, self._policy = _load(path)

    def scenario(self) -> Problem:
        """Return the scenario, from wherever it was recorded, or else warn that it is assumed."""
        if (setup := self._setup(needs_scenario=True)) and setup.scenario:
            return setup.scenario
        if setup and setup.obstacle:
            raise no_table(setup.obstacle)
        if (beside := self._path.with_name("policy.json")).exists():
            self.notes.append(f"The scenario is that of {beside}.")
            document = read_policy_document(beside)
            return as_problem(document.get("fleet") or document.get("scenario"))
        if earlier := records.earlier_scenario(self._attributes):
            warnings.warn(
                f"{self._path} trained on after its scenario was recorded, and the same one was "
                "assumed; if it was another, name that after the model",
                stacklevel=2,
            )
            return earlier
        if first := records.first_scenario(self._attributes):
            self.notes.append(
                "The scenario is the one that the model was built on. If it was later trained on "
                "another, name that after the model."
            )
            return first
        if records.is_fleet(self._attributes):
            raise InputError(f"{self._path} does not record its fleet; name that after the model")
        warnings.warn(
            f"{self._path} does not record its scenario, so the default (paper) was assumed; if it "
            "was trained on another, name that after the model",
            stacklevel=2,
        )
        return Scenario()

    def played(
        self, scenario: Problem, statistics: Path | None = None, deterministic: bool | None = None
    ) -> Played:
        """Return the policy that the model plays on `scenario`."""
        attributes = self._attributes
        if (setup := self._setup(needs_scenario=False)) is None:
            setup = guess_setup(attributes, scenario, None)
            self.notes.append(records.GUESSED)
            if setup.hide_channel and not self._path.with_name("policy.json").exists():
                warnings.warn(
                    "the model's observations fit this scenario only with the channel hidden; if "
                    "it saw the channel, give the scenario that it was trained on",
                    stacklevel=2,
                )
        if setup.obstacle:
            raise no_table(setup.obstacle)
        normalized = records.was_normalized(attributes)
        normalizer = _load_normalizer(statistics) if statistics else None
        if normalized and normalizer is None:
            normalizer = self._find_normalizer()
        records.check_statistics(attributes, normalized, normalizer)
        if deterministic is None and records.is_off_policy(attributes):
            self.notes.append("It plays without its exploration; --no-deterministic includes that.")
        return played_by(
            self._policy, attributes, setup, scenario, False, normalizer, deterministic
        )

    def _setup(self, needs_scenario: bool) -> Setup | None:
        recorded = records.recorded_setup(self._attributes)
        return recorded or (zoo_setup(self._zoo, needs_scenario) if self._zoo else None)

    def _find_normalizer(self) -> Any:
        """Take statistics from RL Zoo's layout only if they provably belong to this model."""
        for path in sorted(self._path.parent.glob("*/vecnormalize.pkl")):
            normalizer = _load_normalizer(path)
            # The Zoo plays its checkpoints with the statistics from the end of their run.
            if path.parent == self._zoo or records.statistics_fit(self._attributes, normalizer):
                return normalizer
        raise InputError(
            f"{self._path} was trained under VecNormalize, and no statistics beside it are its "
            "own; give them with --vec-normalize"
        )


def load_archive(path: Path, scenario: Scenario, vec_normalize: Path | None = None) -> Played:
    """Return the policy table of the model saved at `path`."""
    return Archive(path).played(scenario, vec_normalize)


def _load(path: Path) -> tuple[dict[str, Any], Any]:
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file; check the path")
    search_current_folder()
    try:
        data: Any
        data, parameters, _ = load_from_zip_file(path, custom_objects=_UNUSED, device="cpu")
        build = data["policy_class"]
        policy_kind(build)
        options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        has_optimiser = all(one.__name__ != "ARSPolicy" for one in build.__mro__)
        schedule = [lambda _: 0.0] * has_optimiser
        policy = build(data["observation_space"], data["action_space"], *schedule, **options)
        policy.load_state_dict(parameters["policy"])
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path} uses the module {error.name}; install it, or run this from its folder"
        ) from error
    except Exception as error:
        raise InputError(
            f"{path} is not a Stable-Baselines3 model that loads here ({error!r}); give the .zip "
            "that model.save wrote"
        ) from error
    return data, policy


def _load_normalizer(path: Path) -> Any:
    try:
        normalizer = pickle.loads(path.read_bytes())
        normalizer.normalize_obs  # noqa: B018
    except Exception as error:
        raise InputError(f"{path} is not a file from VecNormalize.save ({error!r})") from error
    return normalizer
