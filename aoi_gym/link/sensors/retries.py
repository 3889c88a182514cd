"""Retransmissions. The state r counts the failed attempts of the packet in hand."""

import numpy as np

from aoi_gym.link.sensors.automaton import Automaton, SensorModel


def build(retries: int, retry_factor: float) -> Automaton | None:
    """Idling drops the packet, and so does a loss at the last retry."""
    if not retries:
        return None
    failed = np.arange(retries + 1)
    return Automaton(
        name="retry",
        labels=["", *(f"retry {r}" for r in failed[1:])],
        summary=f"retries {retries} with factor {retry_factor:g}",
        size_key="retries",
        after=np.array([0 * failed, (failed + 1) % (retries + 1), 0 * failed]),
        packet_age=failed,
        rescue=1 - retry_factor**failed,
    )


MODEL = SensorModel(build, known=("retries",), unknown=("retry_factor",))
