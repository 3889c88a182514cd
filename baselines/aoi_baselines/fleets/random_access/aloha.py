"""Slotted ALOHA, and threshold ALOHA, each at its best settings for a fleet.

Under both, every sensor transmits with one chance q. Under the second it first waits until its age
reaches a threshold. If all sensors can always send, the best q of plain ALOHA is the one that gets
the most packets through. The rest is a search by simulation, on seeds that no score uses.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from aoi_baselines.fleets.estimation import default_slots
from aoi_baselines.fleets.random_access.simulation import Runs
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.policies import TransmitTables

# A trial plays at least the first of these many slots of a sensor, and a search about the second.
_TRIAL, _SEARCH = 1_500_000, 120_000_000
# For many sensors on sure channels the best threshold is about the first of these times N, and q
# the second over N (Yavascan and Uysal). A higher q than that can jam for a very long time.
_THRESHOLD, _LOAD = 2.17, 4.4
# A chance of 1 would jam for good.
_MOST_CHANCE = 0.98


class Settings(NamedTuple):
    """From the age `threshold` on, a sensor transmits with the probability `chance`."""

    threshold: int
    chance: float

    def tables(self, fleet: Fleet, seed: int = 0) -> TransmitTables:
        """Return the policy. A sensor whose cap is below the threshold waits only that long."""
        tables = []
        for sensor in fleet.link_kinds:
            tables.append(np.zeros(sensor.shape))
            tables[-1][min(self.threshold, sensor.shape[0]) - 1 :] = self.chance
        return TransmitTables(tables, fleet.kinds.of_sensor, seed=seed)


@lru_cache(maxsize=16)
def best_aloha(fleet: Fleet) -> Settings:
    """Return the best settings without a threshold."""
    if fleet.capacity >= fleet.size:
        return Settings(1, 1.0)
    chance = 1 / fleet.size
    if fleet.capacity > 1:
        from scipy.optimize import minimize_scalar  # It takes a third of a second to import.

        chance = minimize_scalar(
            lambda q: -q * bdtr(fleet.capacity - 1, fleet.size - 1, q),
            bounds=(0, (fleet.capacity + 1) / fleet.size),
            options={"xatol": 1e-9},
        ).x
    plain = Settings(1, float(chance))
    if all(sensor.can_send.all() for sensor in fleet.link_kinds):
        return plain
    return _search(fleet, [plain], 1)


@lru_cache(maxsize=16)
def best_threshold_aloha(fleet: Fleet) -> Settings:
    """Return the best settings that the search finds."""
    plain, cap = best_aloha(fleet), int(fleet.shapes[:, 0].max())
    if fleet.capacity >= fleet.size:
        return plain
    success = np.mean([s.channel.stationary @ s.channel.success for s in fleet.link_kinds])
    wanted = _THRESHOLD / (plain.chance * max(float(success), 1e-3))
    # Losses and a short cap leave more sensors past the threshold, so each must hold back more.
    load = 1 + (_LOAD - 1) * (float(success) ** 1.25 * min(1.0, cap / wanted) ** 2)
    starts = [
        Settings(max(1, round(share * min(wanted, cap))), min(more * plain.chance, _MOST_CHANCE))
        for share, more in ((1, load), (0.9, 0.2 + 0.8 * load), (0.4, 0.75 + 0.25 * load))
    ]
    return _search(fleet, [*starts, plain], cap)


def _search(fleet: Fleet, starts: list[Settings], cap: int) -> Settings:
    """Move to the best neighbour while there is one, in ever smaller steps, as the work allows."""
    slots = default_slots(fleet)
    runs = max(1, _TRIAL // (slots * fleet.size))
    if (most := _SEARCH // (slots * fleet.size * runs)) < 1:
        return starts[0]

    def trial(settings: Settings, longer: int = 1) -> float:
        play = Runs(fleet, settings.tables(fleet), runs, (1, 0, longer))
        play.play(longer * slots // 4)
        return float(play.play(longer * slots).penalties.mean())

    tried: dict[Settings, float] = {}

    def penalty(settings: Settings) -> float:
        if settings not in tried:
            tried[settings] = trial(settings)
        return tried[settings]

    best, step = min(starts[: max(2, most)], key=penalty), 1.3
    while step > 1.03 and len(tried) + 4 <= most:
        reach = max(1, round(best.threshold * (step - 1) / 2))
        neighbours = [
            Settings(
                min(max(best.threshold + up * reach, 1), cap),
                min(best.chance * step**more, _MOST_CHANCE),
            )
            for up, more in product((0, -1, 1), repeat=2)
        ]
        found = min(neighbours, key=penalty)
        best, step = found, step**0.5 if found == best else step
    # The least of many noisy trials flatters itself, so the best few meet again in longer ones.
    if most >= 40:
        finalists = sorted(tried, key=penalty)[:5]
        tried.update({one: trial(one, most // 10) for one in finalists})
        best = min(finalists, key=penalty)
    # The last start is plain, and wins a tie.
    is_tied = len(starts) <= most and penalty(starts[-1]) < 1.005 * penalty(best)
    return starts[-1] if is_tied else best
