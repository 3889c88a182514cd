"""The paper's link with two transmit powers, and with a budget on the energy beside the rate's.

The link is that of Dadlani, Tabassum, Senthil Kumar and Moradian, "Joint Freshness and
Age-Dispersion Control over Finite-State Markov Wireless Channels". The powers are our own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    age: int
    dispersed: int  # 1 if the last two updates were too far apart.
    channel: int  # 0 is good, and 1 is bad.


def power(
    *,
    success: Sequence[Sequence[float]] = ((0.7, 0.95), (0.05, 0.6)),
    energy: Sequence[float] = (1, 4),
    stay: float = 0.95,
    age_threshold: int = 10,
    dispersion_threshold: int = 6,
    budget: Any = (0.3, 0.7),
) -> ConstrainedMDP:
    """Idle, or send at one of the powers. A slot's penalty is 1 if it violates a threshold.

    Args:
        success: The chance of a delivery at each power, in the good and in the bad state.
        energy: What a transmission takes at each power.
        stay: The chance that the channel keeps its state.
        budget: The limits on the rate and on the mean energy.
    """
    cap = max(age_threshold, dispersion_threshold) + 1  # Greater ages all behave alike.

    def step(state: State, action: int, rng: Any) -> tuple[State, bool, tuple[float, float]]:
        age, dispersed, channel = state
        violates = age > age_threshold or dispersed == 1
        if action > 0 and rng.random() < success[channel][action - 1]:
            age, dispersed = 0, int(age > dispersion_threshold)
        channel = channel if rng.random() < stay else 1 - channel
        costs = (1, energy[action - 1]) if action > 0 else (0, 0)
        return State(min(age + 1, cap), dispersed, channel), violates, costs

    actions = ["idle", *(f"power {level + 1}" for level in range(len(energy)))]
    return ConstrainedMDP.from_step(step, State(1, 0, 0), actions, budget)
