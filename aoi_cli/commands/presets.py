"""`aoi-gym presets`."""

from aoi_cli import display, options
from aoi_gym.problem import all_presets, as_problem


def run(json: options.Json = False) -> None:
    """List the named scenarios and fleets."""
    rows = [(name, one.env_id, one.reason) for name, one in all_presets().items()]
    if not json:
        display.print_table(["preset", "environment id", "why it is here"], rows, left=3)
        return
    listed = {}
    for name, env_id, reason in rows:
        problem = as_problem(name)
        listed[name] = {"env_id": env_id, "reason": reason, problem.key: problem.to_dict()}
    display.print_json(listed)
