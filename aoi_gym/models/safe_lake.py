"""The slippery FrozenLake of Gymnasium (Towers and others), with a budget on falls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from aoi_gym.mdp.mdp import ConstrainedMDP

# The change of row and column for each action.
_HEADINGS = {"left": (0, -1), "down": (1, 0), "right": (0, 1), "up": (-1, 0)}


class State(NamedTuple):
    cell: int  # Counted row by row, as FrozenLake's observation is.


def safe_lake(
    *, lake: Sequence[str] = ("SFFF", "FHFH", "FFFH", "HFFG"), horizon: int = 100, budget: Any = 0.1
) -> ConstrainedMDP:
    """Walk to the goal, which earns 1. A step slips to either side with probability 1/3.

    Args:
        lake: Its rows: S is the start, F is frozen, H is a hole and G is the goal.
        budget: The limit on the probability of falling into a hole within the horizon.
    """
    cells, width, headings = "".join(lake), len(lake[0]), [*_HEADINGS.values()]

    def step(state: State, action: int, rng: Any) -> tuple[State, int, bool]:
        row, column = divmod(state.cell, width)
        down, right = headings[(action + rng.integers(-1, 2)) % 4]
        cell = min(max(row + down, 0), len(lake) - 1) * width + min(
            max(column + right, 0), width - 1
        )
        return State(cell), -(cells[cell] == "G"), cells[cell] == "H"

    return ConstrainedMDP.from_step(
        step,
        State(cells.index("S")),
        [*_HEADINGS],
        budget,
        horizon=horizon,
        terminal=lambda state: cells[state.cell] in "HG",
    )
