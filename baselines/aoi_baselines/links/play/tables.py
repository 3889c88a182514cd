"""The table that stands for a record of play.

Any policy, with memory or not, has the same long-run shares of states and actions as the table
that is made of those shares (Derman and Strauch). So each state gets the share of its visits in
which the agent transmitted. Ages are the true ones, since an agent can count past the cap.

Play never shows every state, so the others are assumed:

- A state takes the share of the nearest younger age that was seen, or else of an older one, or
  else of the other dispersion flag. A blind agent's shares are pooled over the channel for that.
- Ages past all that were seen take the share of the oldest twenty transmissions.
- A silence that is far too long for that share, and that never ended, is taken to last for good.
"""

from typing import NamedTuple

import numpy as np

from aoi_gym.envs.play import Batch, Layout, read_keys
from aoi_gym.support.checks import Flags, Floats, Integers

# Fewer visits or transmissions than this say too little about the oldest ages.
FEW = 20
# A silence lasts for good once this many transmissions are missing from it.
_MISSING = 10


def state_counts(layout: Layout, batch: Batch, ages: int, contexts: int) -> Floats:
    """Return one sensor's counts by state and action, shape (ages, 2, contexts, 2)."""
    counts = np.zeros((ages, 2, contexts, 2))
    np.add.at(counts, read_keys(layout, batch.keys)[1:], batch.counts)
    return counts


class PlayedTable(NamedTuple):
    """A table, and the states whose like the play never showed."""

    policy: Floats
    assumed: Flags


def played_table(counts: Floats, cap: int, shown: int) -> PlayedTable:
    """Return the table of `counts`, whose last age must lie past the cap and past all visits.

    Args:
        cap, shown: The ages and the contexts that the agent's observations tell apart.
    """
    counts, (ages, _, contexts, _) = counts.copy(), counts.shape
    old = counts[cap - 1 :]
    # A few idle slots before a reset do not show that the agent would never have sent again.
    is_thin = (old[..., 1].sum(axis=(0, 2)) == 0) & (old.sum(axis=(0, 2, 3)) < FEW)
    old[:, is_thin] = 0
    pooled = counts.reshape(ages, 2, -1, shown, 2).sum(axis=2)
    guess = np.tile(_fill(pooled, cap), contexts // shown)
    visits = counts.sum(axis=-1)
    policy = np.divide(counts[..., 1], visits, out=guess, where=visits > 0)
    assumed = visits == 0
    assumed[cap - 1 :] &= ~_is_one_chance(old)
    for b in np.flatnonzero(is_thin & ~policy[-1].any(axis=-1)):
        policy[cap - 1 :, b] = 1.0
    return PlayedTable(policy, assumed)


def _is_one_chance(counts: Floats) -> Flags:
    """Return where one chance explains all these ages, so those that were met speak for all."""
    visits, sends = counts.sum(axis=-1), counts[..., 1]
    chance, ages = sends.sum(axis=0) / np.maximum(visits.sum(axis=0), 1), (visits > 0).sum(axis=0)
    # Pearson's statistic, against its mean and four of its standard deviations.
    misfit = ((sends - chance * visits) ** 2 / np.maximum(visits, 1)).sum(axis=0)
    allowed = chance * (1 - chance) * (ages + 4 * np.sqrt(2 * ages))
    return np.asarray((ages > 0) & (misfit <= allowed))


def _fill(counts: Floats, cap: int) -> Floats:
    """Return a chance for every state."""
    visits, sends = counts.sum(axis=-1), counts[..., 1]
    ages, seen = np.arange(len(counts))[:, None, None], visits > 0
    younger = np.maximum.accumulate(np.where(seen, ages, -1))
    first = seen.argmax(axis=0)
    shares = np.divide(sends, visits, out=np.zeros(visits.shape), where=seen)
    policy = np.take_along_axis(shares, np.where(younger < 0, first, younger), axis=0)
    if (has_old := seen[cap - 1 :].any(axis=0)).any():
        # From the cap on the agent sees one observation, so younger ages are no guide there.
        unguided = has_old & (ages >= cap - 1) & ((younger < cap - 1) | (ages > younger[-1]))
        policy = np.where(unguided, _oldest_share(visits[cap - 1 :], sends[cap - 1 :], cap), policy)
    known = seen.any(axis=0)
    policy = np.where(known, policy, policy[:, ::-1])
    return np.where(known.any(axis=0), policy, sends.sum() / max(visits.sum(), 1))


def _oldest_share(visits: Floats, sends: Floats, cap: int) -> Floats:
    """Return the chance of transmitting at the oldest ages, given the counts from the cap on."""
    visits, sends = visits[::-1].cumsum(axis=0), sends[::-1].cumsum(axis=0)

    def at(values: Floats, rows: Integers) -> Floats:
        return np.asarray(np.take_along_axis(values, rows[None], axis=0)[0])

    start = (sends >= np.minimum(sends[-1], FEW)).argmax(axis=0)
    oldest, last_sent = (visits > 0).argmax(axis=0), (sends > 0).argmax(axis=0)
    sent, visited = at(sends, start), at(visits, start)
    silent = at(visits, np.maximum(last_sent - 1, 0))
    age = cap + len(visits) - 1
    gave_up = (silent * sent > _MISSING * (visited - silent)) & (silent >= FEW)
    gave_up &= age - oldest >= 2 * (age - last_sent)
    return np.where(gave_up, 0.0, sent / np.maximum(visited, 1))


def trimmed(policy: Floats, least: int) -> Floats:
    """Drop the repeats of a table's last row, down to `least` rows."""
    differs = np.flatnonzero((policy != policy[-1]).any(axis=(1, 2)))
    return policy[: max(least, differs[-1] + 2 if len(differs) else 0)]
