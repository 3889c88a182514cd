"""A record of play: how often each action was taken in each true state.

On an MDP a *key* is the number of a pair of a state and an action. On links it follows a `Layout`,
which tells ages apart past the cap too.

The slots come in *batches*, which are stretches of time or groups of copies. How the batches
differ shows the noise in a figure that is made of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from aoi_gym.envs.seed_log import SeedLog
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats, Integers
from aoi_gym.support.errors import InputError

# The entries of `Batch.totals`. On a fleet the penalty is the fleet's, and a slot counts once.
# Only a fleet counts the slots that start an episode. The last entry, which older pickles lack, is
# the part of the ages that lies past `Layout.oldest`.
SLOTS, DELIVERIES, DISPERSION, PENALTY, STARTS, OVERAGE = range(6)

_MOST_BATCHES = 128
# Ages are told apart until the counts have about this many entries.
_ENTRIES = 2**19


class Layout(NamedTuple):
    """How a key names a slot: `(age - 1) * width + starts[sensor] + 4 * context + 2 * b + sent`.

    A fleet's MDP has one row, with `2 * state` in place of the context and the flag.
    A fleet adds `span` for each binary digit of the slots since the reset, which is its *octave*.

    Attributes:
        starts: One for each sensor, and then the width.
        oldest: Greater ages count as this one.
    """

    starts: Integers
    oldest: int

    @property
    def width(self) -> int:
        """The number of keys for each age."""
        return int(self.starts[-1])

    @property
    def span(self) -> int:
        """The number of keys for each octave."""
        return self.oldest * self.width


def layout_of(problem: Problem) -> Layout:
    """Return the layout of a problem's keys."""
    sizes, ages = problem.count_sizes()
    starts = np.cumsum([0, *sizes])
    return Layout(starts, int(max(2 * ages, _ENTRIES // starts[-1])))


class Keys(NamedTuple):
    """What each key of a batch stands for. `z` is the age less one."""

    sensor: Integers
    z: Integers
    b: Integers
    context: Integers
    sent: Integers

    @property
    def place(self) -> Integers:
        """The state within its row, which for an MDP is the number of its state."""
        return 2 * self.context + self.b


def read_keys(layout: Layout, keys: Integers) -> Keys:
    """Take keys apart."""
    z, place = np.divmod(keys % layout.span, layout.width)
    sensor = np.searchsorted(layout.starts, place, "right") - 1
    own = place - layout.starts[sensor]
    return Keys(sensor, z, own >> 1 & 1, own >> 2, own & 1)


class Batch(NamedTuple):
    """The distinct keys of some slots in rising order, their counts, and the slots' totals."""

    keys: Integers
    counts: Integers
    totals: Floats


def merge(batches: Sequence[Batch]) -> Batch:
    """Return the batch of all these slots."""
    if len(batches) == 1:
        return batches[0]
    keys, counts, totals = zip(*batches, strict=True)
    distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
    summed = np.bincount(places, np.concatenate(counts)).astype(np.int64)
    return Batch(distinct, summed, np.sum([*zip_longest(*totals, fillvalue=0.0)], axis=1))


def plain_sums(problem: Problem, layout: Layout, batch: Batch) -> Floats:
    """Return the slots, then the sum of each field of `Metrics`, which a fleet averages.

    The counts and the totals may have a row for each of several runs. The result then has too.
    """
    limits = np.array([one.age_threshold for one in problem.links])
    keys, totals, size = read_keys(layout, batch.keys), batch.totals.T, len(layout.starts) - 1
    if len(limits) < size:  # With an MDP among them, only the rate and the penalty mean anything.
        unknown = np.full_like(totals[SLOTS], np.nan)
        sends = keys.sent @ batch.counts.T / size
        return np.transpose([totals[SLOTS], *[unknown] * 3, sends, *[unknown] * 3, totals[PENALTY]])
    old = keys.z >= limits[keys.sensor]
    *shares, ages = np.array([old | keys.b, old, keys.b, keys.sent, keys.z + 1]) @ batch.counts.T
    means = *shares, totals[DELIVERIES], ages + totals[OVERAGE:].sum(axis=0), totals[DISPERSION]
    return np.transpose([totals[SLOTS], *np.divide(means, size), totals[PENALTY]])


def regroup(batches: Sequence[Batch], count: int) -> tuple[Batch, ...]:
    """Merge neighbours into at most `count` batches of about the same size."""
    if len(batches) <= count:
        return tuple(batches)
    slots = np.array([batch.totals[SLOTS] for batch in batches])
    groups = ((slots.cumsum() - slots / 2) * count / slots.sum()).astype(int)
    members = (np.flatnonzero(groups == group) for group in np.unique(groups))
    return tuple(merge(batches[own[0] : own[-1] + 1]) for own in members)


@dataclass(frozen=True, eq=False, repr=False)
class Play:
    """What an environment with `record=True` has played, ready for `score_play`.

    Plays of one problem add up with `+` and `sum`, and they pickle. `Play()` is empty.

    Attributes:
        problem: The problem that was played.
        batches: The counts of states and actions, in an internal form.
        seeds: Which seeds were played, likewise.

    >>> import gymnasium as gym
    >>> envs = gym.make_vec("AoI-v0", num_envs=3, record=True)
    >>> _ = envs.reset(seed=0), envs.step([1, 0, 1])
    >>> envs.unwrapped.take_play() + envs.unwrapped.take_play()
    Play(3 slots)
    """

    problem: Problem | None = None
    batches: tuple[Batch, ...] = ()
    seeds: SeedLog = SeedLog()  # noqa: RUF009

    @property
    def slots(self) -> int:
        """The number of slots that were played, over all copies."""
        return sum(int(batch.totals[SLOTS]) for batch in self.batches)

    def __repr__(self) -> str:
        return f"Play({self.slots:,} slots)"

    def __add__(self, other: "Play") -> "Play":
        if not isinstance(other, Play):
            return NotImplemented
        if self.problem is None or other.problem is None:
            return other if self.problem is None else self
        if self.problem != other.problem:
            raise InputError("these plays are of different scenarios; score each on its own")
        batches = self.batches + other.batches
        if len(batches) > _MOST_BATCHES:
            batches = regroup(batches, _MOST_BATCHES // 2)
        return Play(self.problem, batches, self.seeds.joined(other.seeds))

    def __radd__(self, other: object) -> "Play":
        return self if isinstance(other, int) and other == 0 else NotImplemented
