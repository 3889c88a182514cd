"""The plain averages of some runs on an MDP, with their intervals."""

import numpy as np

from aoi_baselines.markov.intervals import BATCHES
from aoi_baselines.mdps.model import MDPMetrics, as_metrics
from aoi_baselines.mdps.play import score_mdp_play
from aoi_baselines.plain_averages import Estimate, student_half_width
from aoi_gym.envs.play import Play, regroup
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats
from aoi_gym.support.errors import InputError


def estimate_mdp_runs(
    mdp: ConstrainedMDP, sums: Floats, play: Play, method: str
) -> Estimate[MDPMetrics]:
    """Summarise runs, which have a row each of their slots, their penalty and their costs.

    The spread of the runs misses events that none of them met, and a chain that is slower than a
    run. The score of the same play misses neither, so each interval also covers that score's.
    """
    slots, means = sums[:, 0], sums[:, 1:] / sums[:, :1]
    if np.isnan(means).any():
        raise InputError(
            "a run had no start of an episode, and a discounted sum is counted from there; raise "
            "steps, or shorten the episodes with max_episode_steps"
        )
    centre = means.mean(axis=0)
    score, _ = score_mdp_play(mdp, regroup(play.batches, BATCHES))
    distance = np.abs(centre - [score.penalty, *score.costs])
    reach = distance + np.array([score.half_width.penalty, *score.half_width.costs])
    half_width = np.maximum(student_half_width(means), reach)
    return Estimate(
        as_metrics(centre), as_metrics(half_width), len(slots), round(slots.mean()), method
    )
