"""Tables, progress bars and JSON on the terminal. Results go to stdout, the rest to stderr."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from aoi_gym import Fleet, Scenario
from aoi_gym.link.labels import context_parts
from aoi_gym.support.checks import Floats
from aoi_gym.support.files import one_line, printable, to_json

if TYPE_CHECKING:
    from aoi_baselines import Score

BASELINES = {
    "joint": "optimum",
    "aoi_first": "AoI-first",
    "aoi_only": "AoI-only",
    "throughput": "throughput",
    "uniform": "uniform",
}
_MOST_CONTEXTS_SHOWN, _MOST_ROWS_SHOWN = 16, 150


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


def describe(scenario: Scenario | Fleet) -> str:
    """One line that says which scenario or fleet this is."""
    if isinstance(scenario, Fleet):
        size, kinds = scenario.size, len(scenario.kinds.counts)
        sensors = f"{size:,} sensor{'s' * (size > 1)}" + f" of {kinds:,} kinds" * (kinds > 1)
        return (
            f"A fleet of {sensors}, capacity {scenario.capacity:,}"
            + ", random access" * scenario.is_random
        )
    parts = [f"{scenario.channel.states}-state channel"]
    if scenario.penalty == "violation":
        parts.append(f"age threshold {scenario.age_threshold}")
        parts.append(f"dispersion threshold {scenario.dispersion_threshold}")
    elif scenario.penalty == "age":
        parts.append("penalty age" + f"^{scenario.age_power}" * (scenario.age_power > 1))
    else:
        parts.append(f"a table of {len(scenario.penalty)} costs by age")
    parts.append(f"budget {scenario.budget:g}")
    if scenario.csi_delay:
        parts.append(f"channel seen {scenario.csi_delay} late")
    parts += [part.summary for part in scenario.sensor.parts]
    return ", ".join(parts) + ", channel hidden" * scenario.hide_channel


def penalty_name(scenario: Scenario) -> str:
    """What to call the mean penalty on an axis or in a sentence."""
    if scenario.penalty == "age":
        return ("mean age", "mean squared age", "mean cubed age")[scenario.age_power - 1]
    return "violation" if scenario.penalty == "violation" else "mean penalty"


def transmit_ages(chances: Floats) -> str:
    """Describe one row of a policy, such as "4 (p=0.503), 5-6, 10+"."""
    parts, first = [], 1
    for chance, group in groupby(chances):
        last = first + len(list(group)) - 1
        span = f"{first}+" if last == len(chances) else f"{first}-{last}" if last > first else first
        if chance > 0:
            parts.append(f"{span}" if chance == 1 else f"{span} (p={chance:.3g})")
        first = last + 1
    return ", ".join(parts) or "never"


def print_policy(scenario: Scenario, policy: Floats) -> None:
    """Print the ages at which a policy transmits, unless it has too many contexts to read."""
    from aoi_baselines.evaluation.metrics import possible_states

    if scenario.axes[2] > _MOST_CONTEXTS_SHOWN:
        return
    names = context_parts(scenario)
    possible = possible_states(scenario).reshape(len(policy), 2, -1, len(names)).any(axis=2)
    rows = []
    for b, flag in enumerate(("within", "above")):
        own = [(name, transmit_ages((policy * possible)[:, b, x])) for x, name in enumerate(names)]
        # Neighbouring charges, or packets, with the same rule share a row.
        for _, group in groupby(own, lambda row: (row[0][:-1] or row[0], row[1])):
            (first, ages), *rest = group
            rows.append(
                (flag, *first[:-1], first[-1] + (f" to {rest[-1][0][-1]}" if rest else ""), ages)
            )
    if len(rows) <= _MOST_ROWS_SHOWN:
        header = ["dispersion", "channel", *(part.name for part in scenario.sensor.shown)]
        print_table([*header, "transmits at ages"], rows, left=len(header) + 1)
    else:
        print(f"The policy has {len(rows):,} different rows, so it is not printed; see --json.")


def print_scores(scenario: Scenario, scores: Mapping[str, "Score"]) -> None:
    """Print one row for each policy, and a verdict on the first."""
    from aoi_baselines import PlayScore

    name, first = next((printable(name), one) for name, one in scores.items())
    reference = "optimum" if first.bound_delay is None else "lower bound"
    goals = ["violation"] if scenario.penalty == "violation" else ["penalty", "violation"]
    print_table(
        ["policy", *goals, "rate", "mean age", "mean disp.", "relative gap", "in budget"],
        (
            (
                label,
                *(getattr(one.metrics, goal) for goal in goals),
                one.metrics.rate,
                one.metrics.mean_age,
                one.metrics.mean_dispersion,
                "about " * (not one.exact) + percent(one.relative_gap),
                "yes" if one.feasible else "NO",
            )
            for label, one in scores.items()
        ),
    )
    verdict = f"{name}: relative gap {percent(first.relative_gap)} to the {reference}"
    print(f"{verdict} {number(first.optimum)}.")
    if isinstance(first, PlayScore):
        low, high = map(percent, first.interval)
        print(f"That is an estimate from {first.slots:,} slots of play (95%: {low} to {high}).")
    if not first.feasible:
        charge = "The gap charges twice what the overspending can buy."
        if first.multiplier == 0:
            charge = "More budget buys nothing on this link, so the gap does not charge for it."
        print(
            f"It overspends by {number(first.excess_rate)} a slot, so its {goals[0]} cannot be "
            f"compared\ndirectly. {charge}"
        )
    if first.bound_method is not None:
        print(hidden_bound_note(scenario, first.bound_method))


def hidden_bound_note(scenario: Scenario, method: str) -> str:
    """Say where the bound on blind policies comes from."""
    from aoi_baselines.optimum.beliefs import bounding_scenario

    source = "comes from a grid of beliefs about the channel"
    if method == "delay":
        delay = bounding_scenario(scenario).csi_delay
        source = "is the optimum of a sensor that sees the channel"
        source += f" {delay} slot{'s' * (delay > 1)} late" * bool(delay)
    reach = "No policy that sees only ACKs does better, and the bound may be out of reach."
    return f"The bound {source}.\n{reach}"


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
