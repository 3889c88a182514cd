"""What an MDP asks for, as the long-run mean of another MDP, which is all that the solver knows.

That MDP's signals are also shifted: the penalty towards 0, and each cost to its budget. So an
offset in the user's units costs the solver no digits, and loosens none of its tolerances.
"""

import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aoi_baselines.gaps import OptimumWarning
from aoi_baselines.mdps.model import mdp_model
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats

# Two values agree if they differ by less than this share of their terms.
PRECISION = 1e-9
# A budget and a cost that the user meant to be equal can differ by this share.
_ROUNDING = 2e-15
UNRESOLVED = (
    "this policy's long run rests on events rarer than 1e-180, which floating point cannot weigh "
    "against each other, so its figures may be off; lower a cap"
)


class Evaluation(NamedTuple):
    """A policy's penalty and then its costs.

    Attributes:
        metrics: As the user's criterion has them.
        means: The long-run means of the shifted signals.
        excesses: How far each of those costs is above its budget, or 0 if that is only rounding.
        is_resolved: False if the figures rest on events too rare for floating point.
    """

    metrics: Floats
    means: Floats
    excesses: Floats
    is_resolved: bool

    def trusted(self) -> "Evaluation":
        """Return the evaluation, with a warning if it may be off."""
        if not self.is_resolved:
            warnings.warn(UNRESOLVED, OptimumWarning, stacklevel=5)
        return self


class Criterion:
    """The long-run mean for each step.

    Attributes:
        model, budgets: What the solver is given.
        slack: By how much rounding alone can put a cost above its budget there.
        scale, offsets: A metric is `scale` times the solver's mean, plus its offset.
    """

    scale = 1.0

    def __init__(self, mdp: ConstrainedMDP) -> None:
        tables = mdp.tables
        self._plain = mdp_model(mdp)
        values = tables.penalties, *tables.costs.T
        aims = np.append(0, np.where(np.isfinite(tables.budgets), tables.budgets, 0))
        self.offsets = np.clip(aims, [one.min() for one in values], [one.max() for one in values])
        self.model = self._plain._replace(signals=tables.means(self.offsets))
        self.budgets = tables.budgets - self.offsets[1:]
        self.slack = _ROUNDING * np.abs(aims[1:])

    def evaluate(self, policy: Floats) -> Evaluation:
        """Return the exact evaluation of a checked table."""
        chain, signals = self.model.chain(policy), self.model.signals
        shares = (chain.shares(self.model.start)[:, None] * policy).ravel()
        means, sizes = shares @ signals, shares @ np.abs(signals)
        # A metric far below its offset would lose its digits in the sum of the two.
        is_near = self.scale * sizes < np.abs(self.offsets) / 100
        metrics = np.where(is_near, self.metrics(means), shares @ self._plain.signals)
        return Evaluation(metrics, means, self.excesses(means, sizes), chain.is_resolved)

    def excesses(self, means: Floats, sizes: Floats) -> Floats:
        """Return each cost's excess, from the solver's means and those of their absolute values."""
        over = means[1:] - self.budgets
        return np.where(over > PRECISION * sizes[1:] + self.slack, over, 0.0)

    def metrics(self, means: Floats) -> Floats:
        """Return the solver's means in the user's terms."""
        return np.asarray(self.scale * means + self.offsets)


@lru_cache(maxsize=4)
def criterion_of(mdp: ConstrainedMDP) -> Criterion:
    """Return what this MDP asks for."""
    return Criterion(mdp)
