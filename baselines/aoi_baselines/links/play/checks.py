"""Whether a play could have come from an agent that knows only the past.

Both checks are Freedman's bound on a martingale, so they hold on slow channels and rare events.
"""

import numpy as np

from aoi_baselines.gaps import PlayWarning as PlayWarning  # Older pickles name it here.
from aoi_baselines.links.chains.long_run import LongRun, relative_values
from aoi_baselines.links.chains.tails import state_costs
from aoi_baselines.markov.intervals import PLAIN_TOLERANCE, luck
from aoi_gym.support.checks import Floats, Integers


def check_deliveries(deliveries: float, sends: Floats | Integers, success: Floats) -> str | None:
    """Compare the deliveries with the chances of the transmissions that were made."""
    expected, variance = np.vdot(sends, success), np.vdot(sends, success * (1 - success))
    if abs(deliveries - expected) <= luck(float(variance), 1.0):
        return None
    return (
        f"{deliveries:,.0f} packets arrived where {expected:,.0f} were expected, so the agent "
        "knows more than the past (as a planner does that steps a copy of the environment), or the "
        "play repeats a seed; the score holds only for an agent that does neither"
    )


def agrees_with_plain(run: LongRun, counts: Floats, penalty: float, plain: float) -> bool:
    """Return whether luck explains the distance from a table's penalty to the plain average."""
    distance = abs(penalty - plain)
    if distance <= PLAIN_TOLERANCE * plain:
        return True
    model = run.model
    cost = state_costs(model, model.penalty, run.policy)
    if not np.isfinite(cost).all():
        return False
    if (values := relative_values(run, cost)) is None:
        return False
    spread = np.maximum(model.expected(values**2) - model.expected(values) ** 2, 0)
    jump = float(np.ptp(values[counts.any(axis=-1)]))
    return bool(distance * counts.sum() <= luck(float(np.vdot(counts, spread)), jump) + jump)
