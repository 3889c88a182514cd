"""The HTML page. It loads nothing, runs nothing, and escapes every name."""

import base64
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jinja2
from matplotlib.figure import Figure

from aoi_agents import Run
from aoi_agents.bench import Interval, Plan, Result, Standing
from aoi_cli import display
from aoi_cli.figures.canvas import figure_bytes
from aoi_cli.report.figures import learning_figure, policies_figure, worst_states
from aoi_gym import as_scenario
from aoi_gym.link.presets import PRESETS
from aoi_gym.support.files import printable


def interval_text(interval: Interval, show: Callable[[float], str] = display.number) -> str:
    """Return the bootstrap interval, or nothing if there is none."""
    if interval.low is None or interval.high is None:
        return ""
    return f"{show(interval.low)} to {show(interval.high)}"


def render_page(plan: Plan, results: Sequence[Result], standings: Sequence[Standing]) -> str:
    """Return the page."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("aoi_cli.report", "."),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("page.html").render(
        plan=plan,
        standings=standings,
        sections=[_section(plan, name, results) for name in plan.scenarios],
        failures=[result for result in results if result.run is None],
        interval_text=interval_text,
        number=display.number,
        percent=display.percent,
    )


def _section(plan: Plan, name: str, results: Sequence[Result]) -> dict[str, Any]:
    scenario = plan.scenarios[name]
    runs: dict[str, list[Run]] = defaultdict(list)
    for result in results:
        if result.scenario == name and result.run:
            runs[result.agent].append(result.run)
    # The first seed stands for an agent, so that no score picks what is shown.
    first = {agent: own[0] for agent, own in runs.items()}
    is_preset = name in PRESETS and as_scenario(name) == scenario
    return {
        "name": name,
        "description": display.describe(scenario),
        "reason": PRESETS[name].reason if is_preset else "",
        "optimum": next((run.score.optimum for run in first.values()), None),
        "learning": _embed(learning_figure(scenario, runs, list(plan.steps))) if runs else None,
        "policies": _embed(policies_figure(scenario, first)) if runs else None,
        "first": [(agent, run, worst_states(run)) for agent, run in first.items()],
    }


def _embed(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure_bytes(figure, "png")).decode()
