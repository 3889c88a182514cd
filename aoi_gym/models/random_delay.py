"""A link with random delays, on which waiting before the next update beats sending at once.

It follows Sun, Uysal-Biyikoglu, Yates, Koksal and Shroff, "Update or Wait: How to Keep Your Data
Fresh".
"""

from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    age: int
    under_way: int  # The slots that the packet has travelled. 0 if the link is free.


def random_delay(
    *, short: int = 1, long: int = 11, short_chance: float = 0.8, budget: Any = 1, cap: int = 40
) -> ConstrainedMDP:
    """Wait, or send once the link is free. The penalty is the age.

    Args:
        short, long, short_chance: A packet takes `short` slots with that chance, or else `long`.
        budget: The limit on the share of slots in which a packet starts.
        cap: The greatest age.
    """

    def step(state: State, send: int, rng: Any) -> tuple[State, int, int]:
        travelled = state.under_way + 1 if send or state.under_way else 0
        # The delay is drawn only when it shows, so that the state cannot give it away.
        if travelled == long or (travelled == short and rng.random() < short_chance):
            return State(travelled, 0), state.age, send
        return State(min(state.age + 1, cap), travelled), state.age, send

    def allowed(state: State, send: int) -> bool:
        return not (send and state.under_way)

    return ConstrainedMDP.from_step(step, State(1, 0), ["wait", "send"], budget, allowed)
