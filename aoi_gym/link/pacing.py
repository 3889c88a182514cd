"""Paced policies, which keep a credit so that no link can make them overspend."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from aoi_gym.link.limits import MAX_PACED_CONTEXTS, MAX_STATES
from aoi_gym.link.scenario import Scenario
from aoi_gym.link.sensors import bucket
from aoi_gym.link.sensors.automaton import SensorModel
from aoi_gym.link.sensors.bucket import Bucket
from aoi_gym.support.checks import Floats, check_integer, check_probabilities
from aoi_gym.support.errors import InputError


@dataclass(frozen=True, eq=False)
class PacedPolicy:
    """A table for each level of a token bucket's credit, from `solve` or `design` with `burst`.

    It starts with a full bucket. In any T slots it sends at most `bucket.rate * T + bucket.burst`
    times.

    Attributes:
        tables: Transmit probabilities, of shape (*scenario.shape, levels). The levels split evenly
            the credits that can pay for a transmission.
        bucket: The credit's `gain` in a slot, the `cost` of a transmission, and the `capacity`.
    """

    tables: Floats
    bucket: Bucket

    def __post_init__(self) -> None:
        tables = check_probabilities("a paced policy's tables", self.tables)
        if tables.ndim != 4 or not 0 < tables.shape[3] <= MAX_PACED_CONTEXTS:
            raise InputError(
                "a paced policy's tables need the axes (capped age, dispersion flag, channel, "
                f"level of credit), not the shape {tables.shape}"
            )
        if np.shape(self.bucket) != (3,):
            raise InputError("a bucket is three whole numbers: (gain, cost, capacity)")
        gain, cost, capacity = self.bucket
        capacity = check_integer("the bucket's capacity", capacity, 1, MAX_PACED_CONTEXTS - 1)
        cost = check_integer("the bucket's cost", cost, 1, capacity)
        gain = check_integer("the bucket's gain", gain, 1, cost)
        object.__setattr__(self, "tables", tables)
        object.__setattr__(self, "bucket", Bucket(gain, cost, capacity))

    def table(self, credit: int) -> Floats:
        """Return the transmit probabilities at this credit, in the shape of an ordinary policy."""
        _, cost, capacity = self.bucket
        if check_integer("credit", credit, 0, capacity) < cost:
            return np.zeros(self.tables.shape[:3])
        return self.tables[..., (credit - cost) * self.tables.shape[3] // (capacity - cost + 1)]

    def unfold(self, scenario: Scenario) -> tuple[Scenario, Floats]:
        """Return a scenario whose contexts end in the credit, and this policy as a table of it."""
        paced = PacedScenario.of(scenario, self.bucket)
        tables = [self.table(credit) for credit in range(self.bucket.capacity + 1)]
        return paced, np.stack(tables, axis=-1).reshape(paced.shape)

    def to_dict(self) -> dict[str, Any]:
        """Return its keys in a policy file."""
        return {"bucket": self.bucket._asdict(), "transmit_probability": self.tables.tolist()}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Read what `to_dict` wrote."""
        if not isinstance(own := document["bucket"], dict) or set(own) != set(Bucket._fields):
            raise InputError('"bucket" must be an object with the keys gain, cost and capacity')
        return cls(document["transmit_probability"], Bucket(**own))


@dataclass(frozen=True, kw_only=True)
class PacedScenario(Scenario):
    """A scenario with a bucket as its sensor's last part, for the solver and the simulator."""

    sensor_models: ClassVar[tuple[SensorModel, ...]] = (*Scenario.sensor_models, bucket.MODEL)

    bucket: Bucket | None = None
    refill_rate: float = 1.0

    @classmethod
    def of(cls, scenario: Scenario, bucket: Bucket, refill_rate: float = 1.0) -> Self:
        """Add a bucket to a scenario."""
        if bucket.capacity >= most_credits(scenario):
            raise InputError(
                f"a bucket of {bucket.capacity:,} units is too large to evaluate on this scenario; "
                "solve again for it, with the same burst"
            )
        settings = {field.name: getattr(scenario, field.name) for field in fields(Scenario)}
        return cls(**settings, bucket=bucket, refill_rate=refill_rate)

    def _check_size(self) -> None:
        """Leave that to `of`, since the limits are wider."""


def most_credits(scenario: Scenario) -> int:
    """Return how many values a credit may take, for exact results on this scenario."""
    return min(MAX_PACED_CONTEXTS, MAX_STATES // (2 * scenario.shape[0])) // scenario.contexts
