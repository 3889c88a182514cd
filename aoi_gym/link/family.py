"""The versioned family of links that `random_scenario` draws from.

Published results name a version and a seed, so a version never changes. That is why the draws use
only `random.Random.random`, whose stream Python keeps across releases, and why the rule that
leaves links out is a closed form that needs no solver.
"""

import math
import random
import re
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from aoi_gym.link.channel import Channel
from aoi_gym.support.checks import Floats

LATEST_VERSION = 1
_PREFIX = "drawn-v1-"
Choice = TypeVar("Choice")

# The outage of a sensor that sends at random, at the rate that it can afford, lies in this range.
_RANDOM_OUTAGE = 0.1, 0.5
# That of a sensor which sends in every slot is at least the first, and at most the second times it.
_LEAST_OUTAGE, _MOST_UNAVOIDABLE = 0.002, 0.5


def drawn_name(seed: int) -> str:
    """Return the name under which a drawn link can be given wherever a preset can."""
    return f"{_PREFIX}{seed}"


def drawn_seed(name: object) -> int | None:
    """Return the seed in the name of a drawn link, or None for anything else."""
    match = isinstance(name, str) and re.fullmatch(_PREFIX + "(0|[1-9][0-9]{0,99})", name)
    return int(match[1]) if match else None


def drawn_settings(seed: int) -> dict[str, Any]:
    """Return the keys of a scenario file for one link of version 1."""
    draw = _Draws(seed)
    # These are drawn once, so that leaving links out does not change their shares.
    states = draw.one_of((2, 2, 3, 4, 5, 6))
    penalty = draw.one_of(("violation", "violation", "age"))
    sensor = draw.one_of(("plain", "plain", "retries", "arrivals", "battery"))
    while True:
        age_threshold = draw.one_of(range(4, 21))
        settings: dict[str, Any] = {
            "channel": _channel(draw, states),
            "age_threshold": age_threshold,
            "dispersion_threshold": max(2, round(age_threshold * draw.between(0.5, 1))),
            "budget": draw.between(0.1, 0.5),
            "penalty": penalty,
        }
        rate, softening = settings["budget"], 1.0
        if sensor == "retries":
            retries, factor = draw.one_of((1, 2)), draw.between(0.6, 0.9)
            settings |= {"retries": retries, "retry_factor": factor}
            softening = factor ** (retries / 2)
        elif sensor == "arrivals":
            arrival_rate = draw.between(rate + 0.2, 0.9)
            settings |= {"arrival_rate": arrival_rate, "packet_life": draw.one_of((1, 2, 3))}
        elif sensor == "battery":
            settings |= {"battery": draw.one_of(range(2, 7)), "harvest_rate": rate, "budget": 1.0}
        channel, success = settings["channel"], np.array(settings["channel"].success)
        at_random = _outage(channel, 1 - rate * success, age_threshold)
        always = _outage(channel, softening * (1 - success), age_threshold)
        is_trivial = at_random < _RANDOM_OUTAGE[0] or always < _LEAST_OUTAGE
        is_hopeless = at_random > _RANDOM_OUTAGE[1] or always > _MOST_UNAVOIDABLE * at_random
        if not (is_trivial or is_hopeless):
            return settings


class _Draws:
    def __init__(self, seed: int) -> None:
        self.uniform = random.Random(seed).random

    def one_of(self, choices: Sequence[Choice]) -> Choice:
        return choices[int(self.uniform() * len(choices))]

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self.uniform(), 2)


def _channel(draw: _Draws, states: int) -> Channel:
    """Return a channel that moves between neighbouring states, from the best to the worst."""
    spell = 2 * math.exp(draw.uniform() * math.log(15))  # From 2 to 30 slots.
    up, down = ([draw.between(0.3, 0.7) for _ in range(states - 1)] for _ in range(2))
    # Ten-thousandths, so that a row sums to 1 in the digits that a file shows.
    moves = np.rint(10_000 * (np.diag(down, 1) + np.diag(up, -1)) / spell)
    moves += np.diag(10_000 - moves.sum(axis=1))
    best, worst = draw.between(0.7, 1), draw.between(0.12, 0.4)
    between = sorted((draw.between(worst, best) for _ in range(states - 2)), reverse=True)
    return Channel((moves / 10_000).tolist(), [best, *between, worst])


def _outage(channel: Channel, misses: Floats, slots: int) -> float:
    """Return the chance of no delivery in so many slots, from that in one slot of each state."""
    fails = misses[:, None] * channel.transition
    return float(np.sum(channel.stationary @ np.linalg.matrix_power(fails, slots)))
