"""Remote estimation of a random walk, where the penalty is the error and not an age.

It follows Chakravorty and Mahajan, "Fundamental Limits of Remote Estimation of Autoregressive
Markov Processes Under Communication Constraints".
"""

from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    error: int  # The source's value, less the receiver's estimate.


def remote_estimation(*, move: float = 0.3, budget: Any = 0.1, cap: int = 10) -> ConstrainedMDP:
    """Idle, or send the source's value, which ends the error at once. The penalty is its size.

    Args:
        move: The chance that the source then rises by 1, and also the chance that it falls by 1.
        budget: The limit on the share of slots with a transmission.
        cap: The greatest size of the error.
    """

    def step(state: State, send: int, rng: Any) -> tuple[State, int, int]:
        error = 0 if send else state.error
        moved = error + rng.choice([-1, 0, 1], p=[move, 1 - 2 * move, move])
        return State(max(-cap, min(moved, cap))), abs(error), send

    return ConstrainedMDP.from_step(step, State(0), ["idle", "send"], budget)
