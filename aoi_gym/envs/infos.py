"""Reading an `info`: its costs, and what was played in it."""

from typing import Any

import numpy as np

from aoi_gym.support.hints import Plain


def costs_of(info: Plain) -> Any:
    """Return all the costs where an `info` lists them, and else its one cost."""
    return info["costs"] if "costs" in info else info["cost"]


def as_played(info: Plain) -> Plain:
    """Return a vector step's info, with that of its last step for each copy that was then reset."""
    if (final := info.get("final_info")) is None:
        return info
    ended = info["_final_info"]
    keys = (key for key in final if not key.startswith("_"))
    return {key: np.where(ended, final[key].T, info[key].T).T for key in keys}
