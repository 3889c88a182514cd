"""All the files of a report, from a benchmark's stored results."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from aoi_agents.bench import Plan, Result, Standing, leaderboards, load_plan, load_results
from aoi_cli.figures.canvas import figure_bytes
from aoi_cli.report.latex import bibtex, latex_tables
from aoi_cli.report.overview import learning_overview, standings_figure
from aoi_cli.report.page import render_page
from aoi_cli.report.profile import profile_figure
from aoi_cli.report.tables import tidy_tables
from aoi_gym import InputError
from aoi_gym.support.files import PathLike, refuse_existing, to_csv, write_file

_FORMATS = "pdf", "svg"
_FIGURES = "leaderboard", "learning", "profile"
FILES = (
    "report.html",
    "runs.csv",
    "curves.csv",
    "leaderboard.csv",
    "times.csv",
    "leaderboard.tex",
    "suite.bib",
    *(f"figures/{name}.{ending}" for name in _FIGURES for ending in _FORMATS),
)


def write_report(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    by: str = "gap",
    task_figures: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the page, tables, figures and citation of a stored benchmark, and return the page.

    Args:
        folder: The benchmark's folder. Nothing is trained.
        out: Another folder for the report. In the benchmark's own, any earlier report is replaced.
        by: Rank by the last policies' "gap", or by the "regret" while learning.
        task_figures: Also write each task's learning curves, into `figures/tasks/`.
        overwrite: Replace a report that `out` already holds.
    """
    plan, results = load_plan(folder), load_results(folder)
    if not results:
        raise InputError(f"{folder} holds no run yet; run the benchmark first")
    target = Path(folder if out is None else out)
    if out is not None and not overwrite:
        for name in FILES:
            refuse_existing(target / name)
    write_files(target, plan, results, leaderboards(plan, results, by=by), task_figures)
    return target / FILES[0]


def write_files(
    out: Path,
    plan: Plan,
    results: Sequence[Result],
    boards: Mapping[str, Sequence[Standing]],
    task_figures: bool = False,
) -> None:
    """Write a report of these boards, over any that is there."""

    def save(name: str, figure: Figure) -> None:
        for ending in _FORMATS:
            path = out / "figures" / f"{name}.{ending}"
            write_file(path, figure_bytes(figure, ending), overwrite=True)
            figure.set_layout_engine("none")  # The layout is most of the work, and is now done.

    def save_task(task: str, figure: Figure) -> None:
        if task_figures:
            save(f"tasks/{_file_name(task)}", figure)

    texts = {name: to_csv(table) for name, table in tidy_tables(results, boards).items()}
    texts |= {"leaderboard.tex": latex_tables(plan, boards), "suite.bib": bibtex(plan)}
    for name, text in texts.items():
        write_file(out / name, text, overwrite=True)
    save("leaderboard", standings_figure(plan, boards))
    save("learning", learning := learning_overview(plan, results))
    save("profile", profile := profile_figure(plan, boards))
    page = render_page(plan, results, boards, (learning, profile), save_task)
    write_file(out / FILES[0], page, overwrite=True)


def _file_name(task: str) -> str:
    if re.fullmatch(r"[a-z0-9-]{1,80}", task):
        return task
    digest = hashlib.sha256(task.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', task)[:80]}_{digest}"
