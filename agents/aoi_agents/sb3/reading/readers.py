"""What a network plays on a problem. Each kind has a module with the names of `link_models`."""

import warnings
from typing import Any, NamedTuple

from aoi_agents.sb3.reading import fleet_models, link_models, mdp_models, records
from aoi_agents.sb3.reading.actions import Playing, refuse_sde
from aoi_agents.sb3.reading.records import Attributes
from aoi_agents.sb3.reading.setups import Setup, no_table
from aoi_agents.sb3.trials.layers import is_same_space
from aoi_agents.sb3.vec_env import HIDDEN_MARK
from aoi_gym import InputError
from aoi_gym.problem import Problem, as_problem

_READERS = {"scenario": link_models, "fleet": fleet_models, "mdp": mdp_models}


class Played(NamedTuple):
    """A problem as a model sees it, and the policy that the model plays there."""

    problem: Problem
    policy: Any


def reader_of(problem: Problem) -> Any:
    """Return the module that reads the models of this kind of problem."""
    if problem.key not in _READERS:
        raise no_table(f"a model's policy on {problem.noun} cannot be read")
    return _READERS[problem.key]


def played_problem(attributes: Attributes, setup: Setup, problem: Problem) -> Problem:
    """Return the problem as the model sees it. Refuse one with other states than it knows."""
    trained = setup.scenario and as_problem(setup.scenario, hide_channel=setup.hide_channel)
    if trained and trained.key != problem.key:
        raise InputError(f"the model was trained on {trained.noun}; give that, or leave it out")
    if attributes[HIDDEN_MARK] or (trained or setup).hide_channel:
        problem = problem.blind()
    if trained and not (reader := reader_of(problem)).has_same_states(trained, problem):
        raise InputError(reader.OTHER_STATES.format(problem))
    return problem


def played_by(
    network: Any,
    attributes: Attributes,
    setup: Setup,
    problem: Problem,
    normalizer: Any,
    deterministic: bool | None,
) -> Played:
    """Return what a network plays in `setup`, for use on `problem`."""
    if setup.obstacle:
        raise no_table(setup.obstacle)
    problem, reader = played_problem(attributes, setup, problem), reader_of(problem)
    if not is_same_space(network.observation_space, reader.shown_space(setup, problem)):
        raise InputError(reader.OTHER_STATES.format(problem))
    refuse_sde(network, sample := records.samples(attributes, deterministic))
    exploration = float(attributes.get("exploration_rate", 0.0)) * sample
    play = Playing(network, setup, normalizer, sample, exploration)
    return Played(problem, reader.read_policy(play, problem))


def statistics_fit(
    attributes: Attributes, normalizer: Any, problem: Problem, within: float = 1e-4
) -> bool:
    """Return whether the last observations of a model are what `normalizer` makes of ours."""
    last = attributes.get("_last_obs")
    if last is None or _shape_of(normalizer) != last.shape[1:]:
        return False
    return bool(reader_of(problem).statistics_fit(attributes, normalizer, problem, within))


def check_statistics(
    attributes: Attributes, normalized: bool | None, normalizer: Any, problem: Problem
) -> None:
    """Refuse statistics that the model cannot have been trained with, and warn of doubtful ones."""
    if normalizer is None:
        if normalized:
            raise InputError(
                "the model was trained under VecNormalize; pass that as vec_normalize=, or load "
                "the model into it"
            )
    elif not normalizer.norm_obs:
        if normalized and attributes.get("_last_obs") is not None:
            raise InputError("these statistics leave observations alone; give the model's own")
    elif normalized is False:
        raise InputError("the model's observations were never normalised; leave out the statistics")
    elif _shape_of(normalizer) != attributes["observation_space"].shape:
        raise InputError("the statistics are for other observations; give the model's own")
    # A checkpoint's statistics are one step ahead of its last observations.
    elif attributes.get("_last_obs") is not None and not statistics_fit(
        attributes, normalizer, problem, 0.05
    ):
        warnings.warn(
            "the statistics are not those that the model last trained with, so they are from "
            "another moment or another run; the score is that of the model playing with them",
            stacklevel=3,
        )


def _shape_of(normalizer: Any) -> tuple[int, ...] | None:
    return getattr(getattr(vars(normalizer).get("obs_rms"), "mean", None), "shape", None)
