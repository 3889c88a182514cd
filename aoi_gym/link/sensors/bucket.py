"""A token bucket, whose state is a credit in whole units. A reset fills it."""

from typing import NamedTuple

import numpy as np

from aoi_gym.link.sensors.automaton import Automaton, Chance, SensorModel


class Bucket(NamedTuple):
    """A transmission needs and takes `cost` units. Then the slot adds `gain`, up to `capacity`.

    Any T slots have the first credit and T - 1 gains to spend. So they hold at most
    `rate * T + burst` transmissions, whatever the link does.
    """

    gain: int
    cost: int
    capacity: int

    @property
    def rate(self) -> float:
        """The most that can be sent for each slot in the long run."""
        return self.gain / self.cost

    @property
    def burst(self) -> int:
        """The most by which any window's transmissions can exceed its share."""
        return max(1, -((self.gain - self.capacity) // self.cost))

    def after(self, credit: int, sent: bool) -> int:
        """Return the next slot's credit."""
        return min(credit - self.cost * bool(sent) + self.gain, self.capacity)


def build(bucket: Bucket | None, refill_rate: float) -> Automaton | None:
    """The gain comes with the probability `refill_rate`, which is 1 in a real bucket."""
    if bucket is None:
        return None
    credit = np.arange(bucket.capacity + 1)
    spent = np.maximum(credit - bucket.cost, 0)
    return Automaton(
        name="credit",
        labels=[f"credit {units}" for units in credit],
        size_key="burst",
        after=np.array([credit, spent, spent]),
        chance=Chance("refill_rate", refill_rate, np.minimum(credit + bucket.gain, credit[-1])),
        start=bucket.capacity,
        can_send=credit >= bucket.cost,
        meaning="the credit",
        is_gradual=True,
    )


MODEL = SensorModel(build, known=("bucket", "refill_rate"))
