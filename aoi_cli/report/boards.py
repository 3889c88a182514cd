"""A leaderboard in words, as the command and the page both show it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from aoi_agents.bench import Interval, Standing, why_unranked
from aoi_agents.bench.ranking import in_shown_order
from aoi_agents.runs.registry import TOLD
from aoi_cli import display

OFFSET = (
    '"Within 5%" and a relative gap are shares of the optimum, so they change if a constant is '
    "added to the penalty. A normalised gap does not."
)


class ShownBoard(NamedTuple):
    """The standings in the order to show, their cells by column, and what the order means."""

    standings: list[Standing]
    rows: list[dict[str, str]]
    verdict: str


def show_board(board: Sequence[Standing]) -> ShownBoard:
    """Return a leaderboard as text. It has a column of places only if it is a ranking."""
    standings, ranks = in_shown_order(board), [one.rank for one in board]
    has_places = len(board) > 1 and all(ranks)
    rows = [
        ({"place": f"{one.rank}{'=' * (ranks.count(one.rank) > 1)}"} if has_places else {})
        | {
            "agent": one.agent,
            **({"note": marks(one)} if any(map(marks, board)) else {}),
            "told": one.told[:40],
            "steps": f"{one.steps:,}",
            f"normalised {one.ranked_by}": mean_text(one.measure),
            "95% interval": interval_text(one.measure),
            "ends within 5%": f"{one.within_5_percent:.0%}",
            "steps to 5%": "" if (steps := one.steps_to_5_percent) is None else f"{steps:,}",
            "in budget": f"{one.within_budget:.0%}",
            "unsafe": f"{one.unsafe:.0%}",
            "seconds": "" if one.seconds is None else f"{one.seconds:.1f}",
            "failed": str(one.failed),
            "worst task": _worst_task(one),
        }
        for one in standings
    ]
    verdict = ""
    if reason := why_unranked(board):
        verdict = f"This is no ranking: {reason}."
    elif has_places:
        verdict = (
            "A place is 1 plus the number of agents that are clearly ahead, with a wholly lower "
            "interval. Agents with one place (=) are listed by name."
        )
    if any(one.has_stated_steps for one in board):
        verdict += ' "Steps stated" means that the agent gave its own steps; we did not count them.'
    return ShownBoard(standings, rows, verdict.strip())


def marks(standing: Standing) -> str:
    """Return what a reader should know before trusting a row."""
    idle = standing.runs_without_steps
    notes = ["steps stated"] * standing.has_stated_steps
    return ", ".join(notes + [f"no step in {idle} of {standing.runs} runs"] * bool(idle))


def split_columns(columns: list[str]) -> list[tuple[list[str], int]]:
    """Return two tables that fit a terminal, each with its number of text columns."""
    cut = columns.index("ends within 5%")
    return [(columns[:cut], columns.index("steps")), (["agent", *columns[cut:]], 1)]


def told_legend(boards: Mapping[str, Sequence[Standing]]) -> str:
    """Return what the words in the column "told" stand for."""
    used = {one.told for board in boards.values() for one in board}
    meanings = "; ".join(f'"{word}" is {text}' for word, text in TOLD.items() if word in used)
    return f"Told in advance: {meanings}." * bool(meanings)


def mean_text(interval: Interval) -> str:
    """Return an interquartile mean, which is infinite where it is not known."""
    return display.number(interval.mean) if interval.mean < math.inf else "unknown"


def interval_text(interval: Interval, show: Callable[[float], str] = display.number) -> str:
    """Return the bootstrap interval, or nothing if there is none."""
    if interval.low is None or interval.high is None:
        return ""
    return f"{show(interval.low)} to {show(interval.high)}"


def _worst_task(standing: Standing) -> str:
    name, gap = max(standing.normalised_gaps.items(), key=lambda item: item[1].mean)
    return f"{name} ({display.number(gap.mean)})"
