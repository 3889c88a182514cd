"""How the command and the report show each kind of problem."""

import sys
from contextlib import redirect_stdout

from aoi_baselines.kind import kind_of
from aoi_cli import options
from aoi_cli.views.fleets import FleetView
from aoi_cli.views.links import LinkView
from aoi_cli.views.mdps import MDPView
from aoi_cli.views.view import View
from aoi_gym.problem import ProblemLike, as_problem

_VIEWS: dict[str, type[View]] = {one.key: one for one in (LinkView, FleetView, MDPView)}


def view_of(
    problem: ProblemLike, flags: options.Overrides | None = None, *, hide_channel: bool = False
) -> View:
    """Return the view of a problem, with the flags that override it applied."""
    with redirect_stdout(sys.stderr):  # Whatever a user's model prints must stay out of the JSON.
        problem = as_problem(problem)
    view = _VIEWS.get(problem.key, View)
    changed = view.overridden(problem, dict(flags)) if flags else problem
    return view(kind_of(changed, hide_channel=hide_channel))
