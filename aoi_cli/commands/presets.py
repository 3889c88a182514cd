"""`aoi-gym presets`."""

from aoi_cli import display, options
from aoi_gym import as_scenario
from aoi_gym.link.presets import PRESETS


def run(json: options.Json = False) -> None:
    """List the named scenarios."""
    rows = [(name, preset.env_id, preset.reason) for name, preset in PRESETS.items()]
    if json:
        display.print_json(
            {
                name: {"env_id": env_id, "reason": reason, "scenario": as_scenario(name).to_dict()}
                for name, env_id, reason in rows
            }
        )
    else:
        display.print_table(["preset", "environment id", "why it is here"], rows, left=3)
