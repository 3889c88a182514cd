"""The version age: how many versions of the source the receiver lags.

The measure is from Yates, "The Age of Gossip in Networks". Here one sensor sends under a budget.
"""

from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP


class State(NamedTuple):
    lag: int


def version_age(
    *, success: float = 0.8, new_version: float = 0.3, budget: Any = 0.1, cap: int = 20
) -> ConstrainedMDP:
    """Idle, or send the latest version. The penalty is the lag.

    Args:
        success: The chance of a delivery, which ends the lag.
        new_version: The chance that a new version comes after that, in the same slot.
        budget: The limit on the share of slots with a transmission.
        cap: The greatest lag.
    """

    def step(state: State, send: int, rng: Any) -> tuple[State, int, int]:
        lag = 0 if send and rng.random() < success else state.lag
        if rng.random() < new_version:
            lag = min(lag + 1, cap)
        return State(lag), state.lag, send

    return ConstrainedMDP.from_step(step, State(0), ["idle", "send"], budget)
