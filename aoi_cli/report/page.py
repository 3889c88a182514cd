"""The HTML page. It loads nothing, runs nothing, and escapes every name."""

import base64
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from aoi_agents import Run
from aoi_agents.bench import SUITES, Plan, Result, Standing, published
from aoi_agents.bench.measures import violation_rates
from aoi_agents.bench.store import warned
from aoi_agents.bench.summary import are_drawn, interquartile_band
from aoi_baselines import MDPPlayScore, PlayScore
from aoi_cli import display
from aoi_cli.figures.canvas import figure_bytes
from aoi_cli.report.boards import OFFSET, interval_text, show_board, told_legend
from aoi_cli.report.profile import MOST_TASKS
from aoi_cli.views import view_of
from aoi_gym.problem import all_presets, as_problem
from aoi_gym.support.files import printable

# Figures take a second a task, and drawn links are many and nameless.
MOST_DRAWN_FIGURES = 6


def mixed_releases(results: Sequence[Result]) -> str:
    """Return a caution if the runs were made by more than one release, or else nothing."""
    runs = (one.run for one in results if one.run and not one.is_published)
    releases = sorted({run.versions.get("aoi-gym", "unknown") for run in runs})
    if len(releases) < 2:
        return ""
    return (
        f"these runs come from aoi-gym {' and '.join(releases)}, whose built-in agents may differ; "
        "to compare like with like, run the benchmark into a new folder"
    )


def estimated_links(results: Sequence[Result]) -> str:
    """Return a note on the agents whose scores come from their play, or else nothing."""
    agents = {
        one.agent: 0
        for one in results
        if one.run and isinstance(one.run.score, PlayScore | MDPPlayScore)
    }
    return f"scores are estimated from play for {', '.join(agents)}" * bool(agents)


def published_note(plan: Plan, results: Sequence[Result]) -> str:
    """Return a note on the runs that were shipped with the package, or else nothing."""
    runs = [one.run for one in results if one.run and one.is_published]
    if not runs:
        return ""
    release, whole = runs[0].versions.get("aoi-gym"), SUITES[published.SUITE]
    tasks = sum(name in plan.scenarios for name in whole)
    part = f", on {tasks} of its {len(whole)} tasks" if tasks < len(whole) else ""
    return (
        f"{len(runs):,} runs are those of the published board{part}; "
        f"aoi-gym {release} made them, and their seconds are another machine's"
    )


def render_page(
    plan: Plan,
    results: Sequence[Result],
    boards: Mapping[str, Sequence[Standing]],
    overviews: tuple[Figure, Figure],
    keep: Callable[[str, Figure], object],
) -> str:
    """Return the page.

    `overviews` are the figures of the learning and of the profile. `keep` is called with each
    task's name and its learning curves.
    """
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
        shipped=published_note(plan, results),
        offset=OFFSET,
        overview=_embed(overviews[0]),
        profile=_embed(overviews[1]),
        sections=[
            _section(plan, name, own, None if name in plain else keep)
            for name, own in by_task.items()
        ],
        warned=warned(results),
        failures=[result for result in results if result.run is None],
        interval_text=interval_text,
        figured=MOST_DRAWN_FIGURES if plain else None,
        profiled=MOST_TASKS,
        number=display.number,
        percent=display.percent,
    )


def _section(
    plan: Plan, name: str, results: Sequence[Result], keep: Callable[[str, Figure], object] | None
) -> dict[str, Any]:
    view = view_of(problem := plan.scenarios[name])
    runs: dict[str, list[Run]] = defaultdict(list)
    for result in results:
        if result.run:
            runs[result.agent].append(result.run)
    preset, score = all_presets().get(name), next((own[0].score for own in runs.values()), None)
    section = {
        "name": name,
        "has_runs": bool(runs),
        "description": view.kind.describe(),
        "reason": preset.reason if preset and as_problem(name) == problem else "",
        "optimum": score and view.kind.reference(score),
        "is_bound": score and view.kind.is_bound(score),
        "budgets": view.kind.budgets,
        "unsafe": {
            agent: sum(view.kind.is_unsafe(x.score) for x in own) for agent, own in runs.items()
        },
        "violations": {agent: _violations(own) for agent, own in runs.items()},
        **dict.fromkeys(("learning", "policies", "baselines", "first", "legend")),
    }
    parts = view.section(runs, list(plan.steps)) if runs and keep else {}
    if keep and isinstance(curves := parts.get("learning"), Figure):
        keep(name, curves)
    return section | {
        key: _embed(one) if isinstance(one, Figure) else one for key, one in parts.items()
    }


def _violations(runs: Sequence[Run]) -> list[str] | None:
    """Return the net and the clipped violation of each budget in turn, over these seeds."""
    rates = [rate.T.ravel() for run in runs if (rate := violation_rates(run)) is not None]
    if len(rates) < len(runs) or not rates[0].size:
        return None
    means = interquartile_band(np.transpose(rates), has_interval=False)[0]
    return ["unknown" if np.isnan(mean) else f"{mean:.3g}" for mean in means]


def _embed(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure_bytes(figure, "png")).decode()
