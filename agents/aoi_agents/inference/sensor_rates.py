"""The posterior of the rates inside a sensor, such as those of arrivals and of harvests."""

import numpy as np

from aoi_agents.inference.rules import Rules, blank_sensor
from aoi_gym.link.sensors import automaton
from aoi_gym.support.checks import Floats
from aoi_gym.traces.trace import DELIVERED, IDLE, LOST

# A trace and an automaton number the outcomes differently.
_OUTCOMES = {IDLE: automaton.IDLE, LOST: automaton.LOST, DELIVERED: automaton.DELIVERED}
# A rate of exactly 0 is refused, and one of 1 can leave its part out.
_LEAST = 1e-12


class RatePosterior:
    """A Beta law for each chance event, from a uniform prior.

    Each slot is a trial of the event, unless the event would have changed nothing there, as a
    harvest does not when the battery is full.

    Args:
        counts: How often each (context, outcome, next context) was seen. Outcomes are numbered as
            in `aoi_gym.traces.trace`.
    """

    def __init__(self, rules: Rules, counts: Floats, rng: np.random.Generator) -> None:
        self._rng, self._trials = rng, dict[str, tuple[float, float]]()
        parts = blank_sensor(rules).shown
        for place, part in enumerate(parts):
            if part.chance is None:
                continue
            later = int(np.prod([one.size for one in parts[place + 1 :]]))
            split = len(counts) // (part.size * later), part.size, later
            own = counts.reshape(*split, 3, *split).sum(axis=(0, 2, 4, 6))
            states, hits, misses = np.arange(part.size), 1.0, 1.0
            for outcome, same in _OUTCOMES.items():
                plain = part.after[same]
                jumped = part.chance.jump[plain]
                hits += own[states, outcome, jumped] @ (jumped != plain)
                misses += own[states, outcome, plain] @ (jumped != plain)
            self._trials[part.chance.key] = hits, misses

    def mean(self) -> dict[str, float]:
        """Return each rate's mean, by the scenario's key."""
        return {key: hits / (hits + misses) for key, (hits, misses) in self._trials.items()}

    def draw(self, spread: float = 1.0) -> dict[str, float]:
        """Return a draw of each rate, `spread` times as far from its mean."""
        draws = {key: self._rng.beta(*trials) for key, trials in self._trials.items()}
        moved = {key: mean + spread * (draws[key] - mean) for key, mean in self.mean().items()}
        return {key: min(max(rate, _LEAST), 1 - _LEAST) for key, rate in moved.items()}
