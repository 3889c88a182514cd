"""The HTML page. It loads nothing, runs nothing, and escapes every name."""

import base64
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jinja2
from matplotlib.figure import Figure

from aoi_agents import Run
from aoi_agents.bench import Interval, Plan, Result, Standing
from aoi_agents.bench.store import warned
from aoi_agents.tasks.checkpoints import reference
from aoi_baselines import PlayScore
from aoi_cli import display
from aoi_cli.figures.canvas import figure_bytes
from aoi_cli.figures.curves import fleet_figure
from aoi_cli.fleets import baseline_scores
from aoi_cli.report.figures import learning_figure, policies_figure, worst_states
from aoi_cli.report.profile import profile_figure
from aoi_gym import Fleet
from aoi_gym.fleet.fleet import as_problem
from aoi_gym.fleet.presets import FLEET_PRESETS
from aoi_gym.link.presets import PRESETS
from aoi_gym.support.files import printable


def interval_text(interval: Interval, show: Callable[[float], str] = display.number) -> str:
    """Return the bootstrap interval, or nothing if there is none."""
    if interval.low is None or interval.high is None:
        return ""
    return f"{show(interval.low)} to {show(interval.high)}"


def worst_task(standing: Standing) -> str:
    """Return the task with the largest normalised gap, and that gap."""
    name, gap = max(standing.normalised_gaps.items(), key=lambda item: item[1].mean)
    return f"{name} ({display.number(gap.mean)})"


def mixed_releases(results: Sequence[Result]) -> str:
    """Return a caution if the runs were made by more than one release, or else nothing."""
    releases = sorted({one.run.versions.get("aoi-gym", "unknown") for one in results if one.run})
    if len(releases) < 2:
        return ""
    return (
        f"these runs come from aoi-gym {' and '.join(releases)}, whose built-in agents may differ; "
        "to compare like with like, run the benchmark into a new folder"
    )


def estimated_links(results: Sequence[Result]) -> str:
    """Return a note on the agents whose scores on links are estimates, or else nothing."""
    agents = {one.agent: 0 for one in results if one.run and isinstance(one.run.score, PlayScore)}
    return f"scores are estimated from play for {', '.join(agents)}" * bool(agents)


def render_page(
    plan: Plan, results: Sequence[Result], boards: Mapping[str, Sequence[Standing]]
) -> str:
    """Return the page."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("aoi_cli.report", "."),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("page.html").render(
        plan=plan,
        boards=boards,
        caution=mixed_releases(results),
        estimated=estimated_links(results),
        profile=_embed(profile_figure(plan, boards)),
        sections=[_section(plan, name, results) for name in plan.scenarios],
        warned=warned(results),
        failures=[result for result in results if result.run is None],
        interval_text=interval_text,
        worst_task=worst_task,
        number=display.number,
        percent=display.percent,
    )


def _section(plan: Plan, name: str, results: Sequence[Result]) -> dict[str, Any]:
    problem, agents = plan.scenarios[name], list(plan.steps)
    runs: dict[str, list[Run]] = defaultdict(list)
    for result in results:
        if result.scenario == name and result.run:
            runs[result.agent].append(result.run)
    # The first seed stands for an agent, so that no score picks what is shown.
    first = {agent: own[0] for agent, own in runs.items()}
    tables = {agent: run for agent, run in first.items() if run.score.exact}
    preset = (PRESETS | FLEET_PRESETS).get(name)
    score = next((run.score for run in first.values()), None)
    section = {
        "name": name,
        "description": display.describe(problem),
        "reason": preset.reason if preset and as_problem(name) == problem else "",
        "optimum": score and reference(score),
        "is_bound": score and (score.optimum is None or getattr(score, "bound_method", None)),
        **dict.fromkeys(("learning", "policies", "baselines", "first")),
    }
    if runs and isinstance(problem, Fleet):
        section["baselines"] = baselines = baseline_scores(problem, 0)[0]
        section["learning"] = _embed(fleet_figure(runs, agents, baselines))
    elif runs:
        section["learning"] = _embed(learning_figure(problem, runs, agents))
        section["policies"] = _embed(policies_figure(problem, tables))
        if not problem.hide_channel:
            section["first"] = [(agent, run, worst_states(run)) for agent, run in tables.items()]
    return section


def _embed(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure_bytes(figure, "png")).decode()
