"""What a board measures of one run.

A relative gap cannot be averaged over tasks: where the optimum is 1e-6, a fine policy can be a
thousand times worse. So a board uses the *normalised gap*. It is the same gap, with its charge for
overspending, divided by that of a random policy that keeps the budgets. The optimum scores 0, and a
policy no better than random scores 1.

Where a multiplier is 0 that charge is 0 too. So a normalised gap is also at least the share by
which the policy overspends, less the 5% that still counts as safe.
"""

import math
from functools import lru_cache
from itertools import takewhile

import numpy as np

from aoi_agents.runs.run import Run
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_baselines import ScoreProtocol
from aoi_baselines.gaps import UNSAFE, charged
from aoi_baselines.kind import kind_of
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats

# A run has learned its task once it is safe and its relative gap stays within this.
TARGET_GAP = 0.05


def normalised_gap(scenario: Problem, score: ScoreProtocol) -> float:
    """Return the charged gap as a share of a random policy's, at most 1."""
    kind = kind_of(scenario)
    return _normalised(scenario, score, kind.charged_gap(score), kind.excess_share(score))


def normalised_regret(run: Run) -> float | None:
    """Return the normalised gap of the steps that a run played, or None if they were not seen.

    Steps that it left unplayed count at the gap of its last policy, so stopping gains nothing.
    """
    kind, last = kind_of(run.scenario), run.curve[-1]
    final, played = normalised_gap(run.scenario, run.score), last.step / run.steps
    if not played:
        return final
    if (rates := violation_rates(run)) is None:
        return None
    excesses = np.maximum(rates[0], 0).tolist()
    gap = charged(last.regret / _time(last), kind.multipliers(run.score), excesses)
    online = _normalised(run.scenario, run.score, gap, kind.relative_excess(excesses))
    return played * online + (1 - played) * final


def violation_rates(run: Run) -> Floats | None:
    """Return each budget's net and clipped violation in the run's play, shape (2, K).

    They are in the budget's own unit: for each step, unit of time or episode. A run from release
    0.4 or earlier has NaN for the clipped ones, and with several budgets it has None.
    """
    last, count = run.curve[-1], len(kind_of(run.scenario).budgets)
    if run.has_stated_steps or not last.step:
        return None
    if len(last.violations) == count:
        return np.array([last.violations, last.clipped_violations], float) / _time(last)
    return np.array([[last.overspend / last.step], [math.nan]]) if count == 1 else None


def is_near(scenario: Problem, score: ScoreProtocol) -> bool:
    """Return whether a policy is safe and within 5%."""
    return bool(score.relative_gap <= TARGET_GAP) and not kind_of(scenario).is_unsafe(score)


def steps_to_target(run: Run) -> int | None:
    """Return the step of the checkpoint from which on the run stays near, if there is one."""
    near = list(takewhile(lambda point: is_near(run.scenario, point.score), run.curve[::-1]))
    is_whole = run.curve[0].step == 0  # A curve that lacks its start cannot say when.
    return near[-1].step if near and is_whole else None


def _time(point: Checkpoint) -> float:
    return point.time or point.step


def _normalised(problem: Problem, score: ScoreProtocol, gap: float, excess: float) -> float:
    # Where the random policy is itself optimal, anything past rounding is worse than it.
    unit = max(_random_gap(problem), 1e-9 * abs(kind_of(problem).reference(score)), 1e-100)
    return min(1.0, max(0.0, gap / unit, excess - UNSAFE))


@lru_cache(maxsize=2048)
def _random_gap(problem: Problem) -> float:
    kind = kind_of(problem)
    return kind.charged_gap(kind.random_score())
