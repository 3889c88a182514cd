"""RiverSwim, in which a large reward lies upstream and a small one at the start.

It is from Strehl and Littman, "An Analysis of Model-Based Interval Estimation for Markov Decision
Processes", with the figures of Osband, Russo and Van Roy, "(More) Efficient Reinforcement Learning
via Posterior Sampling".
"""

from typing import Any

from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import check_integer


def river_swim(*, size: int = 6, small: float = 0.005, large: float = 1.0) -> ConstrainedMDP:
    """Drift left for sure, or swim right against the current. What is earned is a negative penalty.

    Args:
        size: The number of states.
        small, large: What going left earns in the first state, and going right in the last.
    """
    last = check_integer("size", size, 2) - 1
    banks = {0: (0, 0.4, 0.6), last: (0.4, 0.6, 0)}

    def step(place: int, right: int, rng: Any) -> tuple[int, float, int]:
        if not right:
            return max(place - 1, 0), -small if place == 0 else 0, 0
        change = rng.choice((-1, 0, 1), p=banks.get(place, (0.05, 0.6, 0.35)))
        return place + change, -large if place == last else 0, 0

    return ConstrainedMDP.from_step(step, 0, ["left", "right"])
