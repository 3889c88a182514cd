"""What a learner believes of a link."""

from typing import Any

import numpy as np

from aoi_agents.inference.rules import Rules, believed_link, blank_sensor
from aoi_agents.inference.sensor_rates import RatePosterior
from aoi_gym import Channel, Scenario
from aoi_gym.support.checks import Floats
from aoi_gym.traces.fitting.baum_welch import Model, Observed
from aoi_gym.traces.fitting.multistart import growing
from aoi_gym.traces.trace import DELIVERED, LOST

_FACTORS = np.linspace(0.0005, 0.9995, 1000)
_SWEEPS = 100
MOST_HIDDEN_STATES = 4


def believed(
    rules: Rules, transition: Floats, success: Floats, retry_factor: float = 1.0, **rates: Any
) -> Scenario:
    """Return the scenario of a task's known rules on a believed channel, with believed rates."""
    # A drawn probability can underflow to zero, and a channel must stay irreducible.
    rows = transition + 1e-12
    channel = Channel(rows / rows.sum(axis=1, keepdims=True), success)
    return believed_link(rules, channel, retry_factor=retry_factor, **rates)


def count_histories(rules: Rules) -> int:
    """Return the values of what a sensor knows besides a channel state, its packet and charge."""
    memory = believed_link(rules, Channel([[1]], [1])).memory
    return memory.size // memory.shown_size


def hidden_fit(observed: Observed, attempts: int) -> Model:
    """Return the hidden channel with the best information criterion."""
    sizes = growing(observed, attempts, MOST_HIDDEN_STATES)
    best, least = next(sizes)
    for model, criterion in sizes:
        if criterion >= least:
            break
        best, least = model, criterion
    return best


class ChannelPosterior:
    """The posterior of a channel that is seen, at once or late.

    Args:
        counts: How often each (context, outcome, next context) was seen. Outcomes are numbered as
            in `aoi_gym.traces.trace`.
    """

    def __init__(self, rules: Rules, counts: Floats, rng: np.random.Generator) -> None:
        self._rates = RatePosterior(rules, counts, rng)
        histories, shown = count_histories(rules), blank_sensor(rules).shown_size
        split = len(counts) // (histories * shown), histories, shown
        n, counts = split[0], counts.reshape(*split, 3, *split).sum(axis=(2, 5, 6))
        if rules.csi_delay == 0:
            acks = counts.sum(axis=3).transpose(1, 0, 2)[..., [LOST, DELIVERED]]
        elif rules.csi_delay == 1:
            # The state that comes to light is that of the slot just played.
            acks = counts.sum(axis=0).transpose(0, 2, 1)[..., [LOST, DELIVERED]]
        else:
            # It is that of the context's oldest outcome, where 0 stands for idling.
            acks = counts.reshape(n, 3, -1, n).sum(axis=(0, 2)).T[None, :, 1:]
        # The priors have the weight of one observation a row.
        self._moves = counts.sum(axis=(1, 2)) + 1 / n
        self._rules, self._rng, self._success = rules, rng, SuccessPosterior(acks, rng)
        if len(acks) > 1:
            self._success.draw()  # The sampler must forget where it starts.

    def draw(self) -> Scenario:
        """Return the link on one draw of the channel."""
        transition = np.array([self._rng.dirichlet(row) for row in self._moves])
        success, factor = self._success.draw(_SWEEPS // 10)
        return believed(self._rules, transition, success, factor, **self._rates.draw())

    def mean(self) -> Scenario:
        """Return the link on the mean channel."""
        success, factor = self._success.mean()
        return believed(self._rules, self._moves, success, factor, **self._rates.mean())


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

    def draw(self, sweeps: int = _SWEEPS) -> tuple[Floats, float]:
        """Return one draw of the success probabilities and the retry factor."""
        for _ in range(sweeps if len(self._acks) > 1 else 1):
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
