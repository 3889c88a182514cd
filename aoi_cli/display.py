"""Tables, progress bars and JSON on the terminal. Results go to stdout, the rest to stderr."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from aoi_gym.problem import Problem
from aoi_gym.support.files import one_line, printable, to_json

BASELINES = {
    "joint": "optimum",
    "aoi_first": "AoI-first",
    "aoi_only": "AoI-only",
    "throughput": "throughput",
    "uniform": "uniform",
}
_MOST_ROWS_SHOWN = 150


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


def print_policy(problem: Problem, policy: Any) -> None:
    """Print a policy as a table, unless it has too many rows to read."""
    from aoi_baselines.kind import kind_of

    header, rows = kind_of(problem).describe_policy(policy)
    if len(rows) > _MOST_ROWS_SHOWN:
        print(f"The policy has {len(rows):,} different rows, so it is not printed; see --json.")
    elif rows:
        print_table(header, rows, left=len(header))


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int, str], None]]:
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
