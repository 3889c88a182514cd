"""`aoi-gym presets`."""

from aoi_cli import display, options
from aoi_gym.problem import all_presets


def run(json: options.Json = False) -> None:
    """List the named links, fleets and MDPs."""
    rows = [(name, one.env_id, one.reason) for name, one in all_presets().items()]
    if not json:
        display.print_table(["preset", "environment id", "why it is here"], rows, left=3)
        return
    from aoi_cli.views import view_of

    listed = {}
    for name, env_id, reason in rows:
        view = view_of(name)
        listed[name] = {"env_id": env_id, "reason": reason, view.problem.key: view.plain_problem()}
    display.print_json(listed)
