"""What a network is shown of each state."""

import numpy as np

from aoi_gym.support.checks import Floats, Integers

# An entry with more values than this is told apart only in so many steps.
_MOST_LEVELS = 128


def state_features(entries: Integers, horizon: int | None = None, *, onehot: bool = True) -> Floats:
    """Return a row for each state, with each entry as a thermometer, and perhaps one-hot too.

    A thermometer lets a network learn a threshold with one weight, and carry it over to values that
    it seldom meets. One-hot rows let it treat any value apart. With a `horizon`, the last entry
    is the time. It is shown as the steps that are left, the more coarsely the more there are.
    """
    if horizon:
        left = np.log2(1 + horizon - entries[:, -1]).astype(np.int64)
        entries = np.column_stack([entries[:, :-1], left])
    columns = []
    for entry in entries.T:
        values, ranks = np.unique(entry, return_inverse=True)
        levels = np.arange(min(len(values), _MOST_LEVELS))
        if len(values) > _MOST_LEVELS:  # Low values are met most, so they keep their own levels.
            edges = np.geomspace(_MOST_LEVELS // 2, len(values), _MOST_LEVELS // 2, endpoint=False)
            levels[_MOST_LEVELS // 2 :] = np.maximum(levels[_MOST_LEVELS // 2 :], edges)
        level = np.searchsorted(levels, ranks, "right")[:, None] - 1
        if onehot or len(values) == 1:
            columns.append(level == np.arange(len(levels)))
        if len(values) > 2 or not onehot:
            columns.append(level > np.arange(len(levels) - 1))
    return np.hstack(columns).astype(np.float32)
