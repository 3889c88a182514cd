"""`score_play` and `score_env`: the score of any agent, from watching it play."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

from aoi_baselines.kind import kind_of
from aoi_baselines.links.play.checks import PlayWarning
from aoi_baselines.markov.intervals import BATCHES
from aoi_baselines.play.env_rollouts import record_env
from aoi_baselines.play.seed_checks import seed_faults
from aoi_baselines.results import ScoreProtocol
from aoi_gym.envs.play import Play, merge, regroup
from aoi_gym.support.errors import InputError


def score_play(play: Play | Iterable[Play], *, hide_channel: bool = False) -> ScoreProtocol:
    """Score whatever played, with or without memory, against the optimum.

    The counts of states and actions make a table, and that table is scored exactly. Play from
    training includes the agent's exploration.

    Args:
        play: From `take_play`, or several of them, as `envs.call("take_play")` gives.
        hide_channel: The agent was blind, so its gap is to the bound on blind policies.

    Returns:
        A `PlayScore`, on a fleet a `FleetScore`, and on an MDP an `MDPPlayScore`. Each has
        `relative_gap` and its `interval`.

    Warns:
        PlayWarning: If much rests on states that were not met, if the plain average disagrees, if a
            seed is repeated or shared with the agent, or if a fleet's play does not show its long
            run. A fleet's `penalty` is then the plain average of what was played.

    >>> import gymnasium as gym
    >>> env = gym.make("aoi_gym:AoI-v0", record=True)
    >>> _ = env.reset(seed=0), [env.step(slot % 3 == 0) for slot in range(1000)]
    >>> round(score_play(env.unwrapped.take_play()).relative_gap, 1)
    0.8
    """
    return _with_warnings(*score_quietly(_whole(play, hide_channel)))


def score_env(
    env: object,
    agent: object,
    *,
    steps: int = 100_000,
    warmup: int = 500,
    seed: int = 0,
    deterministic: bool | None = None,
    hide_channel: bool = False,
) -> ScoreProtocol:
    """Play an agent in `env`, whatever wrappers that has, and return `score_play` of that play.

    The other arguments are those of `rollout_env`. `env` needs no `record=True`, and if it has
    that, these slots stay out of its record.

    >>> import gymnasium as gym
    >>> result = score_env(gym.make("aoi_gym:AoI-v0"), lambda observation: 1, steps=5000)
    >>> round(result.relative_gap, 2), result.exact
    (3.13, False)
    """
    plays = record_env(env, agent, steps, warmup, seed, deterministic)
    return _with_warnings(*score_quietly(_whole(plays, hide_channel)))


def score_quietly(play: Play) -> tuple[ScoreProtocol, list[str]]:
    """`score_play` for one play, which returns its warnings."""
    if play.problem is None or not play.batches:
        raise InputError("no slot was played; step the environment between two calls of take_play")
    faults = seed_faults(play)
    # One batch shows no spread, so such a play gets no interval.
    batches = (merge(play.batches),) if faults else regroup(play.batches, BATCHES)
    result, doubts = kind_of(play.problem).score_play(batches)
    return result, faults + doubts


def _whole(play: Play | Iterable[Play], is_blind: bool) -> Play:
    plays = list(play) if isinstance(play, Iterable) else [play]
    if not all(isinstance(one, Play) for one in plays):
        raise InputError(
            "score_play takes what env.unwrapped.take_play() returns, or a list of those; for an "
            "environment and an agent, use score_env"
        )
    whole = sum(plays, Play())
    return replace(whole, problem=whole.problem.blind()) if is_blind and whole.problem else whole


def _with_warnings(result: ScoreProtocol, messages: list[str]) -> ScoreProtocol:
    for message in messages:
        warnings.warn(message, PlayWarning, stacklevel=3)
    return result
