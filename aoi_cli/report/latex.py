"""The boards as LaTeX tables, and the suite as a BibTeX entry."""

from collections.abc import Mapping, Sequence

from aoi_agents.bench import SUITES, Plan, Standing
from aoi_cli.report.boards import OFFSET, show_board
from aoi_gym import __version__
from aoi_gym.problem import as_problem
from aoi_gym.support.files import one_line

_SYMBOLS = {
    "\\": "textbackslash",
    "^": "textasciicircum",
    "~": "textasciitilde",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "'": "textquotesingle",
    "`": "textasciigrave",
    '"': "textquotedbl",
}
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {sign: f"\\{name}{{}}" for sign, name in _SYMBOLS.items()}
    # These would join into a ligature, or be read as the argument of a line break.
    | {sign: f"{{{sign}}}" for sign in "[*"}
    | {sign: f"{sign}{{}}" for sign in "-,"}
)
_LEFT_OUT = ("steps", "steps to 5%", "in budget", "seconds", "failed", "worst task")
_TEXTS = ("agent", "note", "told")
_YEAR = 2026


def latex_tables(plan: Plan, boards: Mapping[str, Sequence[Standing]]) -> str:
    """Return one table for each board."""
    lines = [r"% This needs \usepackage{booktabs} and \usepackage[T1]{fontenc}."]
    for title, board in boards.items():
        _, rows, verdict = show_board(board)
        steps = {row["steps"] for row in rows}
        needed = ["steps"] * (len(steps) > 1) + ["failed"] * any(one.failed for one in board)
        columns = [name for name in rows[0] if name in needed or name not in _LEFT_OUT]
        caption = (
            f"{title[0].upper()}{title[1:]}: {len(board[0].normalised_gaps)} tasks, {plan.seeds} "
            f"seeds and {' or '.join(sorted(steps))} steps. Figures are interquartile means with "
            f"bootstrap intervals. {verdict} {OFFSET}"
        )
        header, *body = (
            " & ".join(escaped(row[name]) for name in columns) + r" \\"
            for row in [{name: name.capitalize() for name in columns}, *rows]
        )
        alignment = "".join("l" if name in _TEXTS else "r" for name in columns)
        lines += [
            r"\begin{table*}",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{escaped(caption)}}}",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            header,
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    """Return LaTeX that prints this text and does nothing else."""
    return one_line(text).translate(_ESCAPES)


def bibtex(plan: Plan) -> str:
    """Return an entry for the first suite that has all of the plan's tasks, or for the package."""
    suites = (name for name, tasks in SUITES.items() if plan.scenarios.keys() <= {*tasks})
    suite = next(suites, None)
    if suite and any(problem != as_problem(name) for name, problem in plan.scenarios.items()):
        suite = None
    title, note = "{aoi-gym}: constrained {MDPs} with exact optima", f"Version {__version__}"
    if suite:
        title += f", benchmark suite {suite}"
        note += f", {len(plan.scenarios)} of the suite's {len(SUITES[suite])} tasks"
    fields = {"title": title, "author": "{The aoi-gym developers}", "year": _YEAR, "note": note}
    body = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@misc{{{'-'.join(filter(None, ['aoi-gym', suite]))},\n{body}}}\n"
