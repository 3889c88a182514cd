"""Named scenarios. Each is a scenario file's content, with the reason why it is here.

Stored results refer to these names, so a preset never changes. A new one gets a new name.
"""

from typing import Any

from aoi_gym.problem import Preset


def two_states(correlation: float, good: float = 0.95, bad: float = 0.2) -> dict[str, Any]:
    """Return the `[channel]` table of two equally likely states."""
    return {"correlation": correlation, "success": [good, bad]}


PRESETS = {
    "paper": Preset("AoI-Paper-v0", "The paper's setting, and the default.", {}),
    "tight-budget": Preset(
        "AoI-TightBudget-v0",
        "The optimum mixes two distant policies, which spend 0.387 and 0.185.",
        {"budget": 0.3},
    ),
    "scarce-budget": Preset(
        "AoI-ScarceBudget-v0",
        "The optimum mixes two policies, and one of them never transmits.",
        {"budget": 0.1},
    ),
    "memoryless": Preset(
        "AoI-Memoryless-v0",
        "The channel has no memory, so waiting one slot is a fresh draw.",
        {"channel": two_states(0.0), "budget": 0.3},
    ),
    "long-memory": Preset(
        "AoI-LongMemory-v0",
        "A bad spell lasts 50 slots on average, so the spent rate is slow to measure.",
        {"channel": two_states(0.96), "budget": 0.3},
    ),
    "on-off": Preset(
        "AoI-OnOff-v0",
        "Delivery is certain or impossible, which the paper's Theorem 3 does not cover.",
        {"channel": two_states(0.9, 1.0, 0.0), "budget": 0.1},
    ),
    "fading": Preset(
        "AoI-Fading-v0",
        "Rayleigh fading in eight bands: four times the states, and sparse moves.",
        {
            "channel": {
                "model": "rayleigh",
                "mean_snr_db": 8.0,
                "doppler_hz": 10.0,
                "slot_seconds": 0.001,
                "states": 8,
            },
            "budget": 0.2,
        },
    ),
    "rare": Preset(
        "AoI-Rare-v0",
        "The optimum violates once in a million slots, so a learner hardly sees it happen.",
        {
            "channel": two_states(0.5, 0.95, 0.5),
            "age_threshold": 20,
            "dispersion_threshold": 16,
            "budget": 0.3,
        },
    ),
    "mean-age": Preset(
        "AoI-MeanAge-v0",
        "The classic objective: an unbounded penalty, on six times the states.",
        {"penalty": "age", "budget": 0.2},
    ),
    "retries": Preset(
        "AoI-Retries-v0",
        "A lost packet is sent again, staler but likelier to arrive.",
        {"retries": 2, "retry_factor": 0.7, "budget": 0.2},
    ),
    "hidden": Preset(
        "AoI-Hidden-v0",
        "The sensor sees only its ACKs, so its observations are not a Markov state.",
        {"hide_channel": True, "age_cap": 30, "budget": 0.3},
    ),
    "arrivals": Preset(
        "AoI-Arrivals-v0",
        "Packets arrive at random and go stale, so waiting for the right slot is a gamble.",
        {"arrival_rate": 0.5, "packet_life": 3, "budget": 0.3},
    ),
    "battery": Preset(
        "AoI-Battery-v0",
        "Harvested energy is a hard limit with action masks, in place of a budget.",
        {"battery": 8, "harvest_rate": 0.3, "budget": 1.0},
    ),
    "duty-cycle": Preset(
        "AoI-DutyCycle-v0",
        "A token bucket allows a third of the slots, in short bursts.",
        {"battery": 12, "send_cost": 3, "budget": 1.0},
    ),
}
