"""The access-control queue of Sutton and Barto, "Reinforcement Learning", example 10.2."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    free: int  # Servers.
    priority: int  # Of the customer at the head of the queue.


def access_control(
    *, servers: int = 10, priorities: Sequence[int] = (1, 2, 4, 8), release: float = 0.06
) -> ConstrainedMDP:
    """Reject a customer, or give it a free server and earn its priority, as a negative penalty.

    Args:
        priorities: Each is equally likely for the next customer.
        release: The probability that a busy server is freed in a step.
    """

    def step(state: State, accept: int, rng: Any) -> tuple[State, int, int]:
        free = state.free - accept
        free += rng.binomial(servers - free, release)
        return State(free, rng.choice(priorities)), -state.priority * accept, 0

    def allowed(state: State, accept: int) -> bool:
        return state.free >= accept

    start = State(servers, priorities[0])
    return ConstrainedMDP.from_step(step, start, ["reject", "accept"], allowed=allowed)
