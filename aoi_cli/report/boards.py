"""A leaderboard in words, as the command and the page both show it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from aoi_agents.bench import Interval, Standing, why_unranked
from aoi_agents.bench.ranking import in_shown_order
from aoi_agents.runs.registry import TOLD
from aoi_cli import display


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
            "told": one.told[:40],
            "steps": f"{one.steps:,}",
            "normalised gap": display.number(one.normalised_gap.mean),
            "95% interval": interval_text(one.normalised_gap),
            "ends within 5%": f"{one.within_5_percent:.0%}",
            "steps to 5%": "" if (steps := one.steps_to_5_percent) is None else f"{steps:,}",
            "in budget": f"{one.within_budget:.0%}",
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
    return ShownBoard(standings, rows, verdict)


def split_columns(columns: list[str]) -> list[tuple[list[str], int]]:
    """Return two tables that fit a terminal, each with its number of text columns."""
    cut = columns.index("ends within 5%")
    return [(columns[:cut], columns.index("steps")), (["agent", *columns[cut:]], 1)]


def told_legend(boards: Mapping[str, Sequence[Standing]]) -> str:
    """Return what the words in the column "told" stand for."""
    used = {one.told for board in boards.values() for one in board}
    meanings = "; ".join(f'"{word}" is {text}' for word, text in TOLD.items() if word in used)
    return f"Told in advance: {meanings}." * bool(meanings)


def interval_text(interval: Interval, show: Callable[[float], str] = display.number) -> str:
    """Return the bootstrap interval, or nothing if there is none."""
    if interval.low is None or interval.high is None:
        return ""
    return f"{show(interval.low)} to {show(interval.high)}"


def _worst_task(standing: Standing) -> str:
    name, gap = max(standing.normalised_gaps.items(), key=lambda item: item[1].mean)
    return f"{name} ({display.number(gap.mean)})"
