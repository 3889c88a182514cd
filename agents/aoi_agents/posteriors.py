"""What a learner believes of a link."""

import numpy as np

from aoi_agents.task import Rules
from aoi_gym import Channel, Scenario
from aoi_gym.support.checks import Floats

_FACTORS = np.linspace(0.0005, 0.9995, 1000)
_SWEEPS = 100


def believed(
    rules: Rules, transition: Floats, success: Floats, retry_factor: float = 1.0
) -> Scenario:
    """Return the scenario of a task's known rules on a believed channel."""
    # A drawn probability can underflow to zero, and a channel must stay irreducible.
    rows = transition + 1e-12
    return Scenario(
        channel=Channel(rows / rows.sum(axis=1, keepdims=True), success),
        age_threshold=rules.age_threshold,
        dispersion_threshold=rules.dispersion_threshold,
        budget=rules.budget,
        csi_delay=rules.csi_delay,
        penalty=rules.penalty,
        age_power=rules.age_power,
        age_cap=rules.shape[0],
        retries=rules.retries,
        retry_factor=retry_factor,
    )


class SuccessPosterior:
    """The posterior of each state's success p and of the retry factor f, from uniform priors.

    An attempt after r failures arrives if a fresh packet would, or else with the chance 1 - f^r.
    Given which of the two it was, p and f are independent, so Gibbs sampling draws that too.

    Args:
        acks: The losses and deliveries of each attempt in each state, shape (attempts, n, 2). The
            caller keeps it up to date.
    """

    def __init__(self, acks: Floats, rng: np.random.Generator) -> None:
        self._acks, self._rng = acks, rng
        self._success, self._factor = np.full(acks.shape[1], 0.5), 1.0

    def draw(self) -> tuple[Floats, float]:
        """Return one draw of the success probabilities and the retry factor."""
        for _ in range(_SWEEPS if len(self._acks) > 1 else 1):
            self._sweep()
        return self._success, self._factor

    def mean(self) -> tuple[Floats, float]:
        """Return the posterior means."""
        if len(self._acks) == 1:
            return (self._acks[0, :, 1] + 1) / (self._acks[0].sum(axis=1) + 2), 1.0
        successes, factors = zip(*(self._sweep() for _ in range(_SWEEPS)), strict=True)
        return np.mean(successes, axis=0), float(np.mean(factors))

    def _sweep(self) -> tuple[Floats, float]:
        lost, delivered = self._acks[..., 0], self._acks[..., 1]
        rescued = np.zeros_like(delivered)
        if len(self._acks) > 1:
            failures = np.arange(1, len(self._acks))[:, None]
            rescue = (1 - self._success) * (1 - self._factor**failures)
            rescued[1:] = self._rng.binomial(
                delivered[1:].astype(int), rescue / (rescue + self._success)
            )
            weights = lost[1:].sum(axis=1) @ (failures * np.log(_FACTORS))
            weights += rescued[1:].sum(axis=1) @ np.log1p(-(_FACTORS**failures))
            self._factor = float(_FACTORS[np.argmax(weights + self._rng.gumbel(size=len(weights)))])
        direct = (delivered - rescued).sum(axis=0)
        self._success = self._rng.beta(direct + 1, (lost + rescued).sum(axis=0) + 1)
        return self._success, self._factor
