"""All that a fleet's solvers and estimators may ask of a sensor."""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from aoi_baselines.fleets.iteration import Work
from aoi_baselines.fleets.product import JointChain, Moves
from aoi_gym.envs.play import Batch, Keys, Layout
from aoi_gym.support.checks import Flags, Floats, Integers


class Point(Protocol):
    """A deterministic policy of one arm."""

    @property
    def value(self) -> float:
        """Its long-run weighted penalty, less the arm's `offset`."""

    @property
    def rate(self) -> float:
        """The share of slots in which it sends."""


V = TypeVar("V", bound=Point)


class ArmChain:
    """An arm as finite matrices, for the joint chain of a small fleet.

    Attributes:
        moves, start: The transitions, and the distribution of the first state.
        cost, surcharge: What idling adds to the fleet's penalty in each state, and what being
            served adds to that, if anything. Neither action's cost is negative.
        of_state: The state here of each of the sensor's own.
        ages: The cap of its ages.
        is_short, undercharges: Whether the penalty still changes past that cap, and whether `cost`
            is then known to be a lower bound.
    """

    moves: Moves
    start: Floats
    cost: Floats
    of_state: Integers
    surcharge: Floats | None = None
    ages, is_short, undercharges = 1, False, True

    def phases(self) -> Integers:
        """Return each state's place in a cycle that no action changes, where that is known."""
        return np.zeros(len(self.cost), np.int64)

    def charge_waits(
        self,
        cost: Floats,
        axis: tuple[Sequence[int], int],
        chain: JointChain,
        reached: Flags,
        work: Work,
    ) -> None:
        """Add to the joint `cost` what a short cap hides of a policy. `axis` is (sizes, sensor)."""


class Doubt(NamedTuple):
    """What the counts of some like sensors say against the average of their play.

    Attributes:
        shift: How far the long run of the table that they played lies from that average.
        width: What events that were not met could add to it.
        unmet: The share of that long run that lies elsewhere than the play did.
    """

    shift: float = 0.0
    width: float = 0.0
    unmet: float = 0.0


class Arm(Generic[V]):
    """One kind of sensor with its weight: two actions, of which the second uses the medium.

    The bound's search calls `settle` last. The methods after that one speak of its multiplier.

    Attributes:
        offset: What is taken off its weighted penalties, so that none is negative.
        spread: The size of the penalties that are left, where that limits their precision.
        is_regular: Whether the best long run of a fleet of such arms is the same from all states
            with the same phases.
        ages: The cap that the bound needed.
        spell: About how many slots it takes to forget its state.
    """

    offset = spread = 0.0
    is_regular, ages = False, 1

    def idle(self) -> V:
        """Return the policy that never sends."""
        raise NotImplementedError

    def best(self, multiplier: float, start: V | None = None) -> V:
        """Return the best policy at this price of a transmission."""
        raise NotImplementedError

    def lengthen(self, mixture: Sequence[tuple[V, float]], bound: float) -> bool:
        """Double its cap if that hides too much of this mixture's penalty, and say whether so."""
        return False

    def chain(self, share: float, ages: int = 0, table: np.ndarray | None = None) -> ArmChain:
        """Return the matrices, with the unweighted penalty times `share`.

        States that differ in nothing that matters may be merged. `table` is a policy that must
        still be told apart, with a row for each of the sensor's states.
        """
        raise NotImplementedError

    def clocked_penalty(self, chances: Floats) -> float:
        """Return the unweighted penalty if it is served with these probabilities, over and over."""
        raise NotImplementedError

    def rule(self, name: str) -> Floats:
        """Return the table of priorities of "whittle", "max-weight" or "max-age"."""
        raise NotImplementedError

    def settle(self, multiplier: float, start: V) -> float:
        """Find its values at the multiplier. Return how far its proof falls short."""
        raise NotImplementedError

    @property
    def spell(self) -> float:
        """See `Arm`."""
        raise NotImplementedError

    def gains(self) -> Floats:
        """Return the table of what sending gains, before its price."""
        raise NotImplementedError

    def drifts(self, oldest: int | None) -> Floats:
        """Return the expected change of its relative value, by row, place and action of a key."""
        raise NotImplementedError

    def penalties(self, keys: Keys) -> Floats:
        """Return the unweighted mean penalty of each of its keys in a record."""
        raise NotImplementedError

    def success(self, keys: Keys) -> Floats:
        """Return the probability that a transmission at each key is recorded as a delivery."""
        return np.zeros(len(keys.sent))

    def worst_mistake(self, oldest: int) -> float:
        """Return the most that one wrong action costs, if it gets no older than this."""
        return 0.0

    def can_starve(self, slots: int) -> bool:
        """Return whether its penalty can still rise with an age of so many slots."""
        return False

    def cap_advice(self) -> str | None:
        """Name a longer cap if it spends much time past its own."""
        return None

    @property
    def last_age(self) -> float:
        """The age from which on a policy sees no change."""
        return math.inf

    def may_be_dropped(self, asks: Flags) -> bool:
        """Return whether a table that asks for the medium in these states gives up when late."""
        return False

    def rise_if_dropped(
        self, layout: Layout, batch: Batch, oldest: int, asks: Flags | None
    ) -> float | None:
        """Return how far one sensor's penalty will rise, if its counts show it dropped."""
        return None

    def doubt(self, keys: Keys, counts: Integers, asks: Flags | None, paths: float) -> Doubt:
        """Judge the pooled counts of so many independent paths, in its weighted penalty."""
        return Doubt()
