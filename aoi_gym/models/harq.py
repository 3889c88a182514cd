"""Hybrid ARQ, in which a resent packet is staler than a fresh one but likelier to arrive.

It follows Ceran, Gündüz and György, "Average Age of Information with Hybrid ARQ under a Resource
Constraint".
"""

from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP

IDLE, FRESH, RESEND = range(3)


class State(NamedTuple):
    age: int
    failures: int  # Of the packet in hand. 0 if there is none.


def harq(
    *, loss: float = 0.5, factor: float = 0.5, retries: int = 3, budget: Any = 0.4, cap: int = 40
) -> ConstrainedMDP:
    """Idle, send a fresh packet, or resend the last one. The penalty is the age.

    Args:
        loss, factor: After r failures, an attempt is lost with probability `loss * factor ** r`.
        retries: How often a packet may be resent. Idling drops it too.
        budget: The limit on the share of slots with a transmission.
        cap: The greatest age.
    """

    def step(state: State, action: int, rng: Any) -> tuple[State, int, int]:
        older = min(state.age + 1, cap)
        if action == IDLE:
            return State(older, 0), state.age, 0
        failures = state.failures if action == RESEND else 0
        if rng.random() < loss * factor**failures:
            return State(older, failures + 1 if failures < retries else 0), state.age, 1
        return State(failures + 1, 0), state.age, 1

    def allowed(state: State, action: int) -> bool:
        return action != RESEND or state.failures > 0

    return ConstrainedMDP.from_step(step, State(1, 0), ["idle", "fresh", "resend"], budget, allowed)
