"""Sampling over a link with Markov delays, in continuous time, as a semi-Markov model.

It follows Sun, Uysal-Biyikoglu, Yates, Koksal and Shroff, "Update or Wait: How to Keep Your Data
Fresh".
"""

from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    delay: int  # Of the last packet, and so the age on its delivery.


def update_or_wait(
    *,
    delays: tuple[int, int] = (1, 11),
    repeat: tuple[float, float] = (0.9, 0.7),
    longest_wait: int = 7,
    budget: Any = 0.15,
) -> ConstrainedMDP:
    """After a delivery, wait and then send. The penalty is the area under the age until the next.

    Args:
        delays, repeat: The short and the long delay, and the probability that each comes again.
        budget: The limit on the packets for each unit of time.
    """

    def step(state: State, wait: int, rng: Any) -> tuple[State, float, int, int]:
        which = delays.index(state.delay)
        delay = delays[which if rng.random() < repeat[which] else 1 - which]
        duration = wait + delay
        return State(delay), state.delay * duration + duration**2 / 2, 1, duration

    actions = [f"wait {wait}" for wait in range(longest_wait + 1)]
    return ConstrainedMDP.from_step(step, State(delays[0]), actions, budget)
