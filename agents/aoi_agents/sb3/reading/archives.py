"""Policies from saved Stable-Baselines3 models. Loading one runs the pickled code in it."""

import pickle
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from stable_baselines3.common.save_util import load_from_zip_file

from aoi_agents.sb3.reading import records
from aoi_agents.sb3.reading.actions import policy_kind
from aoi_agents.sb3.reading.readers import (
    Played,
    check_statistics,
    played_by,
    reader_of,
    statistics_fit,
)
from aoi_agents.sb3.reading.setups import Setup, no_table
from aoi_agents.sb3.reading.zoo_runs import zoo_run
from aoi_agents.sb3.vec_env import HIDDEN_MARK
from aoi_gym import InputError, Scenario
from aoi_gym.link.policy import class_of_policy, read_policy_document
from aoi_gym.problem import Problem, as_problem
from aoi_gym.support.user_code import search_current_folder

# Playing needs no schedule, and a pickled function may not load in another Python.
_UNUSED = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"))


class Archive:
    """A saved model, whatever algorithm trained it, and what is known of how it played.

    Attributes:
        attributes: The model's own, with whether the user said that it was blind.
        zoo: What RL Zoo wrote beside it, if it did.
        notes: What `played` had to choose or take on trust, a sentence each.
    """

    def __init__(self, path: Path, hide_channel: bool | None = None) -> None:
        self.notes: list[str] = []
        self.path, self.zoo = path, zoo_run(path)
        if not path.is_file():
            raise InputError(f"cannot read {path}: no such file; check the path")
        search_current_folder()
        with loading(path):
            data, parameters, _ = load_from_zip_file(path, custom_objects=_UNUSED, device="cpu")
            self.attributes = records.clues(data or {}, hide_channel)
            self._build, self._weights = self.attributes["policy_class"], parameters["policy"]

    def scenario(self) -> Problem:
        """Return the scenario, from wherever it was recorded, or else warn that it is assumed."""
        if (setup := records.recorded_setup(self.attributes)) and setup.scenario:
            return setup.scenario
        if setup and setup.obstacle:
            raise no_table(setup.obstacle)
        if not setup and self.zoo and self.zoo.is_ours:
            return self.zoo.problem()
        if (beside := self.path.with_name("policy.json")).exists():
            self.notes.append(f"The scenario is that of {beside}.")
            document = read_policy_document(beside)
            return as_problem(document.get(class_of_policy(document).key))
        if earlier := records.earlier_scenario(self.attributes):
            warnings.warn(
                f"{self.path} trained on after its scenario was recorded, and the same one was "
                "assumed; if it was another, name that after the model",
                stacklevel=2,
            )
            return earlier
        if first := records.first_scenario(self.attributes):
            self.notes.append(
                "The scenario is the one that the model was built on. If it was later trained on "
                "another, name that after the model."
            )
            return first
        if not records.acts_like_link(self.attributes):
            raise InputError(f"{self.path} does not record its fleet or MDP; name that after it")
        warnings.warn(
            f"{self.path} does not record its scenario, so the default (paper) was assumed; if it "
            "was trained on another, name that after the model",
            stacklevel=2,
        )
        return Scenario()

    def played(
        self, scenario: Problem, statistics: Path | None = None, deterministic: bool | None = None
    ) -> Played:
        """Return the policy that the model plays on `scenario`."""
        policy, setup = self._network(), self.setup(scenario)
        if setup.obstacle:
            raise no_table(setup.obstacle)
        normalizer = self.normalizer(scenario, statistics)
        self.note_exploration(deterministic)
        return played_by(policy, self.attributes, setup, scenario, normalizer, deterministic)

    def setup(self, scenario: Problem) -> Setup:
        """Return the setup from the model's record or from RL Zoo's, or else a guess."""
        setup = records.recorded_setup(self.attributes) or (self.zoo and self.zoo.setup(scenario))
        if setup:
            return setup
        setup = cast(Setup, reader_of(scenario).guess_setup(self.attributes, scenario))
        self.notes.append(records.GUESSED)
        is_told = self.attributes[HIDDEN_MARK] or self.path.with_name("policy.json").exists()
        if setup.hide_channel and not is_told and setup.observation != "features":
            warnings.warn(
                "the model's observations fit this scenario only with the channel hidden; if "
                "it saw the channel, give the scenario that it was trained on",
                stacklevel=2,
            )
        return setup

    def normalizer(self, scenario: Problem, statistics: Path | None) -> Any:
        """Return the `VecNormalize` that the model plays under, if there is one."""
        normalized = records.was_normalized(self.attributes)
        normalizer = load_normalizer(statistics) if statistics else None
        if normalized and normalizer is None:
            normalizer = self._find_normalizer(scenario)
        check_statistics(self.attributes, normalized, normalizer, scenario)
        return normalizer

    def note_exploration(self, deterministic: bool | None) -> None:
        """Say so if the model's exploration is left out without that having been asked for."""
        if deterministic is None and records.is_off_policy(self.attributes):
            self.notes.append("It plays without its exploration; --no-deterministic includes that.")

    def _network(self) -> Any:
        data, build = self.attributes, self._build
        with loading(self.path):
            policy_kind(build)
            options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
            has_optimiser = all(one.__name__ != "ARSPolicy" for one in build.__mro__)
            schedule = [lambda _: 0.0] * has_optimiser
            policy = build(data["observation_space"], data["action_space"], *schedule, **options)
            policy.load_state_dict(self._weights)
        return policy

    def _find_normalizer(self, scenario: Problem) -> Any:
        """Take statistics from RL Zoo's layout only if they provably belong to this model."""
        for path in sorted(self.path.parent.glob("*/vecnormalize.pkl")):
            normalizer = load_normalizer(path)
            # The Zoo plays its checkpoints with the statistics from the end of their run.
            is_the_zoos = self.zoo and path.parent == self.zoo.folder
            if is_the_zoos or statistics_fit(self.attributes, normalizer, scenario):
                return normalizer
        raise InputError(
            f"{self.path} was trained under VecNormalize, and no statistics beside it are its "
            "own; give them with --vec-normalize"
        )


@contextmanager
def loading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while a model is loaded into an error that names the fix."""
    try:
        yield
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


def load_normalizer(path: Path) -> Any:
    """Return the `VecNormalize` saved at `path`, without an environment."""
    try:
        normalizer = pickle.loads(path.read_bytes())
        normalizer.normalize_obs  # noqa: B018
    except Exception as error:
        raise InputError(f"{path} is not a file from VecNormalize.save ({error!r})") from error
    return normalizer
