"""Blind policies and simple rules, played round and round a log, so that their start drops out."""

import math
from dataclasses import replace

import numpy as np

from aoi_baselines.links.evaluation.metrics import Metrics, full_table
from aoi_baselines.links.simulation import Player
from aoi_gym.link.channel import Channel
from aoi_gym.link.pacing import PacedScenario
from aoi_gym.link.policy import PolicyLike, unfold
from aoi_gym.link.scenario import Scenario
from aoi_gym.link.sensors.bucket import Bucket
from aoi_gym.support.checks import Flags, Floats

# A store that takes longer than this to drain adds under 0.003 transmissions to each slot.
WARM_UP = 1_000_000
# A rule is tried on whole rounds of at least the first of these many slots, and at most the second.
_TRIAL = 20_000, 200_000
# A rule tells so many ages apart, if its table then has no more than so many entries.
_AGES, _ENTRIES = 512, 1_000_000
# The best rules are also tried with a chance in place of their pace, from these ages on.
_CAPS = 8, 11, 16, 22, 30, 45
# A rule that overspends by more than this has a neighbour with a longer pause to stand for it.
_WORTH_THINNING = 1.5


def lead_in(flags: Flags, slots: int = WARM_UP) -> Flags:
    """Return so many slots of the log, repeated, which end where it ends."""
    return np.resize(flags[::-1], slots)[::-1].copy()


class LogRun:
    """One endless run. With a `rate`, it may send only in evenly spaced slots."""

    def __init__(self, player: Player, rate: float | None) -> None:
        self.player, self._rate, self._slot = player, rate, 0

    def play(self, flags: Flags) -> Floats:
        """Play these slots, and return their totals of each metric."""
        may_send = np.ones(len(flags), np.int64)
        if self._rate is not None:
            slots = self._slot + np.arange(len(flags) + 1)
            may_send = np.diff(np.floor(slots * self._rate + 1e-9)).astype(np.int64)
        self.player.totals[:], self._slot = 0, self._slot + len(flags)
        self.player.play(may_send, flags)
        return self.player.totals.copy()


class Sender:
    """A blind sensor with its bucket, if any. Its context also says whether it may send."""

    def __init__(self, blind: Scenario, bucket: Bucket | None) -> None:
        self._blind = replace(blind, channel=Channel([[1]], [1]))
        own = PacedScenario.of(self._blind, bucket) if bucket else self._blind
        self.link = replace(own, channel=Channel(np.full((2, 2), 0.5), [1, 1]), hide_channel=False)
        self.bucket, self.rate = bucket, bucket.rate if bucket else blind.budget

    def table_of(self, policy: PolicyLike) -> Floats:
        """Return a policy as a table of the sensor's states."""
        return full_table(*unfold(self._blind, policy))

    def by_age(self, chances: Floats) -> Floats:
        """Return the table of a rule with a chance for each age, which may pass the cap."""
        return np.broadcast_to(chances[:, None, None], (len(chances), 2, self.link.contexts // 2))

    def run(
        self,
        table: Floats,
        rate: float | None,
        flags: Flags,
        rng: np.random.Generator,
        warm_up: int = WARM_UP,
    ) -> LogRun:
        """Return a run that has gone round these slots for a while."""
        clocked = np.concatenate([np.zeros(table.shape), table], axis=2)
        run = LogRun(Player(self.link, clocked, rng), rate)
        run.play(lead_in(flags, warm_up))
        return run


def best_wait_then_retry(sender: Sender, flags: Flags, rng: np.random.Generator) -> Floats:
    """Return the table of the rule that does best on these slots, whatever the scenario's cap.

    It waits until some age, and then retries at a fixed pace. Without a bucket, a rule that would
    overspend skips some tries at random.
    """
    link, seed = sender.link, rng.integers(2**63)
    log = np.tile(flags[-_TRIAL[1] :], math.ceil(_TRIAL[0] / len(flags)))
    longest = max(32, link.age_threshold, link.dispersion_threshold, math.ceil(3 / sender.rate))
    ages = np.arange(min(max(_AGES, 4 * longest), _ENTRIES // (2 * link.contexts)))
    steps = np.union1d(range(1, 16), np.geomspace(16, longest, 5).round()).astype(int)
    edges = np.subtract.outer([link.age_threshold, link.dispersion_threshold], range(4))
    firsts = np.unique(np.clip([*steps, *edges.ravel(), round(1 / sender.rate)], 1, len(ages)))

    def played(chances: Floats, log: Flags = log) -> Metrics:
        coin = np.random.default_rng(seed)
        run = sender.run(sender.by_age(chances), None, log, coin, len(log) // 2)
        return Metrics(*run.play(log) / len(log))

    def trial(first: int, pause: int, cap: int = len(ages)) -> tuple[float, Floats]:
        chances = 1.0 * ((ages + 1 >= first) & ((ages + 1 - first) % pause == 0))[:cap]
        chances[-1] = 1 / pause
        for _ in range(6):
            over = (found := played(chances)).rate / sender.rate
            if sender.bucket or over <= 1:
                return found.penalty, chances
            if over > _WORTH_THINNING:
                break
            chances = chances / (over**1.5 + 0.001)
        return math.inf, chances

    tried = {(first, pause): trial(first, pause) for first in firsts for pause in steps}
    best = sorted(tried, key=lambda rule: tried[rule][0])[:4]
    capped = [trial(*rule, cap) for rule in best for cap in _CAPS if cap > rule[0]]
    # A rule with chances may have won its trial by luck, so the leaders meet in a longer run.
    leaders = [tried[best[0]], *sorted(capped, key=lambda one: one[0])[:5]]
    final = [chances for penalty, chances in leaders if penalty < math.inf] or [leaders[0][1]]
    longer = np.tile(log, math.ceil(WARM_UP / len(log)))
    return sender.by_age(min(final, key=lambda chances: played(chances, longer).penalty))
