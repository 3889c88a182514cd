"""A battery that harvests energy. The state is its charge, and a reset fills it."""

import numpy as np

from aoi_gym.link.sensors.automaton import Automaton, Chance, SensorModel
from aoi_gym.support.errors import InputError


def build(battery: int, harvest_rate: float, send_cost: int) -> Automaton | None:
    """A transmission takes `send_cost` units, and then a slot may bring one."""
    if not battery:
        for key, value in (("harvest_rate", harvest_rate), ("send_cost", send_cost)):
            if value != 1:
                raise InputError(f"{key} needs a battery; give its size, or leave {key} out")
        return None
    if send_cost > battery:
        raise InputError(
            f"send_cost {send_cost} is above the battery's {battery}, so the sensor could never "
            "transmit; lower send_cost, or raise battery"
        )
    charge = np.arange(battery + 1)
    spent = np.maximum(charge - send_cost, 0)
    cost = f" and send cost {send_cost}" * (send_cost > 1)
    return Automaton(
        name="charge",
        labels=[f"charge {units}" for units in charge],
        summary=f"battery {battery} with harvest rate {harvest_rate:g}{cost}",
        size_key="battery",
        after=np.array([charge, spent, spent]),
        chance=Chance("harvest_rate", harvest_rate, np.minimum(charge + 1, battery)),
        start=battery,
        can_send=charge >= send_cost,
        meaning=f"the battery's units, of which a transmission takes {send_cost}",
        is_gradual=True,
    )


MODEL = SensorModel(
    build, known=("battery", "send_cost"), unknown=("harvest_rate",), switch="battery"
)
