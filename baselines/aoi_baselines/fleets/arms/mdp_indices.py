"""The Whittle indices of an MDP: without a discount where that decides them, or else as a limit."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from aoi_baselines.fleets.arms.indices import (
    HAIR,
    Lines,
    LinesOf,
    NoIndexError,
    Relapse,
    UndecidedError,
    check_size,
    raise_price,
)
from aoi_baselines.fleets.arms.mdp_matrices import arm_matrices
from aoi_baselines.fleets.arms.updated_lines import DriftError, UpdatedLines
from aoi_baselines.mdps.model import reached_states, uniform_table
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats

# Up to this many states, solving afresh for each change of action is quick enough.
_FEW_STATES = 60


def mdp_indices(mdp: ConstrainedMDP) -> Floats:
    """Return the index of each state, which is infinite where it grows as the discount nears 1."""
    indices, hair = _decided(mdp)
    grows = np.abs(indices) > 1e3 * np.ptp(mdp.tables.penalties)
    if hair and grows.any():
        with suppress(NoIndexError):
            grows &= np.abs(indices) > 3 * np.abs(_indices(mdp, 10 * hair))
    return np.where(grows & (hair > 0), np.copysign(np.inf, indices), indices)


def finite_indices(mdp: ConstrainedMDP) -> Floats:
    """Return the same, but with huge values that keep their order in place of infinite ones."""
    return _decided(mdp)[0]


@lru_cache(maxsize=256)
def _decided(mdp: ConstrainedMDP) -> tuple[Floats, float]:
    """Return the indices, and the hair of discount that they needed."""
    check_size(mdp.shape[0])
    with suppress(UndecidedError):
        return _indices(mdp, 0.0), 0.0
    return _indices(mdp, HAIR), HAIR


def _indices(mdp: ConstrainedMDP, hair: float) -> Floats:
    idle, send, costs, _ = arm_matrices(mdp)
    everywhere, watched = np.ones(len(costs), bool), reached_states(mdp, uniform_table(mdp))

    def found(lines_of: LinesOf) -> tuple[Floats, Relapse | None]:
        # If every state sends, the slopes are 1. So that policy is the best below this price.
        first = -float(lines_of(everywhere)[0].max())
        never = None if hair else np.inf
        return raise_price(lines_of, first - 1e-3 * abs(first), watched, everywhere, never)

    result = None
    if len(costs) > _FEW_STATES and not hair:
        with suppress(DriftError):
            unchecked = found(updated := UpdatedLines(idle, send, costs))
            updated.check()
            result = unchecked
    indices, relapse = result or found(Lines(idle, send, costs, hair))
    if relapse is not None:
        state = mdp.states[relapse.state]
        raise NoIndexError(relapse.reason(f"state {state!r}"), state)
    if np.isinf(indices).any():
        raise UndecidedError
    return indices
