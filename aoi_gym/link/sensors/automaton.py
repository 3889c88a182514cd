"""The tables that describe a sensor, and the product of several of them.

In a slot, the automaton's state says whether a transmission can happen, how old its packet is, and
how much likelier than a fresh packet it is to arrive. The slot's outcome then moves the state, and
after that so may a chance event, such as an arrival.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.support.checks import Flags, Floats, Integers

# The outcomes of a slot.
IDLE, LOST, DELIVERED = range(3)


class Chance(NamedTuple):
    """With the probability `rate`, which is the scenario's `key`, state s becomes `jump[s]`."""

    key: str
    rate: float
    jump: Integers


@dataclass(frozen=True, eq=False, kw_only=True)
class Automaton:
    """One part of a sensor, with k states. A table may be one value for all of them.

    Attributes:
        name: A word for its state. It is also a name in the C header.
        labels: What to print for each state.
        summary: Its settings, in a few words.
        size_key: The scenario's key that sets the number of states.
        after: The next state after each outcome, shape (3, k).
        chance: What may happen after that.
        start: The state at a reset, before the chance event.
        can_send: Where a transmission can happen. Elsewhere asking for one is idling.
        packet_age: The age of the packet that a transmission would carry.
        rescue: The chance that it arrives although a fresh packet would have been lost.
        meaning: For the C header, whose caller gives the state. None if the state follows from the
            ACKs alone, and is part of what the sensor knows of the channel. The header then keeps
            it, a blind sensor is not shown it, and such parts come first.
        is_gradual: The state moves in small steps, which the solver makes use of.
    """

    name: str
    labels: Sequence[str]
    after: Integers
    summary: str = ""
    size_key: str = ""
    chance: Chance | None = None
    start: int = 0
    can_send: ArrayLike = True
    packet_age: ArrayLike = 0
    rescue: ArrayLike = 0.0
    meaning: str | None = None
    is_gradual: bool = False

    @property
    def size(self) -> int:
        """The number of states, k."""
        return len(self.labels)


class SensorModel(NamedTuple):
    """A kind of part, and the scenario's keys that describe it.

    Attributes:
        build: Takes those keys by name, and returns None if they leave the part out.
        known, unknown: The keys that a learner is told, and those that it must learn.
        switch: The key that the others need, if there is one. Its default leaves the part out.
    """

    build: Callable[..., Automaton | None]
    known: tuple[str, ...]
    unknown: tuple[str, ...] = ()
    switch: str | None = None


class Sensor:
    """The product of some parts. Its K states run over theirs in C order.

    Attributes:
        shown: The parts that even a blind sensor sees. They are the last ones.
    """

    def __init__(self, parts: Sequence[Automaton]) -> None:
        self.parts = tuple(parts)
        self.shown = tuple(part for part in parts if part.meaning is not None)
        self.chances = tuple(part.chance for part in parts if part.chance)
        self.size = math.prod(part.size for part in parts)
        self.shown_size = math.prod(part.size for part in self.shown)
        self.oldest_packet = sum(int(np.max(part.packet_age)) for part in parts)

    @cached_property
    def can_send(self) -> Flags:
        """Whether each state can transmit, shape (K,)."""
        return np.asarray(self._combined(np.logical_and, True, lambda part: part.can_send))

    @cached_property
    def packet_age(self) -> Integers:
        """The age of each state's packet, shape (K,)."""
        return np.asarray(self._combined(np.add, 0, lambda part: part.packet_age), np.int64)

    @cached_property
    def rescue(self) -> Floats:
        """Each state's chance to deliver what a fresh packet would not have, shape (K,)."""
        return np.asarray(self._combined(np.maximum, 0.0, lambda part: part.rescue))

    @cached_property
    def level(self) -> Integers:
        """A number for each state that a slot changes little, or else zeros, shape (K,)."""
        levels = self._combined(np.add, 0, lambda part: part.is_gradual * np.arange(part.size))
        return np.asarray(levels)

    @cached_property
    def event_law(self) -> Floats:
        """The probability of each *event*, a number with one bit for each chance: shape (E,)."""
        laws = ([1 - chance.rate, chance.rate] for chance in self.chances)
        return np.ravel(reduce(np.multiply.outer, laws, np.ones(1)))

    @cached_property
    def following(self) -> Integers:
        """The next state after each state, outcome and event, shape (K + 1, 3, E).

        The extra state K stands for a reset. Where a state cannot send, all outcomes are idling.
        """
        table = np.zeros((1, 3, 1), np.int64)
        start = np.zeros(1, np.int64)
        for part in self.parts:
            jumps = np.array([np.arange(part.size), *([part.chance.jump] if part.chance else [])]).T
            both = part.size * table[:, None, :, :, None] + jumps[part.after.T][:, :, None, :]
            table = both.reshape(len(table) * part.size, 3, -1)
            start = np.add.outer(part.size * start, jumps[part.start]).ravel()
        table = np.where(self.can_send[:, None, None], table, table[:, :1])
        return np.concatenate([table, np.broadcast_to(start, (1, *table.shape[1:]))])

    @cached_property
    def moves(self) -> Floats:
        """The law of the next state after each outcome and state, shape (3, K + 1, K)."""
        moves = np.zeros((3, self.size + 1, self.size))
        state, outcome, event = np.indices(self.following.shape)
        np.add.at(moves, (outcome, state, self.following), self.event_law[event])
        return moves

    def success(self, fresh: ArrayLike) -> Floats:
        """Return the chance of a delivery, shape (K, n), given a fresh packet's in n states."""
        chances = np.asarray(fresh)
        return np.asarray(np.minimum(chances + (1 - chances) * self.rescue[:, None], 1.0))

    def _combined(self, how: np.ufunc, neutral: Any, table: Callable[[Automaton], Any]) -> Any:
        tables = (np.broadcast_to(table(part), part.size) for part in self.parts)
        return np.ravel(reduce(how.outer, tables, np.array([neutral])))
