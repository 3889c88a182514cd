"""The recent outcomes, which a sensor that sees the channel late remembers in base 3."""

from itertools import product

import numpy as np

from aoi_gym.link.sensors.automaton import Automaton


def build(csi_delay: int) -> Automaton | None:
    """The state holds the outcomes of the `csi_delay - 1` slots since the channel was seen."""
    if csi_delay < 2:
        return None
    pasts = list(product(("idle", "lost", "delivered"), repeat=csi_delay - 1))
    return Automaton(
        name="outcomes",
        labels=[", ".join(f"then {outcome}" for outcome in past) for past in pasts],
        size_key="csi_delay",
        after=(3 * np.arange(len(pasts)) + np.arange(3)[:, None]) % len(pasts),
    )
