"""The HTML page. It loads nothing, runs nothing, and escapes every name."""

import base64
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
from matplotlib.figure import Figure

from aoi_agents import Run
from aoi_agents.bench import Plan, Result, Standing
from aoi_agents.bench.store import warned
from aoi_agents.bench.summary import are_drawn
from aoi_agents.tasks.checkpoints import reference
from aoi_baselines import PlayScore
from aoi_cli import display
from aoi_cli.figures.canvas import figure_bytes
from aoi_cli.figures.curves import fleet_figure
from aoi_cli.fleets import baseline_scores
from aoi_cli.report.boards import interval_text, show_board, told_legend
from aoi_cli.report.figures import learning_figure, policies_figure, worst_states
from aoi_cli.report.profile import MOST_TASKS, profile_figure
from aoi_gym import Fleet
from aoi_gym.fleet.fleet import as_problem
from aoi_gym.fleet.presets import FLEET_PRESETS
from aoi_gym.link.presets import PRESETS
from aoi_gym.support.files import printable

# Figures take a second a task, and drawn links are many and nameless.
MOST_DRAWN_FIGURES = 6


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
    by_task: dict[str, list[Result]] = {name: [] for name in plan.scenarios}
    for result in results:
        by_task[result.scenario].append(result)
    plain = [name for name in plan.scenarios if are_drawn([name])][MOST_DRAWN_FIGURES:]
    return templates.get_template("page.html").render(
        plan=plan,
        boards={title: show_board(board) for title, board in boards.items()},
        told=told_legend(boards),
        caution=mixed_releases(results),
        estimated=estimated_links(results),
        profile=_embed(profile_figure(plan, boards)),
        sections=[_section(plan, name, own, name not in plain) for name, own in by_task.items()],
        warned=warned(results),
        failures=[result for result in results if result.run is None],
        interval_text=interval_text,
        figured=MOST_DRAWN_FIGURES if plain else None,
        profiled=MOST_TASKS,
        number=display.number,
        percent=display.percent,
    )


def _section(plan: Plan, name: str, results: Sequence[Result], draws: bool) -> dict[str, Any]:
    problem, agents = plan.scenarios[name], list(plan.steps)
    runs: dict[str, list[Run]] = defaultdict(list)
    for result in results:
        if result.run:
            runs[result.agent].append(result.run)
    # The first seed stands for an agent, so that no score picks what is shown.
    first = {agent: own[0] for agent, own in runs.items()}
    tables = {agent: run for agent, run in first.items() if run.score.exact}
    preset = (PRESETS | FLEET_PRESETS).get(name)
    score = next((run.score for run in first.values()), None)
    section = {
        "name": name,
        "has_runs": bool(runs),
        "description": display.describe(problem),
        "reason": preset.reason if preset and as_problem(name) == problem else "",
        "optimum": score and reference(score),
        "is_bound": score and (score.optimum is None or getattr(score, "bound_method", None)),
        **dict.fromkeys(("learning", "policies", "baselines", "first")),
    }
    if runs and isinstance(problem, Fleet):
        section["baselines"] = baselines = baseline_scores(problem, 0)[0]
        section["learning"] = _embed(fleet_figure(runs, agents, baselines))
    elif runs and draws:
        section["learning"] = _embed(learning_figure(problem, runs, agents))
        section["policies"] = _embed(policies_figure(problem, tables))
        if not problem.hide_channel:
            section["first"] = [(agent, run, worst_states(run)) for agent, run in tables.items()]
    return section


def _embed(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure_bytes(figure, "png")).decode()
