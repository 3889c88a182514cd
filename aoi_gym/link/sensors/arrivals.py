"""Random arrivals into a buffer of one packet. The state is 0 if empty, and k + 1 at age k."""

import numpy as np

from aoi_gym.link.sensors.automaton import Automaton, Chance, SensorModel
from aoi_gym.support.errors import InputError


def build(arrival_rate: float, packet_life: int) -> Automaton | None:
    """A packet grows older until it is delivered, replaced, or past its life."""
    if arrival_rate == 1:
        if packet_life:
            raise InputError(
                "packet_life needs an arrival_rate below 1, or a fresh packet replaces the old one "
                "in every slot; add that, or leave it out"
            )
        return None
    states = np.arange(packet_life + 2)
    older = np.where(states > 0, (states + 1) % len(states), 0)
    return Automaton(
        name="packet",
        labels=["no packet", *(f"packet aged {age}" for age in range(packet_life + 1))],
        summary=f"arrival rate {arrival_rate:g} with packet life {packet_life}",
        size_key="packet_life",
        after=np.array([older, older, 0 * states]),
        chance=Chance("arrival_rate", arrival_rate, np.ones_like(states)),
        can_send=states > 0,
        packet_age=np.maximum(states - 1, 0),
        meaning="0 if no packet is waiting, or else 1 + the slots that it has waited",
    )


MODEL = SensorModel(build, known=("packet_life",), unknown=("arrival_rate",), switch="arrival_rate")
