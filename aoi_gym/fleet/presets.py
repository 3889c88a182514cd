"""Named fleets. Stored results refer to these names, so a preset never changes."""

from typing import Any

from aoi_gym.link.presets import two_states
from aoi_gym.problem import Preset


def _mixed(count: int) -> list[dict[str, Any]]:
    """Ten unlike sensors, `count` times over."""
    kinds = [  # (count, weight, channel, age threshold, dispersion threshold)
        (3, 1, two_states(0.0, 0.9, 0.5), 3, 2),
        (2, 3, two_states(0.9, 0.95, 0.2), 9, 5),
        (3, 1, two_states(0.8, 0.9, 0.1), 10, 10),
        (2, 2, two_states(0.7, 0.8, 0.3), 7, 3),
    ]
    return [
        {
            "count": share * count,
            "weight": weight,
            "channel": channel,
            "age_threshold": age,
            "dispersion_threshold": dispersion,
        }
        for share, weight, channel, age, dispersion in kinds
    ]


def _random_access(count: int, **sensor: Any) -> dict[str, Any]:
    return {"capacity": 1, "access": "random", "sensors": [{"count": count, **sensor}]}


FLEET_PRESETS = {
    "fleet-3": Preset(
        "AoIFleet-3-v0",
        "Three unlike sensors and one slot: small enough for the exact optimum.",
        {"capacity": 1, "sensors": [kind | {"count": 1} for kind in _mixed(1)[:3]]},
    ),
    "fleet-10": Preset(
        "AoIFleet-10-v0",
        "Ten sensors of four kinds share three slots. No table holds their joint state.",
        {"capacity": 3, "sensors": _mixed(1)},
    ),
    "fleet-100": Preset(
        "AoIFleet-100-v0",
        "The same mix, ten times over, where the bound is all but tight.",
        {"capacity": 30, "sensors": _mixed(10)},
    ),
    "aloha-3": Preset(
        "AoIAloha-3-v0",
        "Three of the paper's sensors decide alone, and their packets collide. Scores are exact.",
        _random_access(3),
    ),
    "aloha-10": Preset(
        "AoIAloha-10-v0",
        "Ten sensors, the mean age and sure deliveries. Taking turns reaches the bound.",
        _random_access(10, penalty="age", channel={"transition": [[1]], "success": [1]}),
    ),
    "aloha-50": Preset(
        "AoIAloha-50-v0",
        "Fifty sensors on the paper's channel with the mean age, where each one counts for little.",
        _random_access(50, penalty="age", age_cap=256),
    ),
}
