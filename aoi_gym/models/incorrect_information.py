"""The age of incorrect information: the slots since the receiver last knew the source's value.

It follows Maatouk, Kriouile, Assaad and Ephremides, "The Age of Incorrect Information: A New
Performance Metric for Status Updates".
"""

from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    wrong_for: int  # 0 while the receiver is right.


def incorrect_information(
    *, values: int = 8, stay: float = 0.8, success: float = 0.8, budget: Any = 0.1, cap: int = 60
) -> ConstrainedMDP:
    """Idle, or send the source's value. The penalty is how long the receiver has been wrong.

    Args:
        values: How many the source has. It moves to each of the others alike.
        stay: The chance that it keeps its value in a slot.
        success: The chance of a delivery.
        budget: The limit on the share of slots with a transmission.
        cap: The greatest penalty.
    """
    comes_back = (1 - stay) / (values - 1)

    def step(state: State, send: int, rng: Any) -> tuple[State, int, int]:
        is_known = state.wrong_for == 0 or (send and rng.random() < success)
        is_right = rng.random() < (stay if is_known else comes_back)
        return State(0 if is_right else min(state.wrong_for + 1, cap)), state.wrong_for, send

    return ConstrainedMDP.from_step(step, State(0), ["idle", "send"], budget)
