"""The two ways in which an `info` may give its costs."""

from typing import Any

from aoi_gym.support.hints import Plain


def costs_of(info: Plain) -> Any:
    """Return all the costs where an `info` lists them, and else its one cost."""
    return info["costs"] if "costs" in info else info["cost"]
