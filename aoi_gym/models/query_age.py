"""The age at query: the age counts only in the slots in which the receiver is asked.

It follows Chiariotti and others, "Query Age of Information: Freshness in Pull-Based Communication".
"""

from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    age: int
    until_query: int  # 0 in the slot of a query.


def query_age(
    *, period: int = 5, success: float = 0.8, budget: Any = 0.2, cap: int = 60
) -> ConstrainedMDP:
    """Idle or send. The mean penalty is the mean age at a query.

    Args:
        period: The slots from one query to the next.
        success: The chance of a delivery.
        budget: The limit on the share of slots with a transmission.
        cap: The greatest age.
    """

    def step(state: State, send: int, rng: Any) -> tuple[State, int, int]:
        penalty = period * state.age if state.until_query == 0 else 0
        age = 1 if send and rng.random() < success else min(state.age + 1, cap)
        return State(age, (state.until_query - 1) % period), penalty, send

    return ConstrainedMDP.from_step(step, State(1, 0), ["idle", "send"], budget)
