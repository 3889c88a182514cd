"""Tables, progress bars and JSON on the terminal. Results go to stdout, the rest to stderr."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from aoi_gym.problem import Problem
from aoi_gym.support.files import one_line, printable, to_json
from aoi_gym.support.progress import COMPILING, PROGRESS

BASELINES = {
    "joint": "optimum",
    "aoi_first": "AoI-first",
    "aoi_only": "AoI-only",
    "throughput": "throughput",
    "uniform": "uniform",
}
_MOST_ROWS_SHOWN = 150
# The seconds before long work first says how far it is, and between two such notes.
_PATIENCE = 2.0


def say(kind: str, message: object) -> None:
    """Print an error, a warning or a note as one line."""
    print(f"{kind}: {one_line(str(message))}", file=sys.stderr)


def print_json(value: Any) -> None:
    """Print strict JSON."""
    sys.stdout.write(to_json(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> None:
    """Print a table whose first `left` columns are text. Cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        table.add_column(printable(name), justify="left" if i < left else "right", overflow="fold")
    for row in rows:
        table.add_row(
            *(number(cell) if isinstance(cell, float) else printable(str(cell)) for cell in row)
        )
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def number(value: float) -> str:
    """Four decimals, or three digits and an exponent where those would hide the value."""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e4 else f"{value:.2e}"


def percent(share: float) -> str:
    """A share in percent, with an exponent when it is huge."""
    return f"{share:.2%}" if share < 100 else f"{100 * share:.1e}%".replace("inf%", "inf")


def in_budget(score: Any) -> str:
    """Say in a word or two whether a score keeps its budgets."""
    return "yes" if score.feasible else "NO, unsafe" if score.unsafe else "NO"


def print_verdict(name: str, score: Any, reference: str) -> None:
    """Print a score's headline, and its interval if it is an estimate."""
    verdict = f"{printable(name)}: relative gap {percent(score.relative_gap)} to the {reference}"
    print(f"{verdict} {number(score.optimum)}.")
    if score.unsafe:
        print("It is unsafe: it exceeds a budget by more than 5%, whatever its gap.")
    if not score.exact:
        low, high = map(percent, score.interval)
        print(f"That is an estimate from {score.slots:,} slots of play (95%: {low} to {high}).")


def print_policy(problem: Problem, policy: Any, title: str = "") -> None:
    """Print a policy as a table, unless it has too many rows to read."""
    from aoi_baselines.kind import kind_of

    header, rows = kind_of(problem).describe_policy(policy)
    if len(rows) > _MOST_ROWS_SHOWN:
        print(f"The policy has {len(rows):,} different rows, so it is not printed; see --json.")
    elif rows:
        print(title, end="\n" * bool(title))
        print_table(header, rows, left=len(header))


@contextmanager
def progress_bar(title: str, total: int | None) -> Iterator[Callable[[int, str], None]]:
    """Show a bar, and yield a function that takes the work done and a short status."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(printable(title), total=total, status="")
        yield lambda done, status: progress.update(task, completed=done, status=status)


class _Notes(logging.Handler):
    """Each note holds a count. One that does not rise belongs to new work, which may be short."""

    _said, _last, _is_compiling = 0.0, ("", 0), False

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg == COMPILING:
            if not self._is_compiling:
                say("note", COMPILING)
            self._is_compiling = True
            return
        (topic, count), self._last = self._last, (record.msg, cast(Any, record.args)[0])
        if topic != record.msg or self._last[1] < count:
            self._said = time.monotonic()
        elif time.monotonic() - self._said > _PATIENCE:
            self._said = time.monotonic()
            say("note", record.getMessage())


@contextmanager
def progress_notes() -> Iterator[None]:
    """Pass on what long computations say of their progress."""
    level, handler = PROGRESS.level, _Notes()
    PROGRESS.addHandler(handler)
    PROGRESS.setLevel(logging.INFO)
    try:
        yield
    finally:
        PROGRESS.removeHandler(handler)
        PROGRESS.setLevel(level)
