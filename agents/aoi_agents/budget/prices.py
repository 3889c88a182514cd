"""Prices for the costs, and a scale for the reward, that suit any task without tuning.

A multiplier has the units of reward over cost, so fixed gains suit one task only. Here the reward
is measured by its mean distance from its mean, and each cost by its mean distance from its budget,
both in the recent play. Neither unit changes with an offset.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aoi_gym.support.checks import Flags, Floats

# A discounted sum of rewards of this size is about 1, as a new critic's outputs are.
REWARD_SCALE = 0.1
# The means and the units span this share of the play so far, and at least this many steps.
_RECENT, _LEAST_SPAN = 0.1, 2000
_ROUNDING = 1e-12
# Only a reward that the units have not taken in, as in an evaluation, can pass this size.
_MOST = 1e9


@dataclass
class Prices:
    """The state of the controller. A *signal* is the reward, or a cost less its budget.

    Attributes:
        means, units: Of each signal, shape (1 + K,).
        multipliers, integrals: Of each cost, in the task's own units, shape (K,). Kept in the
            recent units instead, a price would fall as overspending made the reward steadier.
        steps, span: How many were observed, and their mean span. The means are for a span of 1.
    """

    means: Floats
    units: Floats
    multipliers: Floats
    integrals: Floats
    steps: int = 0
    span: float = 1.0

    @classmethod
    def start(cls, costs: int) -> Self:
        """Return the state before any play."""
        return cls(np.zeros(1 + costs), np.zeros(1 + costs), np.zeros(costs), np.zeros(costs))

    def observe(self, signals: Floats, spans: Floats, terminated: Flags) -> None:
        """Take some steps into the means and the units. The arrays are those of `rewards`.

        The means leave out a last step, whose reward is no offset that every step would have.
        """
        self.steps += len(signals)
        weight = min(1, len(signals) / min(self.steps, max(_LEAST_SPAN, _RECENT * self.steps)))
        if (going := ~terminated).any():
            span = spans[going].mean()
            self.span += weight * (span - self.span)
            self.means += weight * (signals[going].mean(axis=0) - span * self.means) / self.span
        distances = np.abs(signals)
        distances[:, 0] = np.abs(signals[:, 0] - spans * self.means[0])
        self.units += weight * (distances.mean(axis=0) - self.units)

    def update(self, overspend: Floats, proportional: float, integral: float) -> None:
        """Move the prices by a PI controller with these gains.

        Args:
            overspend: Each cost's mean in a stretch of play, less its budget.
        """
        units = np.where(self.units[1:] > 0, self.units[1:], np.inf)
        # A step grows with the price itself, so that a price far above the units is soon reached.
        step = (overspend / units).clip(-1, 1) * (self._reward_unit / units + self.integrals)
        self.integrals = (self.integrals + integral * step).clip(
            0, self._reward_unit / units / _ROUNDING
        )
        self.multipliers = np.maximum(0, self.integrals + proportional * step)

    def rewards(self, signals: Floats, spans: Floats) -> Floats:
        """Return the centred, priced and scaled reward of each step.

        Args:
            signals: Shape (..., 1 + K).
            spans: For how many steps the mean is taken off, shape (...). That is its duration,
                but a step that ends its task stands for all later ones, or else ending would pay.
        """
        weights = np.append(1, -self.multipliers)
        weights *= REWARD_SCALE / (self._reward_unit + self.units[1:] @ self.multipliers)
        rewards = signals @ weights - spans * (self.means @ weights)
        return np.asarray(rewards.clip(-_MOST, _MOST))

    @property
    def _reward_unit(self) -> float:
        """A reward that has never varied must leave the costs a price, and no rounding noise."""
        return float(self.units[0] + _ROUNDING * abs(self.means[0]) + 1e-100)
