"""`aoi-gym presets`."""

from aoi_cli import display, options
from aoi_gym.fleet.fleet import as_problem
from aoi_gym.fleet.presets import FLEET_PRESETS
from aoi_gym.link.presets import PRESETS


def run(json: options.Json = False) -> None:
    """List the named scenarios and fleets."""
    rows = [(name, one.env_id, one.reason) for name, one in (PRESETS | FLEET_PRESETS).items()]
    if not json:
        display.print_table(["preset", "environment id", "why it is here"], rows, left=3)
        return
    listed = {}
    for name, env_id, reason in rows:
        kind = "scenario" if name in PRESETS else "fleet"
        listed[name] = {"env_id": env_id, "reason": reason, kind: as_problem(name).to_dict()}
    display.print_json(listed)
